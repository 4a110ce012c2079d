"""Definitions to linked rules: `=/`, repeated definitions, core rules and imports."""
