"""Tries a Lark file on generated inputs, and warns if Lark's tree of one is not ours."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import lark

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError, LimitError, warn
from abnf_lark.model.analysis import holds, shortest_lengths
from abnf_lark.model.expressions import Counted
from abnf_lark.notation.names import safe_name
from abnf_lark.text import quoted
from abnf_lark.tools.generate import Generator

_SAMPLES = 60
_LONGEST = 50
_CHARACTERS = 400
"""Lark takes up to some milliseconds for each."""
_SHOWN = 160


def warn_of_other_trees(spec: ParserSpec, source: str) -> None:
    """White space may fall on either side of a node's edge."""
    if spec.dialect.reads_objects or holds(spec.rules, Counted):
        return
    is_named = spec.keep is None or spec.other_starts
    starts = [safe_name(spec.rules[key].name) if is_named else "start" for key in spec.starts]
    theirs = lark.Lark(source, start=starts)
    for key, start in zip(spec.starts, starts, strict=True):
        own = replace(spec, start=key, other_starts=(), engine="direct")
        with suppress(GrammarError, LimitError, RecursionError):  # No input is small enough.
            _try(own, partial(theirs.parse, start=start))


def _try(spec: ParserSpec, parse: Callable[[str], lark.Tree[Any]]) -> None:
    if shortest_lengths(spec.rules)[spec.start] > _LONGEST:
        return
    recognizer = Recognizer(spec)
    generator = Generator(recognizer, 0, False)
    texts = sorted(
        {*map(generator.as_input, generator.samples(_SAMPLES))}, key=lambda t: (len(t), t)
    )
    short = [text for text in texts if len(text) <= _LONGEST]
    for text in short[:: 1 + sum(map(len, short)) // _CHARACTERS]:
        ours, theirs = recognizer.matching(text, None).tree(), parse(text)
        mine, its = _spelt(ours), _spelt(theirs)
        if mine != its:
            warn(
                f"Lark gives another tree for {quoted(text, _LONGEST)}, which is ambiguous. "
                f"Ours is {_from_before(mine, its)}, and Lark's is {_from_before(its, mine)}. "
                "--to python (to_python) gives ours"
            )
            return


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
