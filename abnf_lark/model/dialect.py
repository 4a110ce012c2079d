"""What sets one notation apart from another. `abnf_lark.dialects` has the two that exist."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

DialectName = Literal["abnf", "rbnf"]
Reader = Callable[[Sequence[Any], Any], None]
"""Adds the rules in some lines to a `Reading`. Later layers define both."""


class Notation(NamedTuple):
    """How the printer spells rules. `{}` stands for a name."""

    name: str
    defined_as: str
    bar: str
    group: tuple[str, str]
    repeat_suffix: str | None
    """What follows a repeated element, where no count comes before it."""
    groups_alternatives: bool
    """Whether a concatenation among alternatives always gets brackets."""
    aligns_rules: bool


@dataclass(frozen=True, eq=False)
class Dialect:
    name: DialectName
    read: Reader
    extract: Reader
    fold: Callable[[str], str]
    """Gives the form in which two spellings of a name are equal."""
    notation: Notation
    reads_objects: bool
    """The alphabet: named objects, one for each name with no rule, or else characters."""
    shares_names: bool
    """Whether a grammar and its imports have one set of names, in which the latest rule stands."""
    checks: frozenset[str]
    """The codes of the checks that only this dialect has."""
    cited_standard: str | None
    """The standard that each finding cites. Its MUSTs and SHOULDs are only warnings."""

    @property
    def title(self) -> str:
        return self.name.upper()

    def spellings(self, name: str) -> list[str]:
        """The folded names that a user may mean, the likeliest first."""
        folded = self.fold(name)
        return [folded, folded.removeprefix("<").removesuffix(">"), folded.replace("_", "-")]

    def __reduce__(self) -> tuple[Any, ...]:
        import pkgutil  # A dialect is compared by identity, so it is pickled by name.

        return pkgutil.resolve_name, (f"abnf_lark.dialects:{self.title}",)
