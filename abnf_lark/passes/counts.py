"""Counted fields, in the forms that the machinery for plain rules can take."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from abnf_lark.model.analysis import reached_from
from abnf_lark.model.characters import LAST_CODE_POINT, words_for
from abnf_lark.model.expressions import (
    CharacterSet,
    Counted,
    Expression,
    Reference,
    repeat,
    sequence,
    walk,
)
from abnf_lark.model.rules import Origin, Rule, Rules, rewrite_rules
from abnf_lark.passes.loops import recursion_to_loops


class Signals(NamedTuple):
    """Values past Unicode, which no input has. The scanner makes them up where they are due."""

    fields: dict[Counted, int]
    """The value that stands for a whole field."""
    sizes: dict[str, int]
    """The value before a match of a rule that gives a count. The next one comes after it."""

    @property
    def codes(self) -> list[int]:
        return [*self.fields.values(), *(code + i for code in self.sizes.values() for i in (0, 1))]


def counted_fields(rules: Rules) -> list[Counted]:
    parts = (part for rule in rules.values() for part in walk(rule.body))
    return list(dict.fromkeys(part for part in parts if isinstance(part, Counted)))


def signals_of(rules: Rules) -> Signals:
    fields = {field: code for code, field in enumerate(counted_fields(rules), LAST_CODE_POINT + 1)}
    sizes = dict.fromkeys(field.size for field in fields if field.size in rules)
    first = LAST_CODE_POINT + 1 + len(fields)
    return Signals(fields, {key: first + 2 * number for number, key in enumerate(sizes)})


def signal(code: int, words: tuple[str, ...] = ()) -> CharacterSet:
    return CharacterSet(((code, code),), words=words)


def with_signals(rules: Rules, signals: Signals) -> dict[str, Rule]:
    """For the scanner: each field is its signal, and each size is between its two."""
    result = _replaced(rules, lambda f: signal(signals.fields[f], words_for(f.element)))
    result |= recursion_to_loops(reached_from(rules, signals.sizes))
    for key, code in signals.sizes.items():
        body = sequence([signal(code), result[key].body, signal(code + 1)])
        result[key] = replace(result[key], body=body)
    return result


def field_key(code: int) -> str:
    return f">counted{code}"


def fields_as_rules(
    rules: Rules, signals: Signals, body: Callable[[Counted], Expression]
) -> dict[str, Rule]:
    """For derivations: each field is a rule of its own, so that its span shows."""
    helpers = {
        field_key(code): Rule("counted", body(field), Origin.HELPER)
        for field, code in signals.fields.items()
    }
    return _replaced(rules, lambda field: Reference(field_key(signals.fields[field]))) | helpers


def uncounted(field: Counted) -> Expression:
    return repeat(field.element, 0, None)


def without_counts(rules: Rules) -> dict[str, Rule]:
    """The rules with a plain repeat for each field. They match more."""
    return _replaced(rules, uncounted)


def _replaced(rules: Rules, change: Callable[[Counted], Expression]) -> dict[str, Rule]:
    return rewrite_rules(rules, lambda part: change(part) if isinstance(part, Counted) else part)
