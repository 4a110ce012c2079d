"""A `ParserSpec` holds all that defines a parser. It is what a pickled parser contains."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Literal

from abnf_lark.engine.alphabets import InputAlphabet
from abnf_lark.engine.tree import Shape
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.model.analysis import around, parts_of, reached_from
from abnf_lark.model.annotations import Fault
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Prose, Ranges
from abnf_lark.model.faults import without_faults
from abnf_lark.model.rules import LinkedRule, LinkedRules, Origin
from abnf_lark.text import suggestion
from abnf_lark.values.decoders import Decoder, decoder_of
from abnf_lark.values.events import Mark
from abnf_lark.values.selectors import Field

EngineName = Literal["auto", "earley", "direct"]


@dataclass(frozen=True, eq=False)
class ParserSpec:
    tolerant_rules: dict[str, LinkedRule]
    """All that the start rule reaches, with the error productions."""
    start: str
    keep: dict[str, Field] | None
    """By the key that each has in `fields`."""
    data_names: dict[str, str]
    """The `.data` that each rule's node has."""
    dialect: Dialect
    alphabet: InputAlphabet
    limits: Limits
    other_starts: tuple[str, ...] = ()
    """Only an export has any."""
    ast: bool = False
    chosen: frozenset[str] | None = None
    """The names of the nodes, if the grammar has chosen them."""
    collapsed: frozenset[str] = frozenset()
    names: tuple[str, ...] = ()
    """All that the grammar has, whether the start rule reaches them or not."""
    spare_white_space: tuple[str, Ranges] | None = None
    """A rule that may be meant for `between`, and what it can start with."""
    folds: tuple[str, ...] = ()
    fold_rules: LinkedRules = field(default_factory=dict)
    """The `@fold` rules, and those that they use."""
    omitted: frozenset[str] = frozenset()
    decoders: Mapping[str, Decoder] | None = None
    codec: str = "utf-8"
    """For text that declares no charset."""
    keeps_failed: bool = True
    """Whether a value that cannot be decoded is its text, and not `None`."""
    doubts: tuple[str, ...] = ()
    """About the imports that it rests on."""
    tolerant: bool = False
    forgiving: bool = False
    optimize: bool = True
    any_order: bool = False
    engine: EngineName = "auto"
    without: frozenset[str] = frozenset()
    """The attempts of `strategy.py` that are switched off. Only tests and benchmarks set this."""

    @property
    def starts(self) -> tuple[str, ...]:
        return self.start, *self.other_starts

    @cached_property
    def rules(self) -> dict[str, LinkedRule]:
        """Those of strict mode."""
        if not self.faults:
            return self.tolerant_rules
        return reached_from(without_faults(self.tolerant_rules), self.starts)

    @cached_property
    def faults(self) -> dict[str, Fault]:
        rules = self.tolerant_rules.items()
        return {key: rule.notes.fault for key, rule in rules if rule.notes.fault}

    @cached_property
    def usual_defects(self) -> frozenset[str]:
        return frozenset(fault.message for fault in self.faults.values() if fault.is_usual)

    def lowered(self, rules: LinkedRules | None = None) -> CoreGrammar:
        """By default, the rules of strict mode."""
        rules = self.rules if rules is None else rules
        return lower(rules, *self.starts, alphabet=self.alphabet, any_order=self.any_order)

    @cached_property
    def derivation_limits(self) -> Limits:
        """`depth` is the verdict's to enforce. A derivation would count its helper rules too."""
        return replace(self.limits, depth=sys.maxsize)

    @property
    def name(self) -> str:
        return self.tolerant_rules[self.start].name

    @cached_property
    def nodes(self) -> frozenset[str]:
        """The rules that make nodes in a tree."""
        if self.keep is not None:
            keys = {key for field in self.keep.values() for key in field.picked}
        else:
            rules, chosen = self.tolerant_rules.items(), self.chosen
            named = {key: rule.node_name for key, rule in rules if rule.makes_node}
            keys = {key for key, name in named.items() if chosen is None or name in chosen}
        return frozenset(keys - self.omitted)

    @cached_property
    def tokens(self) -> frozenset[str]:
        """The helpers whose text stays in a branch."""
        return frozenset(key for key, rule in self.tolerant_rules.items() if rule.notes.is_token)

    @cached_property
    def visible(self) -> frozenset[str]:
        """The rules that a derivation has to show, for its tree."""
        return self.nodes | self.tokens | self.omitted

    @cached_property
    def has_selectors(self) -> bool:
        """Whether only some matches of a kept rule make nodes."""
        return not all(field.is_name for field in (self.keep or {}).values())

    @cached_property
    def branches(self) -> frozenset[str]:
        """With `ast`, the `.data` of the nodes that can hold others, whose only text is tokens."""
        if not self.ast:
            return frozenset()
        holders = around(self.rules, self.nodes | self.tokens, self.omitted)
        holders &= {*self.nodes, *self.starts}
        return frozenset(self.data_names[key] for key in holders)

    @cached_property
    def shape(self) -> Shape | None:
        """`None` if every rule in a derivation makes a node, with all its text."""
        collapsed = frozenset(self.data_names[key] for key in self.collapsed)
        shape = Shape(self.branches, collapsed, self.omitted, self.ast)
        return shape if self.branches or collapsed or self.omitted else None

    @cached_property
    def own_decoders(self) -> dict[str, Decoder]:
        """Those that the grammar names."""
        return named_decoders(self.tolerant_rules, self.dialect)

    @cached_property
    def prose(self) -> list[Prose]:
        """The prose that the start rule can reach."""
        return [part for part in parts_of(self.rules) if isinstance(part, Prose)]

    def keeping(self, keys: Iterable[str]) -> "ParserSpec":
        return replace(self, keep={key: Field(((key,),)) for key in keys})

    def mark_of(self, key: str) -> Mark:
        """The one that opens a node of that rule."""
        if key in self.tokens:
            return Mark(True, key)
        return Mark(True, key, self.tolerant_rules[key].node_name, self.data_names[key])

    def is_rule(self, name: str) -> bool:
        return bool(namesakes(self.tolerant_rules, name, self.dialect))

    def keys_of(self, name: str) -> tuple[str, ...]:
        """The rules of that name, of which the start rule must reach one."""
        for spelling in self.dialect.spellings(name):
            if keys := namesakes(self.tolerant_rules, spelling, self.dialect):
                return keys
        known = (rule.name for rule in self.tolerant_rules.values())
        raise GrammarError(f"`{self.name}` reaches no rule `{name}`{suggestion(name, known)}")


def namesakes(rules: dict[str, LinkedRule], name: str, dialect: Dialect) -> tuple[str, ...]:
    fold, folded = dialect.fold, dialect.fold(name)
    return tuple(
        key
        for key, rule in rules.items()
        if folded in (fold(rule.name), fold(rule.node_name)) and rule.origin is not Origin.HELPER
    )


def named_decoders(rules: dict[str, LinkedRule], dialect: Dialect) -> dict[str, Decoder]:
    """Those of the `@value` comments. A field that these rules lack is one that is never found."""
    keys_of, decoders = cache(lambda name: namesakes(rules, name, dialect)), {}
    for key, rule in rules.items():
        if rule.notes.decoder is not None:
            try:
                decoders[key] = decoder_of(rule.notes.decoder, keys_of)
            except ValueError as error:
                raise GrammarError(str(error), rule.at) from None
    return decoders
