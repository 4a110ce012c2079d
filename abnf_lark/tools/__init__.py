"""For people who write grammars: checks, generated inputs, ambiguity and diagrams."""
