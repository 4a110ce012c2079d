"""Cuts an input into segments in one pass. That also gives the verdict.

The line grammar has a lazy DFA of its own, which reads the kind of each segment as one symbol.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from itertools import compress, count
from operator import length_hint, or_
from typing import Any, AnyStr, NamedTuple

from abnf_lark.automata.dfa import STATE, Row, Symbol
from abnf_lark.automata.scanner import skipper_at
from abnf_lark.engine.bounds import may_have_run
from abnf_lark.engine.derivation.walk import TOP
from abnf_lark.engine.one_pass import (
    INVALID,
    MOST_THREADS,
    REPORTED,
    OnePass,
    PartialDerivative,
    PartialDerivatives,
    Parts,
    Stepper,
    Threads,
)
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.engine.segments.derivatives import Derivatives, ItemDfa, State, endings_of
from abnf_lark.engine.segments.line_grammar import Plan
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.expressions import Concatenation, Core, Reference
from abnf_lark.model.traversal import children, is_loop
from abnf_lark.text.display import Content
from abnf_lark.values.events import Bare, Derivation, Event, Mark, graft, unlink


class Segment(NamedTuple):
    """How a derivation reads one segment."""

    marks: tuple[Mark, ...]
    """Those of the line grammar, before it."""
    item: str = ""
    is_wanted: bool = False
    may_have_defect: tuple[bool, bool] = (False, False)
    """By whether the input is valid."""


Origin = tuple[int, Segment | None]
"""The index of the thread that another came from, and the segment between, if that matters."""


class Context:
    """A state of the line grammar, with the state in which the items that can come next start."""

    __slots__ = ("crossings", "last", "start", "threads")

    def __init__(self, threads: Threads, start: State, last: tuple[bool, Origin] | None) -> None:
        self.threads, self.start, self.last = threads, start, last
        """`last` is for an input that ends here: whether it is valid, and the thread that wins."""
        self.crossings: dict[int, Crossing] = {}


class Crossing:
    """The step over a segment of one kind."""

    __slots__ = ("kind", "origins", "row", "target")

    def __init__(self, kind: int, target: Context, origins: list[Origin]) -> None:
        self.kind, self.target, self.origins = kind, target, origins
        self.row: Row = target.start.row


class LineDfa:
    def __init__(self, plan: Plan, items: ItemDfa, limits: Limits) -> None:
        self._plan, self._items = plan, items
        rules, brackets = plan.line_grammar
        partials = PartialDerivatives(Parts(rules, plan.flags, limits), brackets)
        self._numbers: dict[Mark, int] = {}
        """The last mark of each step only says which item it read."""
        for number, key in enumerate(plan.keys):
            self._numbers[mark := Mark(True)] = number
            partials.known[partials.parts.named(key)] = [
                PartialDerivative(endings_of(number, [0, REPORTED]), (mark,)),
                PartialDerivative(endings_of(number), (mark,), is_invalid=True),
            ]
        self._end = endings_of(len(plan.keys), [0])
        self.stepper = Stepper(partials, self._end)
        self._contexts: dict[Threads, Context] = {}
        self.first = self._context(self.stepper.start(TOP))

    def crossing(self, context: Context, kind: int) -> Crossing:
        if kind not in context.crossings:
            threads, sources, _ = self.stepper.step(context.threads, kind)
            origins = [(index, self._segment(marks, kind)) for index, marks in sources]
            context.crossings[kind] = Crossing(kind, self._context(threads), origins)
        return context.crossings[kind]

    def _segment(self, marks: tuple[Mark, ...], kind: int) -> Segment | None:
        item = self._plan.keys[number := self._numbers[marks[-1]]]
        has_defect = bool(kind & endings_of(number, [REPORTED, REPORTED | INVALID]))
        if not (marks[1:] or item in self._plan.wanted or has_defect):
            return None
        is_suspect = bool(kind & endings_of(number, [REPORTED]))
        return Segment(marks[:-1], item, item in self._plan.wanted, (has_defect, is_suspect))

    def _context(self, threads: Threads) -> Context:
        if known := self._contexts.get(threads):
            return known
        first, valid = self.stepper.endings(threads)
        last = None
        if winner := valid or first:
            last = valid is not None, (winner[0], Segment(winner[1]))
        due = reduce(or_, map(self.stepper.symbols_of, threads.continuations), 0) & ~self._end
        return self._contexts.setdefault(threads, Context(threads, self._items.start(due), last))


class Cut:
    """Its derivation lacks only nodes that the query would pass over."""

    def __init__(
        self,
        symbols: str | bytes,
        bounds: Sequence[int],
        crossings: list[Crossing],
        is_valid: bool,
        last: Origin,
        derive: Callable[[Any, str, bool], Derivation],
    ) -> None:
        """`bounds` has each segment's start, and the last one's end. It uses up `crossings`."""
        self._symbols, self.bounds, self._derive = symbols, bounds, derive
        self.is_valid = is_valid
        """Whether strict mode accepts it. If so, this is strict mode's derivation."""
        thread, segment = last
        self._segments = segments = [segment]
        while crossings:
            thread, segment = crossings.pop().origins[thread]
            segments.append(segment)
        segments.reverse()

    def events(self, *, of_wanted: bool = True) -> Iterator[Event]:
        """Those of the line grammar, and of the segments that are wanted or may have a defect."""
        for index, segment in _noted(self._segments):
            pos = self.bounds[index]
            if segment.marks:
                yield pos, segment.marks
            if segment.may_have_defect[self.is_valid] or (of_wanted and segment.is_wanted):
                for offset, marks in self._inside(index, segment):
                    yield pos + offset, marks

    def roots(self) -> list[Bare]:
        top = node = _LinesNode(self, Mark(True), 0, None)
        for index, segment in _noted(self._segments):
            for mark in segment.marks:
                if mark.opens:
                    node.inner.append(node := _LinesNode(self, mark, index, node))
                else:
                    node.last, node.end = index, self.bounds[index]
                    node = node.parent or top
        return list(top.inner)

    def nodes_in(self, first: int, last: int, parent: Bare) -> list[Bare]:
        """Those of the segments between two cuts."""
        nodes: list[Bare] = []
        for index, segment in _noted(self._segments[first:last], first):
            if segment.is_wanted:
                graft(self._inside(index, segment), nodes, parent, self.bounds[index])
        return nodes

    def _inside(self, index: int, segment: Segment) -> Derivation:
        text = self._symbols[self.bounds[index] : self.bounds[index + 1]]
        return self._derive(text, segment.item, self.is_valid)


