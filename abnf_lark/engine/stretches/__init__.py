"""Reads an input as stretches, such as header fields, and derives only those that are wanted.

`outline.py` parts the rules into *items*, which match stretches, and the *outline* above those.
`cutter.py` reads forwards once. It cuts where an item ends and no item can go on, so every
derivation passes through each cut. `deriver.py` derives the outline over the stretches, and then
the inside of each stretch that has a wanted rule.
"""
