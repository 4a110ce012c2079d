"""Text apart from any grammar: as it is shown, as editors save it, and in charsets."""