def _noted(segments: list[Segment | None], first: int = 0) -> Iterator[tuple[int, Any]]:
    return compress(enumerate(segments, first), segments)


class _LinesNode(Bare):
    """It spans whole segments, so a large input need not have all its nodes at once."""

    __slots__ = ("_cut", "_is_whole", "first", "inner", "last")
    parent: "_LinesNode | None"

    def __init__(self, cut: Cut, mark: Mark, first: int, parent: "_LinesNode | None") -> None:
        self.key, self.name, self.start = mark.key, mark.name, cut.bounds[first]
        self.parent, self.decoded, self.found = parent, None, None
        self._cut, self.first, self.last = cut, first, first
        self._is_whole = False
        self.inner: list[_LinesNode] = []

    def __getattr__(self, name: str) -> list[Bare]:
        """Its `children`, while that slot is empty."""
        if name != "children":
            raise AttributeError(name)
        children, done = [], self.first
        for node in self.inner:
            if done < node.first:
                children += self._cut.nodes_in(done, node.first, self)
            children.append(node)
            done = node.last
        self.children = children + self._cut.nodes_in(done, self.last, self)
        self._is_whole = True
        return self.children

    def release(self) -> None:
        if self._is_whole:
            unlink(child for child in self.children if type(child) is Bare)
            del self.children
            self._is_whole = False
        for node in self.inner:
            node.release()


_CUTS = "cuts"
"""In a row: the kind of the segment that ends before each symbol."""
_BLOCK = 499
_MISSES_AT_FIRST, _SYMBOLS_FOR_A_MISS = 2_500, 20
"""With more, the input is garbage that keeps leading to new states. An NFA's cost less."""
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 1_000, 1_000


