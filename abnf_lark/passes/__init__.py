"""Linked rules to linked rules with the same language."""

from collections.abc import Callable, Iterable

from abnf_lark.model.rules import Rules

Pass = Callable[[Rules], Rules]


def chained(rules: Rules, passes: Iterable[Pass | None]) -> Rules:
    """The rules after each pass in turn. `None` stands for one that does not apply."""
    for each in filter(None, passes):
        rules = each(rules)
    return rules
