"""One pass over an input gives both its verdict and its leftmost-greedy derivation."""
