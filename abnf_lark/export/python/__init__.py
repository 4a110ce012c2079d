"""A parser as one Python module, which imports only the standard library.

`runtime.py`, `left_recursion.py` and one of the two `_nodes.py` files are copied into it.
They are never imported from here.
"""
