"""A file as rows. Its grammar's comments say what a row is, and which columns it has."""
