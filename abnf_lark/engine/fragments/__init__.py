"""Fields by regular fragments: `re` matches an input one fragment after another."""
