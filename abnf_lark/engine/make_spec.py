"""Turns a linked grammar and a user's names for its rules into a `ParserSpec`."""

import re
from collections.abc import Callable, Iterable, Mapping

from abnf_lark.engine.alphabets import Objects, Text, Utf8Text
from abnf_lark.engine.rejection import describe_prose
from abnf_lark.engine.spec import ParserSpec, namesakes
from abnf_lark.errors import GrammarError, warn
from abnf_lark.limits import Limits
from abnf_lark.lower import lower
from abnf_lark.model.analysis import (
    is_count_of_octets,
    object_names,
    parts_of,
    reached_from,
    treats_high_octets_alike,
)
from abnf_lark.model.rules import LinkedRules
from abnf_lark.model.traversal import references
from abnf_lark.notation.names import Names, safe_name
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.library import bundled_homes
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import listing, suggestion
from abnf_lark.values.decoders import DECODERS, Decoder
from abnf_lark.values.paths import Field

Decode = bool | Mapping[str, Decoder | str]

_ENTRY = re.compile(r"(?:(?P<label>[^=]+)=)?(?P<path>.+?)(?P<first>:first)?", re.DOTALL)
_STEP = re.compile(r"(?:<[^<>]*>|[^/])+|(?<=/)$|^(?=/)|(?<=/)(?=/)")


def parser_spec(
    linked: Linked,
    key: str,
    keep: list[str] | None,
    limits: Limits,
    *,
    omit: Iterable[str] = (),
    decode: Decode = False,
    tolerant: bool = False,
) -> ParserSpec:
    dialect = linked.root.dialect
    linked.needed_by(key, tolerant=tolerant)  # This raises if one of them cannot be used.
    rules = reached_from(linked.tolerant_rules, [key])

    def keys_of(name: str) -> tuple[str, ...]:
        if not linked.find(name := name.strip()) and (keys := namesakes(rules, name, dialect)):
            return keys  # Only `@node` comments have that name.
        return namesakes(rules, linked.rules[linked.key_of(name)].name, dialect)

    folds = linked.folds_for(key)
    return ParserSpec(
        rules,
        key,
        None if keep is None else fields_of(keep, keys_of, linked.find),
        _data_names(linked, rules),
        dialect,
        Objects(object_names(rules)) if dialect.reads_objects else _text_alphabet(rules, key),
        limits,
        folds=tuple(folds),
        fold_rules={
            name: rule
            for fold in folds
            for name, rule in linked.needed_by(fold, tolerant=True).items()
        },
        omitted=frozenset(each for name in omit for each in keys_of(name)),
        decoders=None if decode is False else _decoders(rules, decode, keys_of),
        doubts=tuple(linked.doubts(rules)),
        tolerant=tolerant,
    )


def _text_alphabet(rules: LinkedRules, start: str) -> Text:
    """Where octets are counted, a `str` stands for its UTF-8 if that can mean nothing else."""
    if not any(map(is_count_of_octets, parts_of(rules))):
        return Text()
    return Utf8Text() if treats_high_octets_alike(lower(rules, start).merged()) else Text()


def names_on_paths(keep: Iterable[str]) -> list[str]:
    """Each entry, and each name that it has if it is a path."""
    entries = filter(None, map(_ENTRY.fullmatch, keep))
    return [name for e in entries for name in (e[0], e["path"], *_STEP.findall(e["path"]))]


def fields_of(
    keep: Iterable[str], keys_of: Callable[[str], tuple[str, ...]], is_rule: Callable[[str], object]
) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    for text in keep:
        entry = None if is_rule(text) else _ENTRY.fullmatch(text)
        label, path = (entry["label"] or text, entry["path"]) if entry else (text, text)
        steps = [path] if is_rule(path) else _STEP.findall(path) or [path]
        field = Field(tuple(map(keys_of, steps)), is_first=bool(entry and entry["first"]))
        if fields.setdefault(label, field) != field:
            raise GrammarError(f"two fields in keep have the label `{label}`")
    return fields


def _decoders(
    rules: LinkedRules, decode: Decode, keys_of: Callable[[str], tuple[str, ...]]
) -> dict[str, Decoder]:
    decoders: dict[str, Decoder] = {}
    for name, given in ({} if isinstance(decode, bool) else decode).items():
        if not callable(given) and given not in DECODERS:
            raise ValueError(no_decoder(str(given)))
        decoders |= dict.fromkeys(keys_of(name), given if callable(given) else DECODERS[given])
    for key, rule in rules.items():
        if (named := rule.notes.decoder) is not None and key not in decoders:
            if named not in DECODERS:
                raise GrammarError(no_decoder(named), rule.at)
            decoders[key] = DECODERS[named]
    return decoders


def no_decoder(name: str) -> str:
    hint = suggestion(name, DECODERS) or f"; there are {listing(list(DECODERS), 'and')}"
    return f"no decoder is called `{name}`{hint}"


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


def can_reach(spec: ParserSpec, field: Field) -> bool:
    """Whether each rule on the path can be inside the one before."""
    keys: Iterable[str] = field.steps[0]
    for step in field.steps[1:]:
        inner = [part.name for key in keys for part in references(spec.tolerant_rules[key].body)]
        keys = reached_from(spec.tolerant_rules, inner).keys() & step
    return bool(keys)
