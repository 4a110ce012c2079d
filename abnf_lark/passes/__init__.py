"""Linked rules to linked rules with the same language."""
