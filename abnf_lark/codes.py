"""Every kind of finding, and how it is treated. `docs/checks.md` says what each means."""

from enum import Enum, auto
from typing import NamedTuple


class Shown(Enum):
    ALWAYS = auto()
    IF_STRICT = auto()
    IF_SELECTED = auto()
    IF_CITED = auto()
    """Always in a dialect whose standard asks for it, and else if selected."""


class Code(NamedTuple):
    shown: Shown = Shown.ALWAYS
    section: str | None = None
    """Of the dialect's cited standard, where the message does not give one itself."""
    is_must: bool = False
    """That standard forbids it in new documents, so it is an error in a strict check."""
    is_deferred: bool = False
    """An error that waits for the grammar's first use, so that `check` can list it."""
    is_unresolved: bool = False
    """Only a warning in a document, because an RFC leans on others."""


CODES = {
    "syntax": Code(),
    "reversed-range": Code(is_deferred=True),
    "reversed-repeat": Code(is_deferred=True),
    "undefined": Code(is_unresolved=True),
    "no-base": Code(is_unresolved=True),
    "defined-twice": Code(section="2.2.1", is_deferred=True),
    "bad-form": Code(),
    "bad-annotation": Code(),
    "matches-nothing": Code(section="2.2.5"),
    "unused": Code(section="2.1.4"),
    "case-mismatch": Code(),
    "zero-repeat": Code(),
    "empty-repeat": Code(section="2.2.5"),
    "duplicate-alternative": Code(section="2.2.4"),
    "shadowed": Code(),
    "swallowed": Code(),
    "split-word": Code(),
    "no-precedence": Code(),
    "backslash": Code(),
    "core-changed": Code(),
    "prose": Code(),
    "nonstandard": Code(section="2.2.1", is_must=True),
    "implied-whitespace": Code(),
    "ungrouped-alternative": Code(Shown.IF_CITED, is_must=True),
    "not-included": Code(),
    "imported": Code(Shown.IF_SELECTED),
    "skipped": Code(Shown.IF_SELECTED),
    "ambiguous": Code(Shown.IF_SELECTED, section="2.2.4"),
    "not-rfc5234": Code(Shown.IF_STRICT),
    "split-assignment": Code(is_must=True),
    "break-in-name": Code(is_must=True),
    "shared-line": Code(is_must=True),
    "implicit-grouping": Code(Shown.IF_STRICT),
    "missing-space": Code(Shown.IF_STRICT),
    "long-line": Code(Shown.IF_STRICT),
    "misleading-layout": Code(),
    "name-drift": Code(section="2.1"),
    "placeholder": Code(section="2.2.1"),
}
