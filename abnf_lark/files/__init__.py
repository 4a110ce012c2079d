"""Files as inputs, and as the rows of a table."""
