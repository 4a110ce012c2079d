"""Exact, fast parsers and Lark grammars from ABNF, RBNF and the RFCs they sit in."""

from importlib import import_module
from typing import TYPE_CHECKING

from abnf_lark.errors import (
    AbnfLarkError,
    DefectWarning,
    Diagnostic,
    GrammarError,
    GrammarWarning,
    InputError,
    LimitError,
    ParseError,
    WriteError,
)
from abnf_lark.limits import Limits
from abnf_lark.version import __version__ as __version__

if TYPE_CHECKING:
    from abnf_lark.engine.matched import Defect
    from abnf_lark.engine.stream import Stream
    from abnf_lark.engine.tree import Node
    from abnf_lark.files.read_table import read_table
    from abnf_lark.files.table import Table
    from abnf_lark.grammar import Grammar
    from abnf_lark.lark_import import lark_loader
    from abnf_lark.parser import Match, Parser
    from abnf_lark.tools.diff import Change
else:
    # Each is imported on first use. A worker or a cached table, for one, reads no grammar.
    _HOMES = {
        "Change": "tools.diff",
        "Defect": "engine.matched",
        "Grammar": "grammar",
        "Match": "parser",
        "Node": "engine.tree",
        "Parser": "parser",
        "Stream": "engine.stream",
        "Table": "files.table",
        "lark_loader": "lark_import",
        "read_table": "files.read_table",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_HOMES]


__all__ = [
    "AbnfLarkError",
    "Change",
    "Defect",
    "DefectWarning",
    "Diagnostic",
    "Grammar",
    "GrammarError",
    "GrammarWarning",
    "InputError",
    "LimitError",
    "Limits",
    "Match",
    "Node",
    "ParseError",
    "Parser",
    "Stream",
    "Table",
    "WriteError",
    "lark_loader",
    "read_table",
]
