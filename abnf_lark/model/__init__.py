"""The immutable model that both dialects are read into, and facts about it."""
