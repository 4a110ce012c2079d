"""What every generated module has before its rules. It keeps to 88 columns."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Callable, Collection, Generator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

MAX_DEPTH = 100_000
"""About how deeply rules may nest in an input."""
MAX_WORK = 3_000_000
"""The steps that a parse may take, and as many again for each 10,000 characters."""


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

    def __init__(self, source: str, terms: str) -> None:
        self.source = source
        self.terms = terms
        """Its strings and sets in ABNF, for errors."""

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
_Event = tuple[Any, int, _Marks]
_Step = tuple[Any, _Marks, "_State", "_State", Any]
_Search = Generator[tuple["_Shared", int, int], _Ends, _Ends]
"""It yields each shared rule that it needs, with a position and a depth."""


class _Rule(_Part):
    """A decorator for the function that gives a rule's body. `data` names its node."""

    def __init__(self, data: str = "") -> None:
        self.data = data

    def __call__(self, definition: Callable[[], _Part]) -> _Rule:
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

    def search(self, parser: _Parser, pos: int) -> _Search:
        return parser.search(self, pos)


_END, _CLOSE, _RETURN, _NOT_EMPTY = _Part(), _Part(), _Part(), _Part()


class _State:
    """A part that is to be read next, and the state after it."""

    __slots__ = ("advanced", "count", "depth", "part", "steps", "then")

    def __init__(self, part: _Part, count: int, then: _State | None) -> None:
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
_Tried = list[tuple[_Pattern, int]]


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
                tried += [(step[-1], pos) for step in steps if step[0]]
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


def _events(trail: Any) -> list[_Event]:
    """The places of a trail that have marks, in order."""
    events, pending = [], [trail]
    while pending:
        trail = pending.pop()
        while len(trail) == 3:
            events.append(trail)
            trail = trail[0]
        pending += trail
    return events[::-1]


class _Grammar(NamedTuple):
    starts: Mapping[str, _Rule]
    branches: Collection[str]
    """The nodes that have no text but their tokens."""
    collapsed: Collection[str]
    """Those that give way to an only child."""
    named: Mapping[str, str]
    """The values of each term that is a name."""
    is_utf8: bool


_TOKEN, _OMITTED = "<token>", "<omitted>"
"""The marks of text that stays, and of text that goes. They make no nodes."""
_Maker = Callable[[str, list[Any], tuple[int, int], str], Any]


def _tree(text: str, events: list[_Event], grammar: _Grammar, make: _Maker) -> Any:
    branches, collapsed = grammar.branches, grammar.collapsed
    children: list[Any] = []
    parents: list[tuple[str, int, list[Any], bool]] = []
    leaf: list[str] = []
    done, leaf_end, has_text, with_leaf = 0, 0, True, children
    for _, pos, marks in events:
        if done < pos and has_text:
            leaf.append(text[done:pos])
            leaf_end = pos
        done = pos
        for mark in marks:
            data = mark or parents[-1][0]
            is_node = data != _TOKEN and data != _OMITTED
            is_apart = mark == _TOKEN and not has_text and leaf_end < pos
            if leaf and (is_node or is_apart):
                children.append("".join(leaf))
                leaf, with_leaf = [], children
            if mark:
                parents.append((mark, pos, children, has_text))
                has_text = mark not in branches if is_node else mark == _TOKEN
                children = [] if is_node else children
                continue
            inner = children
            _, start, children, has_text = parents.pop()
            if data in collapsed and len(inner) == 1 and inner is not with_leaf:
                children += inner
            elif is_node:
                children.append(make(data, inner, (start, pos), text))
    return children[0]


def _in_characters(events: list[_Event], starts: list[int]) -> list[_Event]:
    """`starts` has the octet at which each character starts. No node may split one."""
    result: list[tuple[int, list[str | None]]] = []
    opened: list[tuple[list[str | None], int, bool]] = []
    for _, pos, marks in events:
        index = bisect(starts, pos - 1)
        is_whole, kept = starts[index] == pos, list[str | None]()
        result.append((index, kept))
        for mark in marks:
            if mark:
                opened.append((kept, len(kept), is_whole))
                kept.append(mark)
                continue
            earlier, slot, was_whole = opened.pop()
            if (is_whole and was_whole) or earlier[slot] == _TOKEN:
                kept.append(None)
            else:
                earlier[slot] = ""
    return [((), at, tuple(each for each in kept if each != "")) for at, kept in result]


_ATOM = r"\[(?:\\.|[^\\\]])+\]|\\(?:134|x..|u.{4}|U.{8}|.)|."
_SYNTAX = rf"\(\?!(?:{_ATOM})\)|\(\?\w*[:=]|\{{[\d,]+\}}|[()|*+?]"


