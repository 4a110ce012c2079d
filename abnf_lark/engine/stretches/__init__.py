"""Reads an input as stretches, such as header fields, and derives only those that are wanted.

`outline.py` parts the rules into *items*, which match stretches, and the *outline* above those.
`cutter.py` reads forwards once. It cuts where an item ends and no item can go on, so every
derivation passes through each cut. `cut.py` follows the preferred one into the wanted stretches.

There is no NFA here. Three lazy DFAs unfold the rules (`parts.py`) as far as inputs lead them:

- `items.py` reads a stretch, to find the items that match it. A state is a term (`terms.py`).
- `contexts.py` reads those sets of items, for the outline. A state lists threads (`threads.py`).
- `insides.py` reads a wanted stretch again, for its nodes. Its states list threads too.
"""
