"""NFAs, lazy DFAs and their products. They say whether an input matches, and import no Lark."""
