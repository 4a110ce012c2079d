"""Grammar text to definitions."""
