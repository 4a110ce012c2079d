"""Tells apart the definitions that a text gives under one name."""

from collections.abc import Iterator

from abnf_lark.model.expressions import Concatenation, Reference
from abnf_lark.model.rules import Definition
from abnf_lark.model.traversal import references
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.shape import say_the_same

# A definition this near to a use of its name is a part of the same grammar.
_NEARBY_LINES = 60


def is_better_placed(old: Definition, new: Definition, reading: Reading) -> bool:
    name = reading.dialect.fold(old.name)
    others = (rule for rule in reading.definitions if reading.dialect.fold(rule.name) != name)
    used = (use for rule in others for use in references(rule.body))
    lines = [use.at.line for use in used if reading.dialect.fold(use.name) == name]
    old_gap, new_gap = (min((abs(n - d.at.line) for n in lines), default=0) for d in (old, new))
    return new_gap > max(old_gap, _NEARBY_LINES)


def case_twins(reading: Reading) -> Iterator[str]:
    """The spellings that a text tells apart by case alone, as RFC 2616 does `host` and `Host`."""
    used = {use.name for rule in reading.definitions for use in references(rule.body)}
    first: dict[str, Definition] = {}
    dialect = reading.dialect
    for rule in reading.definitions:
        if rule.incremental or dialect.shares_names:
            continue
        other = first.setdefault(rule.name.lower(), rule)
        differ = other.name != rule.name and not say_the_same(rule.body, other.body, dialect)
        are_both_meant = {rule.name, other.name} <= used or not reading.is_document
        if reading.has_names_of_document and differ and are_both_meant:
            yield from (rule.name, other.name)
        # Read as one name, such a rule would need itself, and could match nothing.
        for item in rule.body.items if isinstance(rule.body, Concatenation) else [rule.body]:
            name = item.name if isinstance(item, Reference) else rule.name
            is_twin = name != rule.name and name.lower() == rule.name.lower()
            if is_twin and (
                reading.has_names_of_document or any("RFC" in c.text for c in rule.comments)
            ):
                yield from (name, rule.name)