def _reaching(tried: _Tried, text: str, end: int) -> _Tried:
    """The patterns whose matches could start with the text from there to `end`."""
    prefixes = {
        pattern: re.compile(
            re.sub(
                f"({_SYNTAX})|{_ATOM}",
                lambda token: token[1] or rf"(?:{token[0]}|\Z)",
                pattern.source,
            )
        )
        for pattern in {pattern for pattern, _ in tried}
    }
    return [each for each in tried if prefixes[each[0]].fullmatch(text, each[1], end)]


def _longest(is_prefix: Callable[[int], bool], known: int, most: int) -> int:
    step = 1
    while known + step <= most and is_prefix(known + step):
        known += step
        step *= 2
    lengths = range(known + 1, min(known + step, most + 1))
    return known + bisect(lengths, False, key=lambda length: not is_prefix(length))


_NO_MORE = "end of input"
_TERM = re.compile(r'(?:%s)?"[^"]*"|\S+')
_NAMES = {"\t": "HTAB", "\n": "LF", "\r": "CR", "\r\n": "CRLF", " ": "SP"}
_NAMES['"'] = "DQUOTE"


def _spelt(string: str, prefix: str = "") -> str:
    if re.fullmatch("[!#-~][ !#-~]*| [ !#-~]+", string):
        return f'{prefix if re.search("[A-Za-z]", string) else ""}"{string}"'
    return _NAMES.get(string) or "%x" + ".".join(f"{ord(each):02X}" for each in string)


def _expected(tried: _Tried, read: str, named: Mapping[str, str]) -> set[str]:
    """The terms that can come next. One that is a part of another is left out."""

    def fits(string: str, term: str) -> bool:
        return bool(_reaching(users[term], read + string, len(read + string)))

    users: dict[str, _Tried] = {}
    for each in tried:
        for term in _TERM.findall(each[0].terms):
            users.setdefault(term, []).append(each)
    strings, classes = {}, {}
    for term in users:
        values = named.get(term, term)
        prefix, *quoted = values.split('"')
        numbers = [int(each, 16) for each in re.findall("[0-9A-F]+", prefix)]
        if "-" in prefix:
            classes[term] = list(zip(numbers[::2], numbers[1::2], strict=True))
            continue
        string = quoted[0] if quoted else "".join(map(chr, numbers))
        for done in range(len(string)):
            is_begun = read[len(read) - done :].lower() == string[:done].lower()
            if is_begun and fits(rest := string[done:], term):
                strings[_spelt(rest, prefix if quoted else "%s")] = ord(rest[0])
    expected = set()
    covered: list[tuple[int, int]] = []
    for term in sorted(classes, key=lambda t: (sum(a - b for a, b in classes[t]), t)):
        spans = classes[term]
        is_new = any(all(a < c or d < b for c, d in covered) for a, b in spans)
        if is_new and all(fits(chr(end), term) for span in spans for end in span):
            expected.add(term)
            covered += spans
    for term, first in strings.items():
        expected.update([] if any(a <= first <= b for a, b in covered) else [term])
    return expected


def _rejection(rule: _Rule, text: str, grammar: _Grammar) -> tuple[int, set[str]]:
    """The longest start of the text that a valid input has, and what could follow."""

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
    expected = _expected(tried, text[:pos], grammar.named)
    return pos, expected.union([_NO_MORE] if is_whole else [])


def _parse(text: str | bytes, start: str, grammar: _Grammar, make: _Maker) -> Any:
    if not isinstance(text, str):
        try:
            text = text.decode("utf-8" if grammar.is_utf8 else "latin-1")
        except UnicodeDecodeError as error:
            read = error.object[: error.start].decode()
            raise ParseError("the input is not UTF-8", read, len(read), set()) from None
    rule, symbols, starts = grammar.starts[start], text, None
    if grammar.is_utf8 and not text.isascii():
        octets = [each.encode(errors="surrogatepass") for each in text]
        symbols = b"".join(octets).decode("latin-1")
        starts = [0, *accumulate(map(len, octets))]
    if (trail := _Parser(symbols).run(rule)) is not None:
        events = _in_characters(_events(trail), starts) if starts else _events(trail)
        return _tree(text, events, grammar, make)
    pos, expected = _rejection(rule, symbols, grammar)
    pos = bisect(starts, pos) - 1 if starts else pos
    found = _spelt(text[pos]) if pos < len(text) else _NO_MORE
    terms = sorted(expected, key=lambda term: (term == _NO_MORE, term < "A", term))
    listed = " or ".join(filter(None, [", ".join(terms[:-1]), *terms[-1:]]))
    message = f"unexpected {found}; expected {listed or 'nothing'}"
    raise ParseError(message, text, pos, expected)
