"""Inputs to trees, by way of Lark's Earley parser."""
