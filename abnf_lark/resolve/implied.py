"""The white space that RFC 822 section 3.1.4 and RFC 2616 section 2.1 leave unwritten."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from abnf_lark.model.algebra import repeat, sequence
from abnf_lark.model.analysis import reached_from, shortest, shortest_lengths, solve
from abnf_lark.model.expressions import (
    CharacterSet,
    Concatenation,
    Expression,
    Literal,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import LinkedRule, LinkedRules
from abnf_lark.model.traversal import children, is_loop, rewrite

# The notation's own terms. No white space is implied inside one.
_WORDS = ("token", "atom", "word", "quoted-string", "domain-literal", "comment")
_SEPARATORS = frozenset(b"()<>@,;:/[]?={}")
_FOLD = repeat(Literal((13, 10)), 0, 1)
_GAP = repeat(sequence([_FOLD, CharacterSet(((9, 9), (32, 32)))]), 0, None)


def with_implied_white_space(rules: LinkedRules, keys: Iterable[str]) -> dict[str, LinkedRule]:
    """The rules of `keys`, with optional white space beside separators and between words."""
    words = {key for key, rule in rules.items() if rule.name.lower() in _WORDS}
    lexical = reached_from(rules, words)

    def has_word_at(edge: int, part: Expression, known: Mapping[str, bool]) -> bool:
        """Whether it can start, or end, with a word, a number or a keyword."""
        match part:
            case Reference(key):
                return key in words or (key not in lexical and known[key])
            case Literal(values):
                return len(values) > 1 and chr(values[edge]).isalpha()
            case Repetition(Reference(key)) if rules[key].name.upper() == "DIGIT":
                return True
            case Concatenation(items):
                for item in items if edge == 0 else reversed(items):
                    if (found := has_word_at(edge, item, known)) or shortest(item, lengths):
                        return found
                return False
        return any(has_word_at(edge, item, known) for item in children(part))

    lengths = shortest_lengths(rules)
    starts, ends = (solve(rules, False, partial(has_word_at, edge)) for edge in (0, -1))

    def are_words(left: Expression, right: Expression) -> bool:
        return has_word_at(-1, left, ends) and has_word_at(0, right, starts)

    def is_separator(part: Expression, edge: int) -> bool:
        return isinstance(part, Literal) and bool(part.values) and part.values[edge] in _SEPARATORS

    def spaced(part: Expression) -> Expression:
        if is_loop(part) and are_words(part.item, part.item):
            return replace(part, item=sequence([part.item, _GAP]))
        if not isinstance(part, Concatenation):
            return part
        items: list[Expression] = []
        for index, item in enumerate(part.items):
            before = Concatenation(part.items[:index])
            if is_separator(item, 0) or are_words(before, item):
                items += [] if items[-1:] == [_GAP] else [_GAP]
            items += [item, _GAP] if is_separator(item, -1) else [item]
        return Concatenation(tuple(items), at=part.at)

    changed = (key for key in keys if key not in lexical)
    return {key: replace(rules[key], body=rewrite(rules[key].body, spaced)) for key in changed}
