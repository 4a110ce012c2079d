"""ABNF and RBNF."""

from collections.abc import Sequence

from abnf_lark.extract.markup import DocumentLine
from abnf_lark.model.dialect import Dialect, Notation
from abnf_lark.read.abnf import read_abnf
from abnf_lark.read.rbnf import read_rbnf
from abnf_lark.read.reading import Reading


# The extractors are slow to import, and most texts are grammars.
def _extract_abnf(lines: Sequence[DocumentLine], reading: Reading) -> None:
    from abnf_lark.extract.abnf import extract_abnf

    extract_abnf(lines, reading)


def _extract_rbnf(lines: Sequence[DocumentLine], reading: Reading) -> None:
    from abnf_lark.extract.rbnf import extract_rbnf

    extract_rbnf(lines, reading)


ABNF = Dialect(
    name="abnf",
    read=read_abnf,
    extract=_extract_abnf,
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
    checks=frozenset({"case-mismatch", "core-changed", "not-rfc5234", "shadowed"}),
    cited_standard=None,
)
RBNF = Dialect(
    name="rbnf",
    read=read_rbnf,
    extract=_extract_rbnf,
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