class Cutter:
    def __init__(self, plan: Plan, limits: Limits, large: float) -> None:
        """It checks `large` bounds only in a segment that could reach one."""
        self._plan, self._limits, self._large = plan, limits, large
        self._new_parts = partial(Parts, plan.items.rules, plan.flags, limits)
        self._parts = self._new_parts(large)
        derivatives = Derivatives(self._parts)
        self._items = ItemDfa(derivatives, plan.keys, _follows(plan, derivatives))
        self._lines = LineDfa(plan, self._items, limits)
        self._insides: dict[bool, OnePass] = {}
        """By whether they keep the large bounds."""
        self._derived: dict[tuple[Any, str, bool], Derivation] = {}
        """Many a short segment recurs."""

    @property
    def is_full(self) -> bool:
        return self._items.is_full or self._lines.stepper.is_full

    @property
    def may_keep_line_feed(self) -> bool:
        """Whether tolerant mode might not have repaired an LF in the place of some CRLF so far."""
        return self._items.may_keep_line_feed

    def cut(self, symbols: AnyStr) -> Cut | None:
        """`None` if the symbols do not match. Raises a `GaveUpError` where a cut is not certain."""
        budget, context = Budget(self._limits), self._lines.first
        crossings: list[Crossing] = []
        misses = count()
        bounds, row, pos = array("q", [0]), context.start.row, 0
        while pos < len(symbols):
            if pos - bounds[-1] >= _BLOCK // 2 and (skipper := skipper_at(row, type(symbols))):
                pos = skipper.end_of_run(symbols, pos)
            # Nearly all cuts are between lines, and to look there costs less than an exception.
            for line in symbols[pos : pos + _BLOCK].splitlines(True):
                if (symbol := line[0]) not in row:
                    try:
                        crossing = context.crossings[row[_CUTS][symbol]]
                    except KeyError:
                        budget.reach(pos)
                        if next(misses) > _MISSES_AT_FIRST + pos // _SYMBOLS_FOR_A_MISS:
                            raise GaveUpError(Reason.TOO_MANY_WAYS) from None
                        if not self._learn(context, row, symbol, budget):
                            return None
                        break
                    crossings.append(crossing)
                    bounds.append(pos)
                    context, row = crossing.target, crossing.row
                try:
                    for symbol in (rest := iter(line)):
                        row = row[symbol]
                except KeyError:
                    pos += len(line) - length_hint(rest) - 1
                    break
                pos += len(line)
        if symbols:
            crossings.append(self._lines.crossing(context, row[STATE].derivative.endings))
            bounds.append(len(symbols))
            context = crossings[-1].target
        if not context.last:
            return None
        if self._may_reach_bound(symbols):
            self._check_bounds(symbols, crossings, bounds)
        return Cut(symbols, bounds, crossings, *context.last, self._derive)

    def _learn(self, context: Context, row: Row, symbol: Symbol, budget: Budget) -> bool:
        """Either the step over the symbol, or the cut before it. False if there is neither."""
        if self._items.read(state := row[STATE], symbol, budget):
            return True
        if kind := state.derivative.endings:  # Not at the start of a segment, as none is empty.
            row.setdefault(_CUTS, {})[symbol] = kind
            self._lines.crossing(context, kind)
        return bool(kind)

    def _derive(self, text: Content, item: str, is_valid: bool) -> Derivation:
        if (events := self._derived.get(case := (text, item, is_valid))) is not None:
            return events
        dfa = self._insides.get(is_bounded := self._may_reach_bound(text))
        if not dfa or dfa.stepper.is_full:
            parts = self._new_parts() if is_bounded else self._parts
            dfa = self._insides[is_bounded] = OnePass(
                parts, self._plan.items.brackets, MOST_THREADS
            )
        events = dfa.derive(item, text, Budget(self._limits), is_valid)
        assert events is not None
        if len(text) <= _LONGEST_REMEMBERED:
            if len(self._derived) >= _MOST_REMEMBERED:
                self._derived = {}
            self._derived[case] = events
        return events

    @cached_property
    def _tight(self) -> ItemDfa:
        keys, parts = self._plan.keys, self._new_parts(self._large, is_tight=True)
        return ItemDfa(Derivatives(parts), keys, [0] * len(keys))

    def _may_reach_bound(self, text: Content) -> bool:
        return len(text) >= self._large and may_have_run(text, self._parts.runs)

    def _check_bounds(
        self, symbols: Content, crossings: list[Crossing], bounds: "array[int]"
    ) -> None:
        """If tight bounds give the kind that dropped ones gave, then so do the true ones."""
        runs = self._parts.runs
        shortest = min(run.length for run in runs)
        for crossing, start, end in zip(crossings, bounds, bounds[1:], strict=False):
            if end - start >= shortest and may_have_run(text := symbols[start:end], runs):
                first = self._tight.start(crossing.kind)
                if self._tight.kind_of(first, text, Budget(self._limits)) != crossing.kind:
                    raise GaveUpError(Reason.REACHES_BOUND)


def _follows(plan: Plan, derivatives: Derivatives) -> list[int]:
    """For each item, the symbols with which the next segment can begin.

    `Following` would go through the whole grammar, and this unfolds only the starts of items.
    """
    follows = dict.fromkeys([*plan.line_grammar.rules, *plan.keys], 0)
    stale = dict.fromkeys(reversed([*plan.line_grammar.rules]))

    def note(part: Core, after: int) -> None:
        if isinstance(part, Reference) and after & ~follows[part.name]:
            follows[part.name] |= after
            stale[part.name] = None
        for inner in reversed(children(part)):
            derivative = derivatives.start(derivatives.parts.part_for(inner))
            note(inner, after | derivative.symbols if is_loop(part) else after)
            if isinstance(part, Concatenation):
                after = after | derivative.symbols if derivative.endings else derivative.symbols

    while stale:
        if (key := stale.popitem()[0]) in plan.line_grammar.rules:
            note(plan.line_grammar.rules[key].body, follows[key])
    return [follows[key] for key in plan.keys]
