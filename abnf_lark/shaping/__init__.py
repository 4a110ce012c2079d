"""The tree that `ast` gives with no `keep`: which rules make nodes, and which text stays."""
