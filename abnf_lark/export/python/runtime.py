"""What every generated module has before its rules. It keeps to 88 columns."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Any

MAX_DEPTH = 100_000
"""About how deeply rules may nest in an input."""


class Node:
    """A match of a rule. Its children are nodes, and strings for the text between."""

    __slots__ = ("_input", "children", "data", "span")

    def __init__(
        self,
        data: str,
        children: list[Any],
        span: tuple[int, int] = (0, 0),
        whole_input: str = "",
    ) -> None:
        self.data = data
        self.children = children
        self.span = span
        self._input = whole_input

    @property
    def text(self) -> str:
        return self._input[self.span[0] : self.span[1]]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return self.data == other.data and self.children == other.children

    def __repr__(self) -> str:
        return f"Node({self.data!r}, {self.children!r})"


class ParseError(ValueError):
    """No valid input goes on as this one does at `pos`. `expected` has ABNF terms."""

    def __init__(self, message: str, text: str, pos: int, expected: set[str]) -> None:
        super().__init__(message, text[:pos], pos, expected)
        self.pos = pos
        self.line = text.count("\n", 0, pos) + 1
        self.column = pos - text.rfind("\n", 0, pos)
        self.expected = expected

    def __str__(self) -> str:
        return f"{self.line}:{self.column}: {self.args[0]}"

    def __repr__(self) -> str:
        return f"ParseError({str(self)!r})"


# A rule is a function from a position to its ends: each position where a match can
# stop, the preferred one first, with the nodes of the preferred way to get there.
# Nodes are one tuple (data, start, end, nodes), or a shorter sequence of more nodes.
_Ends = dict[int, Any]
_Rule = Callable[["_Parser", int], _Ends]
_Guard = re.Pattern[str]
_Tried = list[tuple[str, int]]


class _Parser:
    """One pass over one input. With `tried`, it notes each pattern that it tries."""

    def __init__(self, text: str, tried: _Tried | None = None) -> None:
        self.text = text
        self.tried = tried
        self.known: dict[_Rule, dict[int, _Ends]] = defaultdict(dict)
        self.unfinished: list[tuple[_Rule, int]] = []

    def run(self, rule: _Rule) -> _Ends:
        """If Python's stack runs out, the innermost calls are finished first."""
        calls = [(rule, 0)]
        while calls:
            rule, pos = calls[-1]
            try:
                ends = rule(self, pos)
                calls.pop()
            except RecursionError:
                if len(self.unfinished) < 2:
                    raise
                calls += self.unfinished[-2::-1]
                self.unfinished.clear()
            if len(calls) > MAX_DEPTH:
                message = f"rules nest more than {MAX_DEPTH:,} deep"
                raise ParseError(message, self.text, pos, set())
        return ends

    def sequence(self, pos: int, first: _Rule, *rest: _Rule) -> _Ends:
        ends = first(self, pos)
        certain: Any = ()
        for item in rest:
            if len(ends) == 1:  # As it mostly is.
                [pos] = ends
                if ends[pos]:
                    certain = (certain, ends[pos]) if certain else ends[pos]
                ends = item(self, pos)
            elif ends:
                earlier, ends = ends, {}
                for pos, before in earlier.items():
                    for end, nodes in item(self, pos).items():
                        ends.setdefault(end, (before, nodes) if nodes else before)
            else:
                return ends
        if certain and ends:
            earlier, ends = ends, {}
            for end, nodes in earlier.items():
                ends[end] = (certain, nodes) if nodes else certain
        return ends

    def choice(self, pos: int, *options: tuple[_Rule, str]) -> _Ends:
        """Each option has the characters that it can start with, if they are few."""
        char = self.text[pos : pos + 1]
        ends: _Ends = {}
        for item, first in options:
            if char in first or not first:
                found = item(self, pos)
                if found:
                    ends = {**ends, **found, **ends} if ends else found
        return ends

    def option(self, pos: int, item: _Rule, after: _Guard) -> _Ends:
        """What follows the option must match `after`."""
        ends = item(self, pos)
        if pos in ends:
            ends = {end: nodes for end, nodes in ends.items() if end != pos}
        return {**ends, pos: ()} if after.match(self.text, pos) else ends

    def repeat(
        self,
        pos: int,
        least: int,
        most: int | None,
        item: _Rule,
        after: _Guard,
        has_one_end: bool = False,
    ) -> _Ends:
        """A depth-first search, so that one more iteration comes before a stop."""
        ends: _Ends = {}
        seen = set()
        pending: list[tuple[int, int, Any]] = [(pos, 0, ())]
        while pending and not (ends and has_one_end):
            pos, count, before = pending.pop()
            if count < 0:
                ends.setdefault(pos, before)
            elif (pos, count) not in seen:
                seen.add((pos, count))
                is_enough = count >= least
                if is_enough and after.match(self.text, pos):
                    pending.append((pos, -1, before))
                if count != most:
                    count += not is_enough or most is not None
                    for end, nodes in reversed(item(self, pos).items()):
                        if end > pos or not is_enough:
                            longer = (before, nodes) if nodes else before
                            pending.append((end, count, longer))
        return ends


def _pattern(source: str, data: str = "") -> _Rule:
    """A stretch with one end worth trying, and no node in it. It may be a node."""
    match = re.compile(source).match

    def read(p: _Parser, pos: int) -> _Ends:
        if p.tried is not None:
            p.tried.append((source, pos))
        if found := match(p.text, pos):
            end = found.end()
            return {end: (data, pos, end, ()) if data else ()}
        return {}

    return read


