"""Fields by way of `re`, for rules on which it is proved to be exact and linear."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from abnf_lark.automaton.backtracking import backtracks_little
from abnf_lark.automaton.network import Network
from abnf_lark.emit.regex import capturing_pattern
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import recursive, shortest, shortest_lengths
from abnf_lark.model.expressions import Repetition, walk
from abnf_lark.model.rules import Rules
from abnf_lark.results.fields import Fields

LONGEST_INPUT = 20_000
"""`re` keeps some hundred bytes for each round of a loop."""
_LIMITS = Limits(expansion=20_000)

Extractor = Callable[[Any], Fields | None]
"""The fields of an input, or `None` if it does not match."""


def field_extractor(
    rules: Rules, start: str, keep: Mapping[str, tuple[str, ...]], *, for_bytes: bool
) -> Extractor | None:
    """For fields none of which is a list: a group remembers only its last match."""
    if recursive(rules) or _repeats_empty(rules):
        return None
    try:
        kept = {key for keys in keep.values() for key in keys}
        text, groups = capturing_pattern(rules, start, dict.fromkeys(kept, ""), _LIMITS)
    except (GrammarError, LimitError):
        return None
    if not backtracks_little(Network(rules, start, LONGEST_INPUT)):
        return None
    match = re.compile(text.encode() if for_bytes else text).fullmatch
    numbers = {
        name: [number for number, key in enumerate(groups, 1) if key in keys]
        for name, keys in keep.items()
    }
    if len(numbers) < 2 or any(len(each) != 1 for each in numbers.values()):
        return lambda data: (
            (found := match(data))
            and {
                name: next((found[n] for n in each if found.start(n) >= 0), None)
                for name, each in numbers.items()
            }
        )
    names, order = list(numbers), [number for (number,) in numbers.values()]
    return lambda data: (found := match(data)) and dict(zip(names, found.group(*order)))  # noqa: B905


def _repeats_empty(rules: Rules) -> bool:
    """`re` takes an empty round where the leftmost-greedy rule does not."""
    lengths = shortest_lengths(rules)
    parts = (part for rule in rules.values() for part in walk(rule.body))
    return any(isinstance(part, Repetition) and not shortest(part.item, lengths) for part in parts)
