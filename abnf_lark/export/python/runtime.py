"""What every generated module has before its rules. It keeps to 88 columns."""

import re
from bisect import bisect
from collections.abc import Callable, Collection, Generator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

MAX_DEPTH = 100_000
"""About how deeply rules may nest in an input."""
MAX_WORK = 3_000_000
"""The steps that a parse may take, and as many again for each 10,000 characters."""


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


# The parser is a depth-first search that tries the preferred way first. A state is all
# that is still to be read, and no state is tried twice at one position, so rules that
# do not nest take linear time. A rule that nests is "shared": one search finds all its
# ends at a position, for every caller.


class _Part:
    """A part of a rule."""


class _Pattern(_Part):
    """Text with no node in it, and only one end worth trying."""

    def __init__(self, source: str) -> None:
        self.source = source

    @cached_property
    def match(self) -> Callable[[str, int], re.Match[str] | None]:
        return re.compile(self.source).match


class _Sequence(_Part):
    def __init__(self, *items: _Part) -> None:
        self.items = items


class _Choice(_Part):
    def __init__(self, *items: _Part) -> None:
        self.items = items


class _Repeat(_Part):
    def __init__(self, least: int, most: int | None, item: _Part) -> None:
        self.least, self.most, self.item = least, most, item


def _option(item: _Part) -> _Part:
    return _Repeat(0, 1, item)


# The preferred way to each end of a rule, as a trail. A trail is a tuple of the trail
# so far, a position, and the marks there; or else a shorter sequence of trails.
# A mark is the name of a node that opens, or None where one closes.
_Ends = dict[int, Any]
_Marks = tuple[str | None, ...]
_Step = tuple[Any, _Marks, "_State", "_State", Any]
_Search = Generator[tuple["_Shared", int, int], _Ends, _Ends]
"""It yields each shared rule that it needs, with a position and a depth."""


class _Rule(_Part):
    """A decorator for the function that gives a rule's body. `data` names its node."""

    def __init__(self, data: str = "") -> None:
        self.data = data

    def __call__(self, definition: Callable[[], _Part]) -> "_Rule":
        self._definition = definition
        return self

    @cached_property
    def body(self) -> _Part:
        return self._definition()


class _Shared(_Rule):
    """Its matches start where `first` matches, and are of use where `after` does."""

    def __init__(self, data: str = "", *, first: str, after: str) -> None:
        super().__init__(data)
        self.first, self.after = re.compile(first).match, re.compile(after).match

    def search(self, parser: "_Parser", pos: int) -> _Search:
        return parser.search(self, pos)


_END, _CLOSE, _RETURN, _NOT_EMPTY = _Part(), _Part(), _Part(), _Part()


class _State:
    """A part that is to be read next, and the state after it."""

    __slots__ = ("advanced", "count", "depth", "part", "steps", "then")

    def __init__(self, part: _Part, count: int, then: "_State | None") -> None:
        self.part, self.count, self.then = part, count, then or self
        self.depth: int = then.depth + (part in (_CLOSE, _RETURN)) if then else 1
        self.advanced = self
        """The same state once text has been read, so that no iteration is empty."""
        self.steps: list[_Step] | None = None


class _States:
    """The states that inputs have led to so far. Equal ones are one object."""

    def __init__(self) -> None:
        self.known: dict[tuple[_Part, int, _State], _State] = {}
        self.starts: dict[_Rule, _State] = {}
        self._end = _State(_END, 0, None)

    def start(self, rule: _Rule) -> _State:
        return self.starts.setdefault(rule, self._inside(rule, self._end))

    def steps_of(self, first: _State) -> list[_Step]:
        """What can be read next, the preferred one last.

        Each is a test, the marks before it, the next state if it reads text and if it
        does not, and its part.
        """
        steps: list[_Step] = []
        seen = set()
        pending: list[tuple[_State, _Marks]] = [(first, ())]
        while pending:
            state, marks = pending.pop()
            if state in seen:
                continue
            seen.add(state)
            part, then = state.part, state.then
            test = part.match if isinstance(part, _Pattern) else None
            if test or part is _END or isinstance(part, _Shared):
                steps.append((test, marks, then.advanced, then, part))
            elif isinstance(part, _Rule):
                opened = (*marks, part.data) if part.data else marks
                pending.append((self._inside(part, then), opened))
            elif part is _CLOSE:
                pending.append((then, (*marks, None)))
            else:
                pending += [(each, marks) for each in reversed(self._ways_on(state))]
        first.steps = steps[::-1]
        return first.steps

    def _ways_on(self, state: _State) -> list[_State]:
        part, count, then = state.part, state.count, state.then
        if isinstance(part, _Choice):
            return [self._state(item, then) for item in part.items]
        if isinstance(part, _Sequence):
            for item in reversed(part.items):
                then = self._state(item, then)
            return [then]
        if not isinstance(part, _Repeat):
            return [then] if part is _RETURN else []
        if count < part.least:
            return [self._state(part.item, self._state(part, then, count + 1))]
        if count == part.most:
            return [then]
        again = self._state(part, then, count if part.most is None else count + 1)
        return [self._state(part.item, self._state(_NOT_EMPTY, again)), then]

    def _inside(self, rule: _Rule, then: _State) -> _State:
        ending = _CLOSE if rule.data else _RETURN
        return self._state(rule.body, self._state(ending, then))

    def _state(self, part: _Part, then: _State, count: int = 0) -> _State:
        if known := self.known.get((part, count, then)):
            return known
        state = _State(part, count, then)
        if part is _NOT_EMPTY:
            state.advanced = then.advanced
        elif then.advanced is not then:
            state.advanced = self._state(part, then.advanced, count)
        return self.known.setdefault((part, count, then), state)


