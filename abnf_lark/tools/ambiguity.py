"""Looks for short inputs that have two trees, and finds where two trees part."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec, parser_spec
from abnf_lark.engine.tree import Node
from abnf_lark.errors import Diagnostic, GrammarError, LimitError, finding
from abnf_lark.limits import Limits
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text.display import quoted
from abnf_lark.tools.generate import Generator

SEARCH_BUDGET = 12_000
"""How many characters are parsed in one search."""
_LONGEST_TRIED = 200
_RANDOM_INPUTS = 150
_RANDOM_SIZES = (2, 4, 8, 16)
_TREES_COMPARED = 6
_MOST_SHOWN = 6


def parting(first: Node, second: Node) -> tuple[Node, Node] | None:
    """The first nodes that have the same rule and span, but different nodes as children."""
    pending = [(first, second)]
    while pending:
        one, other = pending.pop()
        if _child_spans(one) != _child_spans(other):
            return one, other
        pending += reversed(list(zip(one.nodes, other.nodes, strict=True)))
    return None


def contrast(one: Node, other: Node) -> str:
    """Two readings of a node in words, from the first child in which they differ."""
    pairs = zip(_child_spans(one), _child_spans(other), strict=False)
    same = next((i for i, (a, b) in enumerate(pairs) if a != b), None)
    skipped = max(min(len(one.nodes), len(other.nodes)) - 1, 0) if same is None else same

    def reading(node: Node) -> str:
        shown = [f"{child.name} {quoted(child.text, 30)}" for child in node.nodes[skipped:]]
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN:] = ["..."]
        return ", ".join(["...", *shown] if skipped else shown) or "plain text"

    return f"as [{reading(one)}] or as [{reading(other)}]"


def _child_spans(node: Node) -> list[tuple[str, tuple[int, int]]]:
    return [(child.name, child.span) for child in node.nodes]


def find_ambiguities(linked: Linked, starts: list[str], limits: Limits) -> Iterator[Diagnostic]:
    """For each rule with two readings, the shortest such input that the budget turned up."""
    shortest: dict[str, tuple[Node, Node]] = {}
    left = SEARCH_BUDGET
    for done, start in enumerate(starts):
        try:
            spec = parser_spec(linked, linked.key_of(start), None, limits)
            texts, recognizer = candidates(spec)
        except (GrammarError, LimitError):  # A rule that matches nothing has findings of its own.
            continue
        share = left // (len(starts) - done)
        for text in texts:
            if len(text) > min(share, _LONGEST_TRIED):
                break
            share, left = share - len(text), left - len(text)
            with suppress(LimitError):
                for pair in partings(recognizer, text):
                    known = shortest.setdefault(pair[0].name, pair)
                    if len(pair[0].text) < len(known[0].text):
                        shortest[pair[0].name] = pair
    for name, (one, other) in shortest.items():
        message = f"`{name}` reads {quoted(one.text, None)} in two ways: {contrast(one, other)}"
        yield finding(linked.rules[linked.key_of(name)].at, "warning", "ambiguous", message)


def candidates(spec: ParserSpec, count: int = _RANDOM_INPUTS) -> tuple[list[Any], Recognizer]:
    """An input for each choice that the grammar has, and random ones; the shortest first."""
    recognizer = Recognizer(replace(spec, engine="direct"))
    generator = Generator(recognizer, 0, as_bytes=False)
    texts = generator.cover(together=False) + generator.samples(count, _RANDOM_SIZES)
    return list(map(generator.as_input, sorted(dict.fromkeys(texts), key=len))), recognizer


def partings(recognizer: Recognizer, data: Iterable[str]) -> list[tuple[Node, Node]]:
    """Where some other trees of an input part from its first."""
    first, *others = islice(recognizer.matching(data).trees(), _TREES_COMPARED)
    return [pair for other in others if (pair := parting(first, other))]
