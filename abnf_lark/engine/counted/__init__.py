"""Counted runs, such as a body of `Content-Length` octets.

Counts are no part of the DFA's states, or each length would need states of its own. The NFA reads
tags instead, and the scanner keeps the counts in registers.
"""
