"""Tries a Lark file where its grammar is ambiguous, to see whether Lark builds our trees.

Our own parser finds those places, as it is far quicker. Of a long input, Lark gets only that place.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import lark

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.tree import Node
from abnf_lark.errors import GrammarError, LimitError, warn
from abnf_lark.model.analysis import around, holds, shortest_lengths, size_of
from abnf_lark.model.expressions import Counted
from abnf_lark.model.rules import helper_key
from abnf_lark.notation.lark import LarkSource
from abnf_lark.shaping import Texts, white_space_rules
from abnf_lark.text.display import quoted
from abnf_lark.tools.ambiguity import candidates, partings

_OUR_CHARACTERS, _LARKS_CHARACTERS = 20_000, 1_200
"""How many each side parses. Lark takes up to some milliseconds for each."""
_SHORT, _LONGEST = 30, 300
_WORK = 50_000
_MOST_RANDOM = 400
_FOR_A_PLACE = 3
_SHOWN = 160
_NOT_TRIED = "Lark's trees were not compared with those of abnf-lark, as {}."


def trial(spec: ParserSpec, source: LarkSource) -> list[str]:
    """Notes for the file's header. It also warns of another tree."""
    if spec.dialect.reads_objects:
        return []
    if holds(spec.rules, Counted):
        return [_NOT_TRIED.format("the grammar has counted fields")]
    lengths = shortest_lengths(spec.rules)
    for key in (key for key in spec.starts if lengths[key] < math.inf):
        if lengths[key] > _LONGEST:
            return [_NOT_TRIED.format("its inputs are too long")]
        try:
            difference = _difference(replace(spec, start=key, other_starts=()), source)
        except (GrammarError, LimitError, RecursionError):
            return [_NOT_TRIED.format("its inputs have too many or too deep ones")]
        if difference:
            warn(f"{difference}. --to python (to_python) gives ours")
            return [f"{difference}."]
    return []


def _difference(spec: ParserSpec, source: LarkSource) -> str | None:
    """White space may fall on either side of a node's edge."""
    rules = Counter(spec.data_names[key] for key in spec.nodes)
    alone = (key for key in spec.nodes if rules[spec.data_names[key]] == 1 and not spec.collapsed)
    names = {spec.data_names[key]: source.names.get(key) for key in alone}
    root = source.names.get(helper_key(spec.start, "root")) or source.names[spec.start]
    cases = []
    for node, tree in _ambiguous_nodes(spec):
        name = names.get(node.data) if len(tree.text) > _SHORT and node.span != tree.span else None
        cases.append((name, node) if name else (root, tree))
    if not cases:
        return None
    theirs = lark.Lark(source.text, start=list({name for name, _ in cases}))
    left = _LARKS_CHARACTERS
    for name, ours in sorted(dict.fromkeys(cases), key=lambda case: len(case[1].text)):
        if (left := left - len(ours.text)) < 0:
            break
        if (mine := _spelt(ours)) != (its := _spelt(theirs.parse(ours.text, name))):
            return (
                f"Lark gives another tree for {quoted(ours.text, 50)}, which is ambiguous. "
                f"Ours is {_from_before(mine, its)}, and Lark's is {_from_before(its, mine)}"
            )
    return None


def _ambiguous_nodes(spec: ParserSpec) -> list[tuple[Node, Node]]:
    """A few of each kind, each with its whole tree."""
    size = size_of(spec.rules)  # A small grammar has few places, and needs few inputs.
    spec = replace(
        spec, limits=replace(spec.limits, work=min(spec.limits.work, 300 * size + _WORK))
    )
    texts, recognizer = candidates(spec, min(size * 2, _MOST_RANDOM))
    texts = sorted([*texts, *_with_comments(spec, recognizer, texts)], key=len)
    found: dict[object, dict[str, tuple[Node, Node]]] = {}
    left = min(size * size // 4 + 30 * len(texts[0]), _OUR_CHARACTERS)
    longest = min(len(texts[0]) + size // 3, _LONGEST)
    for text in texts:
        if len(text) > max(longest, 8) or (left := left - len(text)) < 0:
            break
        try:
            pairs = partings(recognizer, text)
        except LimitError:  # Longer inputs would have still more trees.
            if not found:
                raise
            break
        for one, other in (pair for pair in pairs if _spelt(pair[0]) != _spelt(pair[1])):
            kind = tuple(frozenset(child.data for child in node.nodes) for node in (one, other))
            alike = found.setdefault((one.data, kind), {})
            if len(alike) < _FOR_A_PLACE and one.text not in alike:
                alike[one.text] = one, recognizer.matching(text).tree()
    return [pair for alike in found.values() for pair in alike.values()]


def _with_comments(spec: ParserSpec, recognizer: Recognizer, texts: list[str]) -> list[str]:
    """Two neighbours can often both take a comment, and generated inputs have few of those."""
    blanks = white_space_rules(Texts(spec.rules, ()))
    outer = blanks.difference(*(spec.rules[key].uses for key in blanks))
    holding = sorted(outer & around(spec.rules, spec.nodes))
    fillers = (candidates(replace(spec, start=key), 0)[0] for key in holding)
    comments = {text for own in fillers for text in [each for each in own if each.strip()][:1]}
    longer = (
        text[:pos] + comment + text[pos:]
        for text in texts[:_MOST_RANDOM]
        if len(text) < len(texts[0]) + _SHORT // 3
        for comment in sorted(comments)
        for pos in range(len(text) + 1)
    )
    valid = list(filter(recognizer.matches, dict.fromkeys(longer)))
    return valid[:: 1 + len(valid) // _MOST_RANDOM]


def _spelt(tree: lark.Tree[Any]) -> str:
    """On one line, with no white space from the input, and no node that has only that."""
    parts = (_spelt(each) if isinstance(each, lark.Tree) else each for each in tree.children)
    inside = "".join("".join(part.split()) for part in parts)
    return f"{tree.data}[{inside}]" if inside else ""


def _from_before(tree: str, other: str) -> str:
    """A large tree only around the first difference."""
    alike = next((n for n, char in enumerate(tree) if char != other[n : n + 1]), len(tree))
    start = max(alike - _SHOWN // 2, 0) if len(tree) > _SHOWN else 0
    return "..." * (start > 0) + tree[start : start + _SHOWN] + "..." * (start + _SHOWN < len(tree))
