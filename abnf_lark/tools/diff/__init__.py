"""Compares two grammars by what their rules accept.

`sides.py` prepares each grammar, `products.py` compares two rules' automata, and `comparison.py`
goes through the rules, from those that use no others upwards.
"""
