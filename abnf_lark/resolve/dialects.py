"""ABNF and RBNF."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from abnf_lark.model.rules import Dialect, Notation, Reader


def _imported_late(name: str) -> Reader:
    """Readers are slow to import, and few runs need more than one."""

    def read(lines: Sequence[Any], reading: object) -> None:
        resolve_name(f"abnf_lark.{name}")(lines, reading)

    return read


ABNF = Dialect(
    name="abnf",
    read=_imported_late("read.abnf:read_abnf"),
    extract=_imported_late("extract.abnf:extract_abnf"),
    fold=str.lower,
    notation=Notation(
        name="{}",
        defined_as="=",
        bar="/",
        group=("(", ")"),
        repeat_suffix=None,
        groups_alternatives=False,
        aligns_rules=True,
    ),
    reads_objects=False,
    shares_names=False,
    checks=frozenset({"case-mismatch", "core-changed", "not-rfc5234"}),
    cited_standard=None,
)
RBNF = Dialect(
    name="rbnf",
    read=_imported_late("read.rbnf:read_rbnf"),
    extract=_imported_late("extract.rbnf:extract_rbnf"),
    fold=str,
    notation=Notation(
        name="<{}>",
        defined_as="::=",
        bar="|",
        group=("( ", " )"),
        repeat_suffix=" ...",
        groups_alternatives=True,
        aligns_rules=False,
    ),
    reads_objects=True,
    shares_names=True,
    checks=frozenset({"name-drift"}),
    cited_standard="RFC 5511",
)
DIALECTS: dict[str, Dialect] = {dialect.name: dialect for dialect in (ABNF, RBNF)}


def dialect_named(name: str) -> Dialect:
    if name not in DIALECTS:
        raise ValueError(f'dialect must be "abnf" or "rbnf", not {name!r}')
    return DIALECTS[name]
