"""Exact, fast parsers and Lark grammars from ABNF, RBNF and the RFCs they sit in."""

from abnf_lark.errors import (
    AbnfLarkError,
    Diagnostic,
    GrammarError,
    GrammarWarning,
    LimitError,
    ParseError,
)
from abnf_lark.grammar import Grammar
from abnf_lark.limits import Limits
from abnf_lark.parser import Match, Parser
from abnf_lark.results.tree import Node

__version__ = "0.1.0"

__all__ = [
    "AbnfLarkError",
    "Diagnostic",
    "Grammar",
    "GrammarError",
    "GrammarWarning",
    "LimitError",
    "Limits",
    "Match",
    "Node",
    "ParseError",
    "Parser",
]
