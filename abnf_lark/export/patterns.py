"""A rule as one regular expression."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError
from abnf_lark.export.fragments import Rewriter, expression_of
from abnf_lark.export.request import warn_of_counts
from abnf_lark.lower.recursion import without_recursion
from abnf_lark.model.analysis import last_values, reached_from
from abnf_lark.model.characters import ALL_CODE_POINTS, is_subset
from abnf_lark.model.expressions import CharacterSet, Reference, repeat, sequence
from abnf_lark.model.rules import CoreRules, LinkedRule, helper, helper_key
from abnf_lark.notation.regex import (
    FLAVOR_NAMES,
    FLAVORS,
    JSON_SCHEMA,
    NEVER,
    Flavor,
    capturing_pattern,
)
from abnf_lark.text.display import listing

_LF = ((0x0A, 0x0A),)
_MOST_STATES = 20_000


def regex_export(
    spec: ParserSpec, groups: Iterable[str], flavor: str, max_depth: int | None, *, unsafe: bool
) -> str:
    if flavor not in FLAVOR_NAMES:
        raise ValueError(f"flavor must be {listing(list(map(repr, FLAVOR_NAMES)))}, not {flavor!r}")
    names = {key: spec.data_names[key] for name in groups for key in spec.keys_of(name)}
    rules = _flat_rules(spec, names, max_depth)
    return _pattern(rules, spec, names, FLAVORS.get(flavor), unsafe=unsafe)


def _flat_rules(spec: ParserSpec, groups: Mapping[str, str], max_depth: int | None) -> CoreRules:
    if spec.dialect.reads_objects:
        raise GrammarError("an RBNF rule matches objects, not text, so it has no regex")
    warn_of_counts(spec.rules, "a regular expression")
    return without_recursion(spec.rules, spec.start, groups, max_depth)


def _pattern(
    rules: CoreRules,
    spec: ParserSpec,
    groups: Mapping[str, str],
    flavor: Flavor | None,
    *,
    unsafe: bool,
) -> str:
    """`groups` has the name of a group for some rules."""
    start, limits = spec.start, spec.limits
    text, keys = capturing_pattern(rules, start, groups, limits, flavor)
    for name, count in Counter(groups[key] for key in keys).items():
        if count > 1:
            raise GrammarError(
                f"`{rules[start].name}` has {count} places for `{name}`, and a group's name can "
                "be used only once; name a rule around it, or use Parser.fields"
            )
    if not unsafe and (not flavor or flavor.backtracks):
        rules, start, groups = _made_safe(rules, start, groups)
        text, keys = capturing_pattern(rules, start, groups, limits, flavor)
        if len({groups[key] for key in keys}) < len(keys):
            raise _refusal(spec.rules[spec.start], has_groups=True)
    unmatched = sorted(set(groups.values()) - {groups[key] for key in keys})
    opening = (flavor.named_group if flavor else None) or "?P<{}>"
    return f"(?:{text}{''.join(f'({opening.format(name)}{NEVER})?' for name in unmatched)})"


def _made_safe(
    rules: CoreRules, start: str, groups: Mapping[str, str]
) -> tuple[CoreRules, str, Mapping[str, str]]:
    """Rules on which a backtracking matcher takes at most quadratic time, or a refusal."""
    rewriter = Rewriter(rules, groups)
    if rewriter.is_within(Reference(start)):
        return rules, start, groups
    # A rewrite may prefer another reading. With only one reading, each group has the same text.
    safe = rewriter.within(Reference(start), Growth.UNAMBIGUOUS if groups else Growth.QUADRATIC)
    if not isinstance(safe, Reference):
        raise _refusal(rules[start], has_groups=bool(groups))
    copies = {key: groups[old] for key, old in rewriter.originals.items() if old in groups}
    return reached_from(rewriter.rules, [safe.name]), safe.name, {**groups, **copies}


def _refusal(rule: LinkedRule, *, has_groups: bool) -> GrammarError:
    return GrammarError(
        f"`{rule.name}` has no pattern{' with those groups' if has_groups else ''} that is proved "
        "safe: a backtracking engine could take more than quadratic time. Use Parser.matches or "
        '--flavor re2 (flavor="re2"), or pass --unsafe (unsafe=True) if you trust the input',
        rule.at,
    )


def json_schema(spec: ParserSpec, max_depth: int | None, *, unsafe: bool) -> str:
    rules = _flat_rules(spec, {}, max_depth)
    schema: dict[str, object] = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": spec.name,
        "type": "string",
        "pattern": f"^{_pattern(rules, spec, {}, JSON_SCHEMA, unsafe=unsafe)}$",
    }
    if excluded := _stray_line_end(rules, spec):
        schema["not"] = {"pattern": excluded}
    return json.dumps(schema, indent=2) + "\n"


def _stray_line_end(rules: CoreRules, spec: ParserSpec) -> str | None:
    """Python's `$` also matches before a last LF. This pattern finds what that would let in."""
    lasts = last_values(rules)(Reference(spec.start))
    if not is_subset(_LF, lasts):
        return r"\n$"
    whole, longer, twice = Reference(spec.start), helper_key("longer"), helper_key("twice")
    line_end, anything = CharacterSet(_LF), repeat(CharacterSet(ALL_CODE_POINTS), 0, None)
    sides = {
        longer: helper(sequence([whole, line_end])),
        twice: helper(sequence([anything, line_end, line_end])),
    }
    with suppress(TooManyStatesError):
        languages = Languages({**rules, **sides}, _MOST_STATES)
        if lasts == _LF and not next(languages.common_texts(spec.start, twice), None):
            return r"\n\n$"
        if not (table := languages.minimal_dfa(longer, spec.start)):
            return None
        if body := expression_of(table):
            strays = {spec.start: helper(body)}
            return f"^{_pattern(strays, spec, {}, JSON_SCHEMA, unsafe=True)}$"
    message = f"`{spec.name}` has no exact JSON Schema: validators disagree on its last line end"
    raise GrammarError(message, rules[spec.start].at)
