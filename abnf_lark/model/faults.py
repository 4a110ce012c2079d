"""Takes error productions, and the rules that senders may not use, out of a grammar."""

from collections.abc import Callable

from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat
from abnf_lark.model.analysis import mentions, shortest_lengths
from abnf_lark.model.annotations import Fault
from abnf_lark.model.expressions import Alternation, Expression, Reference, Repetition
from abnf_lark.model.rules import LinkedRule, LinkedRules
from abnf_lark.model.traversal import children, rewrite


def without_faults(
    rules: LinkedRules, is_unwanted: Callable[[Fault], bool] = lambda fault: not fault.is_suspect
) -> dict[str, LinkedRule]:
    """The unwanted ones match nothing, and nothing uses them. By default that is strict mode."""
    gone = {
        key for key, rule in rules.items() if (fault := rule.notes.fault) and is_unwanted(fault)
    }
    return _without(rules, gone)


def without_obsolete(rules: LinkedRules) -> dict[str, LinkedRule]:
    """An obsolete rule that can be empty stays so, as HTTP's `BWS` must."""
    obsolete = {key for key, rule in rules.items() if rule.notes.is_obsolete}
    lengths = shortest_lengths(rules) if obsolete else {}
    emptied = {key: rules[key].with_body(EMPTY) for key in obsolete if not lengths[key]}
    return _without({**rules, **emptied}, obsolete - emptied.keys())


def _without(rules: LinkedRules, gone: set[str]) -> dict[str, LinkedRule]:
    if not gone:
        return dict(rules)

    def changed(key: str, body: Expression) -> Expression:
        if key in gone:
            return NOTHING
        return without_names(body, lambda name: name.name in gone) if mentions(body, gone) else body

    return {key: rule.with_body(changed(key, rule.body)) for key, rule in rules.items()}


def without_names(body: Expression, is_gone: Callable[[Reference], bool]) -> Expression:
    """The expression as if those references matched nothing."""

    def simplified(part: Expression) -> Expression:
        if isinstance(part, Reference) and is_gone(part):
            return NOTHING
        if NOTHING not in (inner := children(part)):
            return part
        if isinstance(part, Repetition):
            return repeat(NOTHING, part.min, part.max)
        return choice(inner) if isinstance(part, Alternation) else NOTHING

    return rewrite(body, simplified)
