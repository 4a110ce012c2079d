"""A large bound, as in `*998text`, matters only to an input that is long enough to reach it."""

from typing import NamedTuple

from abnf_lark.model.analysis import rules_of, shortest, shortest_lengths, values_of
from abnf_lark.model.expressions import Core, Ranges, Repetition
from abnf_lark.model.rules import CoreRules, rewrite_rules


class Run(NamedTuple):
    """So many values in a row, all from those ranges."""

    ranges: Ranges
    length: int


def run_of(item: Core, length: int, rules: CoreRules) -> Run:
    """Of the values that the item can have."""
    return Run(values_of(rules_of(item, rules)), length)


def unbounded(rules: CoreRules, large: int) -> tuple[CoreRules, set[Run]]:
    """The rules with no large bounds. They differ only on an input that has one of the runs."""
    lengths, runs = shortest_lengths(rules), set()

    def opened(part: Core) -> Core:
        if not isinstance(part, Repetition) or part.max is None or part.max < part.min + large:
            return part
        if not (least := shortest(part.item, lengths)):
            return part
        runs.add(run_of(part.item, part.max * int(least), rules))
        return Repetition(part.item, part.min, None)

    return rewrite_rules(rules, opened), runs
