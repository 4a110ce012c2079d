"""Exact recognition with no tree: verdicts, error positions and searches."""
