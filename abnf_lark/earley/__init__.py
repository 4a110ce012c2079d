"""All parsing of input by Lark, and all use of its internals."""
