"""A `ParserSpec` holds all that defines a parser. `parser_spec` makes one from a user's names."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Literal

from abnf_lark.engine.inputs import InputAlphabet, Objects, Text, Utf8Text
from abnf_lark.engine.tree import Shape
from abnf_lark.errors import GrammarError, warn
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.model.analysis import (
    around,
    is_count_of_octets,
    object_names,
    parts_of,
    reached_from,
    treats_high_octets_alike,
    without_faults,
)
from abnf_lark.model.expressions import Prose, Ranges
from abnf_lark.model.rules import Dialect, Fault, LinkedRule, LinkedRules, Origin
from abnf_lark.notation.lark import Names, safe_name
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.library import bundled_homes
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text.display import listing, shortened, suggestion
from abnf_lark.values.decoders import Decoder, decoder_of
from abnf_lark.values.events import Mark
from abnf_lark.values.selectors import KeysOf, Selector, selectors_of

_MOST_PROSE_LISTED = 5
EngineName = Literal["auto", "earley", "direct"]


@dataclass(frozen=True, eq=False)
class ParserSpec:
    tolerant_rules: dict[str, LinkedRule]
    """All that the start rule reaches, with the error productions."""
    start: str
    keep: dict[str, Selector] | None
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
        ancestors = around(self.rules, self.nodes | self.tokens, self.omitted)
        ancestors &= {*self.nodes, *self.starts}
        return frozenset(self.data_names[key] for key in ancestors)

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
        return replace(self, keep={key: Selector(((key,),)) for key in keys})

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


Decode = bool | Mapping[str, Callable[[str], Any] | str]


def parser_spec(
    linked: Linked,
    key: str,
    keep: list[str] | None,
    limits: Limits,
    *,
    omit: Iterable[str] = (),
    collapse: Iterable[str] = (),
    ast: bool = False,
    keeps_varying: bool = False,
    decode: Decode = False,
    tolerant: bool = False,
    forgiving: bool = False,
    other_starts: tuple[str, ...] = (),
    has_between: bool = True,
) -> ParserSpec:
    """With `keeps_varying`, `ast` leaves text that varies beside the nodes of `keep` too."""
    dialect, starts = linked.root.dialect, (key, *other_starts)
    for start in starts:
        linked.needed_by(start, tolerant=tolerant)  # This raises if one of them cannot be used.
    rules, omit, chosen = reached_from(linked.tolerant_rules, starts), list(omit), None

    def keys_of(name: str) -> tuple[str, ...]:
        if not linked.find(name := name.strip()) and (keys := namesakes(rules, name, dialect)):
            return keys  # Only `@node` comments have that name.
        return namesakes(rules, linked.rules[linked.key_of(name)].name, dialect)

    def all_keys(names: Iterable[str]) -> frozenset[str]:
        return frozenset(each for name in names for each in keys_of(name))

    if ast and (keep is None or keeps_varying) and not dialect.reads_objects:
        from abnf_lark.shaping import shaped  # Start-up time counts.

        fields = None if keep is None else selectors_of(keep, keys_of, linked.find).values()
        kept = None if fields is None else {each for selector in fields for each in selector.picked}
        rules, chosen = shaped(rules, starts, kept, all_keys(omit))
    rules = linked.spaced(rules, starts) if has_between else rules
    folds = dict.fromkeys(f for start in (key, *other_starts) for f in linked.folds_for(start))
    return ParserSpec(
        rules,
        key,
        None if keep is None else selectors_of(keep, keys_of, linked.find),
        _data_names(linked, rules),
        dialect,
        Objects(object_names(rules)) if dialect.reads_objects else _text_alphabet(rules, key),
        limits,
        other_starts=other_starts,
        folds=tuple(folds),
        fold_rules={
            name: rule
            for fold in folds
            for name, rule in linked.needed_by(fold, tolerant=True).items()
        },
        ast=ast and (keep is not None or chosen is not None),
        chosen=chosen,
        omitted=all_keys(omit),
        collapsed=all_keys(collapse),
        names=linked.names,
        spare_white_space=linked.spare_white_space,
        decoders=None if decode is False else _decoders(rules, dialect, decode, keys_of),
        doubts=tuple(linked.doubts(rules)),
        tolerant=tolerant,
        forgiving=forgiving,
    )


def _text_alphabet(rules: LinkedRules, start: str) -> Text:
    """Where octets are counted, a `str` stands for its UTF-8 if that can mean nothing else."""
    if not any(map(is_count_of_octets, parts_of(rules))):
        return Text()
    return Utf8Text() if treats_high_octets_alike(lower(rules, start).merged()) else Text()


def _decoders(
    rules: dict[str, LinkedRule], dialect: Dialect, decode: Decode, keys_of: KeysOf
) -> dict[str, Decoder]:
    given = {
        key: decoder_of(written, keys_of)
        for name, written in ({} if isinstance(decode, bool) else decode).items()
        for key in keys_of(name)
    }
    others = {
        key: replace(rule, notes=rule.notes._replace(decoder=None)) if key in given else rule
        for key, rule in rules.items()
    }
    return named_decoders(others, dialect) | given


def _data_names(linked: Linked, rules: LinkedRules) -> dict[str, str]:
    if not linked.root.dialect.reads_objects:
        return {key: safe_name(rule.node_name) for key, rule in rules.items()}
    names = Names().for_rules(linked.rules)  # Different names can have one safe form.
    by_name = {rule.name: names[key] for key, rule in linked.rules.items()}
    shown = {key: rule.notes.node for key, rule in rules.items() if rule.notes.node}
    return names | {key: by_name.get(name) or safe_name(name) for key, name in shown.items()}


def warn_of_doubts(linked: Linked, spec: ParserSpec) -> None:
    if prose := spec.prose:
        message = f"`{spec.name}` can reach prose, which matches nothing: {describe_prose(prose)}"
        cited = [n for part in prose for n in cited_rfcs(part.text, linked.root.citations)]
        if absence := linked.scope.lookup.absence(list(dict.fromkeys(cited))):
            message += f"; {absence}, or pass --with (imports=)"
        elif cited:
            message += "; supply the RFCs that it cites with --with (imports=)"
        warn(message)
    if spec.doubts:
        warn(f"`{spec.name}` may not be what the document means: {'; '.join(spec.doubts)}")
    for copy in map(spec.rules.__getitem__, linked.missed_changes(spec.rules)):
        warn(
            f"your change to `{copy.node_name}` does not reach `{copy.name}`, a narrower copy "
            f"of it that `{spec.name}` uses; change that rule too"
        )
    for name in object_names(spec.rules):
        if homes := bundled_homes(f"<{name}>"):
            warn(
                f"<{name}> is read as an object, but it is a construct in the bundled "
                f"{listing(homes, 'and')}; if that is meant, pass --with (imports=)"
            )
    fields = (spec.keep or {}).items()
    if unreached := [f"`{label}`" for label, selector in fields if not can_reach(spec, selector)]:
        warn(f"`{spec.name}` cannot reach {listing(unreached)}, so keeping it has no effect")


def can_reach(spec: ParserSpec, selector: Selector, around: Iterable[str] | None = None) -> bool:
    """Whether each rule that it names can be inside the one before, and the first in `around`."""

    def inside(keys: Iterable[str]) -> set[str]:
        inner = [key for each in keys for key in spec.tolerant_rules[each].uses]
        return set(reached_from(spec.tolerant_rules, inner))

    first = set(selector.steps[0])
    keys = first if around is None else first & inside(around)
    for step in selector.steps[1:]:
        keys = inside(keys).intersection(step)
    tests = (
        can_reach(spec, each.selector, selector.steps[each.step]) for each in selector.conditions
    )
    parts = (can_reach(spec, part, keys) for _, part in selector.parts or ())
    return bool(keys) and all(tests) and all(parts)


def describe_prose(prose: Sequence[Prose]) -> str:
    places = [f"<{part.text}> ({part.at})" for part in prose]
    return listing(shortened(places, _MOST_PROSE_LISTED), "and")
