"""All that defines a parser, taken from a linked grammar. This is what is pickled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from abnf_lark.emit.names import Names, safe_name
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Prose, walk
from abnf_lark.model.rules import Origin, Rule
from abnf_lark.resolve.link import Linked, spellings
from abnf_lark.text import suggestion

Engine = Literal["auto", "earley", "direct"]


@dataclass(frozen=True)
class ParserSpec:
    rules: dict[str, Rule]
    start: str
    keep: dict[str, tuple[str, ...]] | None
    """For each name as it was given, the keys of the rules that it means."""
    data_names: dict[str, str]
    """The `.data` that each rule's node has."""
    dialect: Dialect
    limits: Limits
    optimize: bool = True
    any_order: bool = False
    known_objects: frozenset[str] | None = None
    """If given, all other objects are skipped."""
    engine: Engine = "auto"
    is_utf8: bool = False

    @property
    def name(self) -> str:
        return self.rules[self.start].name

    @property
    def visible(self) -> set[str]:
        """The rules that make nodes."""
        if self.keep is not None:
            return {key for keys in self.keep.values() for key in keys}
        shown = (Origin.OWN, Origin.IMPORTED)
        return {key for key, rule in self.rules.items() if rule.origin in shown}

    @property
    def prose(self) -> list[Prose]:
        """The prose that the start rule can reach."""
        parts = (part for rule in self.rules.values() for part in walk(rule.body))
        return [part for part in parts if isinstance(part, Prose)]

    def keys_of(self, name: str) -> tuple[str, ...]:
        """The rules of that name, of which the start rule must reach one."""
        for spelling in spellings(name, self.dialect):
            if keys := _namesakes(self.rules, spelling, self.dialect):
                return keys
        known = (rule.name for rule in self.rules.values())
        raise GrammarError(f"`{self.name}` reaches no rule `{name}`{suggestion(name, known)}")


def parser_spec(
    linked: Linked, start: str | None, keep: Iterable[str] | None, limits: Limits
) -> ParserSpec:
    dialect = linked.root.dialect
    start_key = linked.key_of(start)
    rules = linked.needed_by(start_key)
    kept = None
    if keep is not None:
        kept = {
            name: _namesakes(rules, linked.rules[linked.key_of(name)].name, dialect)
            for name in ([keep] if isinstance(keep, str) else keep)
        }
    if dialect.reads_objects:  # Different names can have one safe form.
        data_names = Names().for_rules(linked.rules)
        by_name = {rule.name: data_names[key] for key, rule in linked.rules.items()}
        data_names |= {
            key: by_name.get(rule.shown_as) or safe_name(rule.shown_as)
            for key, rule in rules.items()
            if rule.shown_as
        }
    else:
        data_names = {key: safe_name(rule.node_name) for key, rule in rules.items()}
    return ParserSpec(rules, start_key, kept, data_names, dialect, limits)


def _namesakes(rules: dict[str, Rule], name: str, dialect: Dialect) -> tuple[str, ...]:
    folded = dialect.fold(name)
    return tuple(
        key
        for key, rule in rules.items()
        if rule.origin is not Origin.HELPER
        and folded in (dialect.fold(rule.name), dialect.fold(rule.node_name))
    )
