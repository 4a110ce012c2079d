"""The leftmost-greedy derivation of an input, as a flat list of events. It imports no Lark."""
