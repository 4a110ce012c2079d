"""A parser as one Python module, which imports only the standard library.

`runtime.py` and `left_recursion.py` are copied into it. They are never imported from here.
"""