_MOST_STATES = 200_000
_states = _States()
_Tried = list[tuple[str, int]]


class _Parser:
    """One pass over one input. With `tried`, it notes each pattern that it tries."""

    def __init__(self, text: str, tried: _Tried | None = None) -> None:
        global _states
        if len(_states.known) > _MOST_STATES:
            _states = _States()
        self.text, self.tried, self.states = text, tried, _states
        self.known: dict[tuple[_Rule, int], _Ends] = {}
        self.work_left = MAX_WORK + MAX_WORK * len(text) // 10_000

    def run(self, root: _Rule) -> Any:
        """The trail of the whole text, or None. Calls do not use Python's stack."""
        calls: list[tuple[_Search, int, _Shared, int]] = []
        search, depth = self.search(root, 0, len(self.text)), 0
        ends: Any = None
        while True:
            try:
                rule, pos, deeper = search.send(ends)
            except StopIteration as finished:
                ends = finished.value
                if not calls:
                    return ends.get(len(self.text))
                search, depth, rule, pos = calls.pop()
                if len(ends) > 1:
                    ends = {at: ends[at] for at in ends if rule.after(self.text, at)}
                self.known[rule, pos] = ends
            else:
                calls.append((search, depth, rule, pos))
                search, depth, ends = rule.search(self, pos), depth + deeper - 1, None
                if depth > MAX_DEPTH:
                    message = f"rules nest more than {MAX_DEPTH:,} deep"
                    raise ParseError(message, self.text, pos, set())

    def search(self, rule: _Rule, pos: int, goal: int = -1) -> _Search:
        """The ends of a rule, the preferred one first. It stops at `goal`."""
        text, tried, states = self.text, self.tried, self.states
        start = states.starts.get(rule) or states.start(rule)
        pending: list[tuple[Any, int, Any]] = [
            (start, pos, ((), pos, (rule.data,)) if rule.data else ())
        ]
        ends: _Ends = {}
        seen = set()
        while pending:
            state, pos, trail = pending.pop()
            self.work_left -= 1
            if state is None:
                ends.setdefault(pos, trail)
                if pos == goal:
                    break
                continue
            if (state, pos) in seen:
                continue
            seen.add((state, pos))
            if self.work_left < 0:
                raise ParseError("the input takes more than MAX_WORK", text, pos, set())
            steps = state.steps or states.steps_of(state)
            if tried is not None:
                tried += [(step[-1].source, pos) for step in steps if step[0]]
            for test, marks, onward, same, part in steps:
                if test:
                    if found := test(text, pos):
                        end = found.end()
                        longer = (trail, pos, marks) if marks else trail
                        pending.append((onward if end > pos else same, end, longer))
                elif part is _END:
                    pending.append((None, pos, (trail, pos, marks) if marks else trail))
                elif tried is not None or part.first(text, pos):
                    if (inner := self.known.get((part, pos))) is None:
                        inner = yield part, pos, same.depth
                    before = (trail, pos, marks) if marks else trail
                    for end in reversed(inner):
                        longer = (before, inner[end])
                        pending.append((onward if end > pos else same, end, longer))
        return ends


def _events(trail: Any) -> list[tuple[Any, int, _Marks]]:
    """The places of a trail that have marks, in order."""
    events, pending = [], [trail]
    while pending:
        trail = pending.pop()
        while len(trail) == 3:
            events.append(trail)
            trail = trail[0]
        pending += trail
    return events[::-1]


def _tree(text: str, trail: Any, node: Any, branches: Collection[str]) -> Any:
    """The nodes called `branches` get no text among their children."""
    children: list[Any] = []
    parents: list[tuple[str, int, list[Any], bool]] = []
    done, has_text = 0, True
    for _, pos, marks in _events(trail):
        if done < pos and has_text:
            children.append(text[done:pos])
        done = pos
        for mark in marks:
            if mark:
                parents.append((mark, pos, children, has_text))
                children, has_text = [], mark not in branches
                continue
            inner = children
            data, start, children, has_text = parents.pop()
            if node is Node:
                children.append(Node(data, inner, (start, pos), text))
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
        is_whole = _Parser(text[:length], tried).run(rule) is not None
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
    trail = _Parser(text).run(starts[name])
    if trail is None:
        raise _rejection(starts[name], text, bounds)
    return _tree(text, trail, node, set(branches))
