"""Reads an input as *segments*, such as headers, and derives only those that are wanted.

`line_grammar.py` parts the rules into *items*, which match segments, and the *line grammar* above
those. `cutter.py` reads forwards once. It cuts where an item ends and no item can go on, so every
derivation passes through each cut. A wanted segment is then read again, by the one pass.
"""