def _leaf(data: str = "") -> Callable[[Callable[[], str]], _Rule]:
    """For a rule that is one pattern."""
    return lambda source: _pattern(source(), data)


def _rule(data: str = "", after: _Guard | None = None) -> Callable[[_Rule], _Rule]:
    """Remembers its ends at each position. With `data`, it makes a node.

    Of several ends, it keeps those that `after` matches at.
    """

    def decorate(body: _Rule) -> _Rule:
        def rule(p: _Parser, pos: int) -> _Ends:
            known = p.known[rule]
            ends = known.get(pos)
            if ends is None:
                try:
                    ends = body(p, pos)
                except RecursionError:
                    p.unfinished.append((rule, pos))
                    raise
                if after and len(ends) > 1:
                    ends = {at: ends[at] for at in ends if after.match(p.text, at)}
                if data and ends:
                    inner, ends = ends, {}
                    for end, nodes in inner.items():
                        ends[end] = data, pos, end, nodes
                known[pos] = ends
            return ends

        return rule

    return decorate


def _tree(text: str, root: Any, node: Any, branches: Collection[str]) -> Any:
    """The nodes called `branches` get no text among their children."""
    children: list[Any] = []
    parents: list[Any] = []
    done, has_text = 0, True
    pending = [root]
    while pending:
        part = pending.pop()
        if part is not None and len(part) != 4:
            pending += reversed(part)
            continue
        if part is None:
            data, start, end, siblings, had_text = parents.pop()
            if done < end and has_text:
                children.append(text[done:end])
            inner, children, has_text = children, siblings, had_text
        else:
            data, start, end, nodes = part
            if done < start and has_text:
                children.append(text[done:start])
            if nodes:
                parents.append((data, start, end, children, has_text))
                children, done, has_text = [], start, data not in branches
                pending += None, nodes
                continue
            inner = [] if start == end or data in branches else [text[start:end]]
        done = end
        if node is Node:
            children.append(Node(data, inner, (start, end), text))
        else:
            children.append(node(data, inner))
    return children[0]


_ATOM = r"\[(?:\\.|[^\\\]])+\]|\\(?:134|x..|u.{4}|U.{8}|.)|."
_SYNTAX = rf"\(\?!(?:{_ATOM})\)|\(\?\w*[:=]|\{{[\d,]+\}}|[()|*+?]"


def _reaching(tried: _Tried, text: str, end: int) -> _Tried:
    """The patterns whose matches could start with the text from there to `end`."""
    prefixes = {
        source: re.compile(
            re.sub(
                f"({_SYNTAX})|{_ATOM}",
                lambda token: token[1] or rf"(?:{token[0]}|\Z)",
                source,
            )
        )
        for source in {source for source, _ in tried}
    }
    return [each for each in tried if prefixes[each[0]].fullmatch(text, each[1], end)]


def _longest(is_prefix: Callable[[int], bool], known: int, most: int) -> int:
    step = 1
    while known + step <= most and is_prefix(known + step):
        known += step
        step *= 2
    lengths = range(known + 1, min(known + step, most + 1))
    return known + bisect(lengths, False, key=lambda length: not is_prefix(length))


def _term(low: int, high: int) -> str:
    if low < high:
        return "DIGIT" if (low, high) == (48, 57) else f"%x{low:02X}-{high:02X}"
    return f'"{chr(low)}"' if 32 <= low < 127 and low != 34 else f"%x{low:02X}"


def _rejection(rule: _Rule, text: str, bounds: tuple[int, ...]) -> ParseError:
    """Finds the longest start of the text that a valid input could have."""

    def under_way(length: int) -> tuple[_Tried, bool]:
        tried: _Tried = []
        is_whole = length in _Parser(text[:length], tried).run(rule)
        return _reaching(tried, text, length), is_whole

    tried: _Tried = []
    _Parser(text, tried).run(rule)
    pos = max((start for _, start in tried), default=0)
    tried = _reaching(tried, text, pos)
    pos = _longest(lambda end: bool(_reaching(tried, text, end)), pos, len(text))
    pos = _longest(lambda end: any(under_way(end)), pos, len(text))
    tried, is_whole = under_way(pos)
    spans: list[tuple[int, int]] = []
    for low, stop in pairwise(bounds):
        if _reaching(tried, text[:pos] + chr(low), pos + 1):
            is_joined = spans and spans[-1][1] + 1 == low and stop - spans[-1][0] > 2
            spans.append((spans.pop()[0] if is_joined else low, stop - 1))
    expected = {_term(*span) for span in spans}
    expected.update(["end of input"] if is_whole else [])
    found = _term(*[ord(text[pos])] * 2) if pos < len(text) else "end of input"
    message = f"unexpected {found}; expected {', '.join(sorted(expected))}"
    return ParseError(message, text, pos, expected)


def _parse(
    text: str | bytes,
    start: str | None,
    node: Callable[[str, list[Any]], Any],
    starts: Mapping[str, _Rule],
    branches: Collection[str],
    bounds: tuple[int, ...],
) -> Any:
    """`bounds` cut the characters into runs that no rule tells apart."""
    name = next(iter(starts)) if start is None else start.lower().replace("-", "_")
    if name not in starts:
        raise ValueError(f"start must be one of {', '.join(starts)}, not {start!r}")
    if not isinstance(text, str):
        text = text.decode("latin-1")
    root = _Parser(text).run(starts[name]).get(len(text))
    if root is None:
        raise _rejection(starts[name], text, bounds)
    return _tree(text, root, node, set(branches))
