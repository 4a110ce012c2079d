"""The engine runs core rules on an input. `strategy.py` is the place to start reading."""
