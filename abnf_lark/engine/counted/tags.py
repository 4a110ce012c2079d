"""A tag is a value that no input has. The thread scanner inserts it where the NFA expects it.

One tag stands for a whole counted field, and two more enclose each rule that gives a count.
"""

from collections.abc import Callable
from typing import NamedTuple

from abnf_lark.lower.loops import recursion_to_loops
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import parts_of, reached_from
from abnf_lark.model.characters import LAST_CODE_POINT, words_for
from abnf_lark.model.expressions import CharacterSet, Core, Counted, Reference, Word
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key, rewrite_rules


class Tags(NamedTuple):
    fields: dict[Counted, int]
    """The value that stands for a whole field."""
    sizes: dict[str, int]
    """The value before a match of a rule that gives a count. The next one comes after it."""

    @property
    def codes(self) -> list[int]:
        return [*self.fields.values(), *(code + i for code in self.sizes.values() for i in (0, 1))]


def tags_of(rules: CoreRules) -> Tags:
    counted = dict.fromkeys(part for part in parts_of(rules) if isinstance(part, Counted))
    fields = {field: code for code, field in enumerate(counted, LAST_CODE_POINT + 1)}
    sizes = dict.fromkeys(field.size for field in fields if field.size in rules)
    first = LAST_CODE_POINT + 1 + len(fields)
    return Tags(fields, {key: first + 2 * number for number, key in enumerate(sizes)})


def tag(code: int, words: tuple[Word, ...] = ()) -> CharacterSet:
    return CharacterSet(((code, code),), words=words)


def fields_as_tags(rules: CoreRules, tags: Tags) -> dict[str, CoreRule]:
    return _replaced(rules, lambda field: tag(tags.fields[field], words_for(field.item)))


def with_tags(rules: CoreRules, tags: Tags) -> dict[str, CoreRule]:
    """For the scanner: each field is its tag, and each size is between its two."""
    result = fields_as_tags(rules, tags)
    result |= recursion_to_loops(reached_from(rules, tags.sizes))
    for key, code in tags.sizes.items():
        body = sequence([tag(code), result[key].body, tag(code + 1)])
        result[key] = result[key].with_body(body)
    return result


def field_key(code: int) -> str:
    return helper_key("counted", code)


def fields_as_rules(
    rules: CoreRules, tags: Tags, body: Callable[[Counted], Core]
) -> dict[str, CoreRule]:
    """For derivations: each field is a rule of its own, so that its span shows."""
    helpers = {field_key(code): helper(body(field)) for field, code in tags.fields.items()}
    return _replaced(rules, lambda field: Reference(field_key(tags.fields[field]))) | helpers


def _replaced(rules: CoreRules, change: Callable[[Counted], Core]) -> dict[str, CoreRule]:
    return rewrite_rules(rules, lambda part: change(part) if isinstance(part, Counted) else part)
