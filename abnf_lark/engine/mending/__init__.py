"""Mending changes an input before it is parsed: it takes folds out, and repairs line ends.

An `Intake` feeds an input to a scan chunk by chunk, so that whole inputs, prefixes and streams are
mended alike.
"""
