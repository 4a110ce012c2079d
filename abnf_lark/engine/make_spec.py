"""Turns a linked grammar and a user's names for its rules into a `ParserSpec`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from abnf_lark.engine.alphabets import Objects, Text, Utf8Text
from abnf_lark.engine.rejection import describe_prose
from abnf_lark.engine.spec import ParserSpec, named_decoders, namesakes
from abnf_lark.errors import warn
from abnf_lark.limits import Limits
from abnf_lark.lower import lower
from abnf_lark.model.analysis import (
    is_count_of_octets,
    object_names,
    parts_of,
    reached_from,
    treats_high_octets_alike,
)
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.rules import LinkedRule, LinkedRules
from abnf_lark.notation.names import Names, safe_name
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.library import bundled_homes
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import listing
from abnf_lark.values.decoders import Decoder, decoder_of
from abnf_lark.values.selectors import Field, KeysOf, fields_of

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
        from abnf_lark.shaping.tokens import shaped  # Start-up time counts.

        fields = None if keep is None else fields_of(keep, keys_of, linked.find).values()
        kept = None if fields is None else {each for field in fields for each in field.picked}
        rules, chosen = shaped(rules, starts, kept, all_keys(omit))
    rules = linked.spaced(rules, starts) if has_between else rules
    folds = dict.fromkeys(f for start in (key, *other_starts) for f in linked.folds_for(start))
    return ParserSpec(
        rules,
        key,
        None if keep is None else fields_of(keep, keys_of, linked.find),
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
    if unreached := [f"`{label}`" for label, field in fields if not can_reach(spec, field)]:
        warn(f"`{spec.name}` cannot reach {listing(unreached)}, so keeping it has no effect")


def can_reach(spec: ParserSpec, field: Field, around: Iterable[str] | None = None) -> bool:
    """Whether each rule that it names can be inside the one before, and the first in `around`."""

    def inside(keys: Iterable[str]) -> set[str]:
        inner = [key for each in keys for key in spec.tolerant_rules[each].uses]
        return set(reached_from(spec.tolerant_rules, inner))

    keys = set(field.steps[0]) if around is None else inside(around).intersection(field.steps[0])
    for step in field.steps[1:]:
        keys = inside(keys).intersection(step)
    tests = (can_reach(spec, each.field, field.steps[each.step]) for each in field.conditions)
    parts = (can_reach(spec, part, keys) for _, part in field.parts or ())
    return bool(keys) and all(tests) and all(parts)
