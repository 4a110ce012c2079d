"""Fields by regular fragments: `re` matches an input one fragment after another.

A group remembers only its last match, and `re` cannot count. So a fragment ends after each
iteration that holds a field, and before each length-prefixed run. An empty group at each exit names
the next. `s = *t "."` with the field `t = "a"` is `(?:(a)(?=[.a])()|\\.\\Z())`. The exports'
fragments have no groups, and so are cut in another way.

`re` passes over only the paths that cannot reach an exit. So if the last fragment reaches the end
of the input, the path that was taken is the leftmost-greedy derivation. The fragments are used only
if the whole rule is proved to take linear time. Two rewrites help that, and unlike those of the
exports they change no derivation. HTTP needs both: `*field-content` becomes its DFA, and the loops
in `OWS field-value OWS` get their possessive form.
"""

import re
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum, auto
from itertools import count
from typing import Any, NamedTuple, TypeAlias, assert_never

from abnf_lark.automata.ambiguity import Configuration, backtracks_little
from abnf_lark.automata.nfa import Call, Nfa, Read
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError, spelt_out
from abnf_lark.engine.counted.threads import count_of, runs_as_tags, stray_symbol, tags_of
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.analysis import (
    first_values,
    holds,
    parts_of,
    reached_from,
    recursive,
    shortest,
    shortest_lengths,
    size_of,
    solve,
    uses,
)
from abnf_lark.model.characters import intersection, terminal_sets, union
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
    repeat,
    sequence,
    without_option,
)
from abnf_lark.model.graph import components, reachable
from abnf_lark.model.rules import CoreRule, CoreRules, helper
from abnf_lark.model.traversal import children, is_loop, walk
from abnf_lark.notation.regex import NEVER, class_pattern, literal_pattern, quantifier
from abnf_lark.text.display import Content
from abnf_lark.values.fields import FieldReader, Fields, Query
from abnf_lark.values.selectors import Paths, PathState

_MOST_STATES = 12
_LARGEST_REWRITTEN = 40
_HEX_DIGITS: Ranges = ((0x30, 0x39), (0x41, 0x46), (0x61, 0x66))


class Follow:
    """The places that can read after a state. A FOLLOW set would give only their symbols.

    Where its caller is unknown, a rule returns to each.
    """

    def __init__(self, nfa: Nfa) -> None:
        self.nfa = nfa
        self._tags = sum(set(nfa.tag_bits.values()))
        self._returns: dict[int, list[int]] = {}
        for edge in (edge for edges in nfa.edges for edge in edges if type(edge) is Call):
            self._returns.setdefault(2 * edge.rule + 1, []).append(edge.target)

    def readers(self, start: Configuration) -> dict[Configuration, Ranges]:
        """The places that can read next, and what each reads."""

        def onward(place: Configuration) -> list[Configuration]:
            state, calls = place
            if not (edges := self.nfa.edges[state]) and calls:
                return [(calls[-1], calls[:-1])]
            if edges and type(edges[0]) is Call:
                return [(2 * edges[0].rule, (*calls, edges[0].target))]
            targets = [edge.target for edge in edges if type(edge) is not Read]
            return [(target, calls) for target in targets + self._returns.get(state, [])]

        places = reachable([start], onward)
        return {place: self.reads(place[0]) for place in places if place[0] in self.nfa.terminals}

    def reads(self, state: int) -> Ranges:
        terminal, index = self.nfa.terminals[state]
        return terminal_sets(terminal)[index]

    def has_tag(self, readers: Iterable[Configuration]) -> bool:
        return any(self.nfa.classes_at(state) & self._tags for state, _ in readers)


def possessive_loops(follow: Follow) -> dict[int, Ranges]:
    """The loops over a class that need never give a symbol back, by the state at their head.

    Whatever could read that symbol is such a loop too, and so can do without it.
    """
    nfa = follow.nfa
    loops = {head: reader for head, reader in nfa.class_loops().items() if nfa.is_optional(reader)}
    heads = {head: follow.reads(reader) for head, reader in loops.items()}
    looping = set(loops.values())
    unsafe = set()
    for head, ranges in heads.items():
        readers = follow.readers((nfa.edges[head][1].target, ()))
        rivals = {state for (state, _), read in readers.items() if intersection(read, ranges)}
        could_count = bool(nfa.tag_bits and intersection(ranges, _HEX_DIGITS))
        if not rivals <= looping or follow.has_tag(readers) or (rivals and could_count):
            unsafe.add(ranges)
    return {head: ranges for head, ranges in heads.items() if ranges not in unsafe}


def with_plain_rules(
    rules: CoreRules, follow: Follow, visible: Container[str]
) -> dict[str, CoreRule]:
    """Each small rule on which `re` may run wild becomes its DFA, if it can end only one way."""
    result = dict(rules)
    for (key,) in components(uses(rules)):
        if not any(map(_is_compound_loop, walk(rules[key].body))):
            continue
        inside = reached_from(result, [key])
        has_nodes = any(each in visible for each in inside if each != key)
        if size_of(inside) > _LARGEST_REWRITTEN or has_nodes or holds(inside, Counted):
            continue
        if backtracks_little(Nfa(inside, key, Limits().input_size)):
            continue
        with suppress(TooManyStatesError):
            table = Languages(inside, 10 * _MOST_STATES).minimal_dfa(key)
            if table and len(table.edges) <= _MOST_STATES and _has_one_end(table, key, follow):
                bodies = {name: helper(body) for name, body in spelt_out(key, table).items()}
                if not recursive(bodies):
                    result |= bodies
    return result


def _is_compound_loop(part: Core) -> bool:
    return isinstance(part, Repetition) and not part.max and not isinstance(part.item, CharacterSet)


def _has_one_end(table: Table, key: str, follow: Follow) -> bool:
    """Whether no text that makes a match longer can also come after a match."""
    after: Configuration = 2 * follow.nfa.numbers[key] + 1, ()
    pending = [(state, after) for state, accepts in enumerate(table.accepting) if accepts]
    seen = set(pending)
    for inside, outside in pending:
        readers = follow.readers(outside)
        if follow.has_tag(readers):
            return False
        for target, ranges in table.edges[inside].items():
            for reader, calls in (at for at, read in readers.items() if intersection(read, ranges)):
                if table.accepting[target]:
                    return False
                if (pair := (target, (follow.nfa.edges[reader][0].target, calls))) not in seen:
                    seen.add(pair)
                    pending.append(pair)
    return True


_MOST_CHARACTERS = 60_000
"""`re` takes about two microseconds to compile each."""
_DEEPEST = 100
_MOST_COUNTED_ITERATIONS = 16


class Role(Enum):
    FIELD = auto()
    SIZE = auto()
    RECORD = auto()


class Reach(Enum):
    WHOLE = auto()
    START = auto()
    END = auto()


class Use(NamedTuple):
    """What a match of a rule is wanted for: a field by its number, a size by its key, a record."""

    role: Role
    which: int | str = 0


class Capture(NamedTuple):
    """A group has a whole match, or, where that crosses a cut, one of its ends."""

    group: int
    use: Use
    reach: Reach


class Exit(NamedTuple):
    captures: tuple[Capture, ...]
    """Those that may lie on the way to it."""
    run: Counted | None
    """What comes before the next fragment."""
    fragment: int | None
    """`None` at the end of the input."""


class Fragment(NamedTuple):
    pattern: str
    exits: dict[int, Exit]
    """By the number of the group that marks each."""


class Fragments(NamedTuple):
    all: list[Fragment]
    starts: list[int]
    """Those to begin with, in turn."""


class _Part(NamedTuple):
    expression: Core
    state: PathState | None
    """`None` outside the records, and wherever no field is wanted."""


class _End(NamedTuple):
    uses: tuple[Use, ...]


_CUT = _End(())
_Continuation: TypeAlias = tuple[_Part | _End, ...]
"""All that is still to be matched."""


def _has_count(part: Core, known: Mapping[str, bool]) -> bool:
    if isinstance(part, Reference):
        return known[part.name]
    return isinstance(part, Counted) or any(_has_count(item, known) for item in children(part))


class _FragmentCutter:
    def __init__(
        self,
        rules: CoreRules,
        start: str,
        paths: Paths,
        each: Collection[str],
        possessive: Collection[Ranges],
    ) -> None:
        """With `each`, fields are found only inside matches of those rules.

        A loop over a `possessive` class gives nothing back.
        """
        self._possessive = possessive
        self._rules, self._paths, self._each = rules, paths, each
        self._lengths, self._first = shortest_lengths(rules), first_values(rules)
        self._sizes = {part.size for part in parts_of(rules) if isinstance(part, Counted)}
        self._counting = solve(rules, False, _has_count)
        self._room, self._depth = _MOST_CHARACTERS, 0
        self._wanted: dict[tuple[str, PathState | None], tuple[bool, bool]] = {}
        self._continuations: list[_Continuation] = [
            (_Part(Reference(start), None if each else paths.start),)
        ]
        self._groups = count(1)
        self._exits: dict[int, Exit] = {}
        self._has_guards = False
        self._plain: dict[str, str] = {}
        """The pattern of each rule, where it has no groups."""

    def cut(self) -> Fragments:
        """Guards take time, so the start comes without them, and then again with them."""
        fragments = [self._fragment(rest) for rest in self._continuations]
        if len(fragments) == 1:  # With no cut, there is nothing to guard.
            return Fragments(fragments, [0])
        self._has_guards, self._room = True, _MOST_CHARACTERS
        guarded = self._fragment(self._continuations[0])
        if guarded == fragments[0]:
            return Fragments(fragments, [0])
        return Fragments([*fragments, guarded], [0, len(fragments)])

    def _fragment(self, rest: _Continuation) -> Fragment:
        self._groups, self._exits = count(1), {}
        return Fragment(self._onward(rest, []), self._exits)

    def _onward(self, rest: _Continuation, captures: list[Capture]) -> str:
        """The pattern from here to each exit."""
        with self._deeper():
            text = ""
            for index, item in enumerate(rest):
                after = rest[index + 1 :]
                if item is _CUT:
                    return text + self._lookahead(after) + self._exit(captures, None, after)
                if isinstance(item, _End):
                    text += self._group(item.uses, Reach.END, captures) + ")"
                elif self._needs(*item)[1]:
                    return text + self._across_cuts(item, after, captures)
                else:
                    text += self._whole(*item, captures)
            return text + r"\Z" + self._exit(captures, None, None)

    def _across_cuts(self, item: _Part, after: _Continuation, captures: list[Capture]) -> str:
        part, state = item
        match part:
            case Counted():
                return self._exit(captures, part, after)
            case Reference(key):
                inside, uses = self._enter(key, state)
                text = self._group(uses, Reach.START, captures) + ")" if uses else ""
                ends = (_End(uses),) if uses else ()
                body = _Part(self._rules[key].body, inside)
                return text + self._onward((body, *ends, *after), captures)
            case Concatenation(items):
                return self._onward((*(_Part(each, state) for each in items), *after), captures)
            case Alternation(items):
                ways = [(_Part(each, state), *after) for each in items]
                guards = [self._guard(way, ways[index + 1 :]) for index, way in enumerate(ways)]
                texts = (self._onward(way, list(captures)) for way in ways)
                return f"(?:{'|'.join(map(str.__add__, guards, texts))})"
            case Repetition(_, least, most):
                if max(least, most or 0) > _MOST_COUNTED_ITERATIONS:
                    raise GaveUpError(Reason.TOO_LARGE)
                others = repeat(part.item, max(least - 1, 0), most and most - 1)
                again = () if others == EMPTY else (_CUT, _Part(others, state))
                first = _Part(self._iteration(part), state)
                text = self._onward((first, *again, *after), list(captures))
                return text if least else f"(?:{text}|{self._onward(after, captures)})"
        raise GaveUpError(Reason.ANY_ORDER)

    def _whole(self, part: Core, state: PathState | None, captures: list[Capture] | None) -> str:
        """The pattern of a part with no cut in it. With no `captures`, it has no groups."""
        with self._deeper():
            match part:
                case Literal():
                    return self._spent(literal_pattern(part))
                case CharacterSet(ranges):
                    return self._spent(class_pattern(ranges))
                case Reference(key):
                    inside, uses = self._enter(key, state)
                    body = self._rules[key].body
                    if captures is None or not self._needs(part, state)[0]:
                        if key in self._plain:
                            return self._spent(self._plain[key])
                        return self._plain.setdefault(key, self._whole(body, None, None))
                    if not uses:
                        return self._whole(body, inside, captures)
                    opening = self._group(uses, Reach.WHOLE, captures)
                    return f"{opening}{self._whole(body, inside, captures)})"
                case Concatenation(items):
                    return "".join([self._whole(item, state, captures) for item in items])
                case Alternation(items):
                    texts = [self._whole(item, state, captures) for item in items]
                    return f"(?:{'|'.join(texts)})" if texts else NEVER
                case Repetition(_, least, most):
                    text = self._whole(item := self._iteration(part), state, captures)
                    if (
                        not isinstance(item, CharacterSet | Literal)
                        or len(sets := terminal_sets(item)) > 1
                    ):
                        return f"(?:{text}){quantifier(least, most)}"
                    is_possessive = (least, most) == (0, None) and sets[0] in self._possessive
                    return text + ("*+" if is_possessive else quantifier(least, most))
                case Permutation():
                    raise GaveUpError(Reason.ANY_ORDER)
            assert_never(part)

    def _iteration(self, loop: Repetition[Core]) -> Core:
        """`re` would take an empty iteration where the leftmost-greedy rule does not."""
        item = loop.item
        if shortest(item, self._lengths):
            return item
        while isinstance(item, Reference) and item.name not in self._paths.keys:
            if item.name in self._each or item.name in self._sizes:
                break
            item = self._rules[item.name].body
        is_option = (loop.min, loop.max) == (0, 1) and type(item) is Repetition
        if not is_option or not shortest(children(item)[0], self._lengths):
            raise GaveUpError(Reason.EMPTY_ITERATION)
        if isinstance(inner := children(item)[0], CharacterSet) and item == repeat(inner, 0, None):
            return sequence([inner, item])  # The proof may count on this loop being possessive.
        return without_option(item)

    def _guard(self, way: _Continuation, others: list[_Continuation]) -> str:
        """Where a later way may be the right one, look as far as a counted field, or the end.

        Only the first fragment has guards, and it runs once.
        """
        if not self._has_guards or _CUT in way:
            return ""
        first, _ = self._first_of(way)
        if not any(intersection(first, self._first_of(other)[0]) for other in others):
            return ""
        parts = [item.expression for item in way if type(item) is _Part]
        return f"(?={self._up_to_a_count(parts)})"

    def _up_to_a_count(self, parts: list[Core]) -> str:
        with self._deeper():
            text = ""
            for index, part in enumerate(parts):
                if not _has_count(part, self._counting):
                    text += self._whole(part, None, None)
                    continue
                after = parts[index + 1 :]
                match part:
                    case Reference(key):
                        text += self._up_to_a_count([self._rules[key].body, *after])
                    case Concatenation(items):
                        text += self._up_to_a_count([*items, *after])
                    case Alternation(items):
                        text += f"(?:{'|'.join([self._up_to_a_count([i, *after]) for i in items])})"
                return text
            return text + r"\Z"

    def _needs(self, part: Core, state: PathState | None) -> tuple[bool, bool]:
        """Whether a part has a group in it, and whether it has a cut."""
        with self._deeper():
            if isinstance(part, Reference):
                if (known := self._wanted.get((part.name, state))) is None:
                    inside, uses = self._enter(part.name, state)
                    has_group, has_cut = self._needs(self._rules[part.name].body, inside)
                    known = self._wanted[part.name, state] = has_group or bool(uses), has_cut
                return known
            inner = [self._needs(item, state) for item in children(part)]
            has_group = isinstance(part, Counted) or any(group for group, _ in inner)
            return has_group, (has_group and is_loop(part)) or any(cut for _, cut in inner)

    def _enter(self, key: str, state: PathState | None) -> tuple[PathState | None, tuple[Use, ...]]:
        uses = [Use(Role.SIZE, key)] if key in self._sizes else []
        if state is None and key in self._each:
            state, uses = self._paths.start, [*uses, Use(Role.RECORD)]
        inside, numbers = self._paths.move(state, key) if state else (None, ())
        return inside, (*uses, *(Use(Role.FIELD, number) for number in numbers))

    def _group(self, uses: tuple[Use, ...], reach: Reach, captures: list[Capture]) -> str:
        group = next(self._groups)
        captures += (Capture(group, use, reach) for use in uses)
        return "("

    def _exit(
        self, captures: list[Capture], run: Counted | None, rest: _Continuation | None
    ) -> str:
        if rest is not None and rest not in self._continuations:
            self._continuations.append(rest)
        fragment = None if rest is None else self._continuations.index(rest)
        self._exits[next(self._groups)] = Exit(tuple(captures), run, fragment)
        return self._spent("()")

    def _lookahead(self, rest: _Continuation) -> str:
        first, may_end = self._first_of(rest)
        ways = [*([class_pattern(first)] if first else []), *([r"\Z"] if may_end else [])]
        return self._spent(f"(?={'|'.join(ways)})")

    def _first_of(self, rest: _Continuation) -> tuple[Ranges, bool]:
        """The symbols that it can start with, and whether it can be empty."""
        firsts = []
        for part, _ in (item for item in rest if isinstance(item, _Part)):
            firsts.append(self._first(part))
            if shortest(part, self._lengths):
                return union(firsts), False
        return union(firsts), True

    def _spent(self, text: str) -> str:
        self._room -= len(text)
        if self._room < 0:
            raise GaveUpError(Reason.TOO_LARGE)
        return text

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise GaveUpError(Reason.TOO_LARGE)
        yield
        self._depth -= 1


_MOST_ELEMENTS = 3_000


def proved_fragments(grammar: CoreGrammar, query: Query, limits: Limits) -> Fragments:
    tags, start = tags_of(grammar.rules), grammar.start
    shown = {*query.visible, *tags.sizes}
    rules = grammar.merged(shown)
    if size_of(rules) > _MOST_ELEMENTS:
        raise GaveUpError(Reason.TOO_LARGE)

    def follow(rules: CoreRules) -> Follow:
        tagged = runs_as_tags(rules, tags)
        return Follow(Nfa(tagged, start, limits.input_size, tags.runs.values()))

    after = follow(rules)
    if (plain := with_plain_rules(rules, after, shown)) != rules:
        after = follow(rules := reached_from(plain, [start]))
    each = query.each.steps[0] if query.each else ()
    loops = possessive_loops(after)
    fragments = _FragmentCutter(rules, start, query.reader.paths, each, set(loops.values())).cut()
    if not backtracks_little(after.nfa, loops):
        raise GaveUpError(Reason.NOT_LINEAR)
    return fragments


Extractor = Callable[[Any], list[Any] | None]
"""The records of an input, or `None` at a dead end. That is no verdict."""
# A member is slow to look up on its class.
_RECORD, _SIZE, _START, _END = Role.RECORD, Role.SIZE, Reach.START, Reach.END


class FragmentMatcher:
    """Runs fragments on one type of input. Each is compiled when an input first comes to it."""

    def __init__(
        self, fragments: Fragments, query: Query, kind: type, *, gives_spans: bool
    ) -> None:
        """With `gives_spans`, it gives what `Paths.matches` would, in place of records."""
        (self._fragments, self._starts), self._reader, self._kind = fragments, query.reader, kind
        self._has_records, self._gives_spans = query.each is not None, gives_spans
        self._compiled: list[Any] = [None] * len(fragments.all)

    def extractor(self) -> Extractor:
        """Where one group holds each field, `re` does all the work."""
        exits = list(self._fragments[0].exits.values())
        captures = exits[0].captures
        labels, group_of = self._reader.labels, {each.use: each.group for each in captures}
        uses = [Use(Role.FIELD, number) for number in range(len(labels))]
        is_flat = len(self._fragments) == len(exits) == 1 and not self._reader.can_repeat
        if self._has_records or self._gives_spans or not is_flat or len(labels) < 2:
            return self.records
        if len(captures) != len(uses) or group_of.keys() != set(uses):
            return self.records
        match, groups = self._compile(0)[0], [group_of[use] for use in uses]
        return lambda data: (found := match(data)) and [dict(zip(labels, found.group(*groups)))]  # noqa: B905

    def records(self, data: str | bytes) -> list[Fields] | None:
        for start in self._starts:
            if (records := self._run(data, start)) is not None:
                return records
        return None

    def _run(self, data: str | bytes, fragment: int | None) -> list[Fields] | None:
        """Match fragment after fragment. The exit that each takes names the next."""
        found = _Found(data, self._reader, self._has_records, self._gives_spans)
        compiled, texts, pos = self._compiled, found.texts, 0
        while fragment is not None:
            match, exits = compiled[fragment] or self._compile(fragment)
            if not (matched := match(data, pos)):
                return None
            plain, others, run, stray, fragment = exits[matched.lastindex]
            for group, number in plain:
                if (text := matched[group]) is not None:
                    texts[number].append(text)
            if others:
                texts = found.add(matched, others)
            pos = matched.end()
            if run and (digits := found.sizes.get(run.size)):
                del digits[:-1]
                start, pos = pos, pos + count_of(digits[0], run.base)
                if pos > len(data) or (stray and stray.search(data, start, pos)):
                    return None
        return texts[0] if self._gives_spans else list(map(self._reader.shaped, found.records))

    def _compile(self, number: int) -> Any:
        pattern, exits = self._fragments[number]
        is_text = self._kind is str
        table: dict[int, tuple[Any, ...]] = {}
        for group, (captures, run, fragment) in exits.items():
            # Most captures are whole fields, and these have a quicker loop.
            plain = [] if self._gives_spans else _plain_fields(captures)
            others = _nested([each for each in captures if each not in plain])
            quick = [(each.group, each.use.which) for each in plain]
            table[group] = quick, others, run, run and stray_symbol(run, is_text), fragment
        self._compiled[number] = re.compile(pattern if is_text else pattern.encode()).match, table
        return self._compiled[number]


class _Found:
    """What the groups have held so far."""

    __slots__ = ("_data", "_gives_spans", "_opened", "_reader", "records", "sizes", "texts")

    def __init__(
        self, data: Content, reader: FieldReader, has_records: bool, gives_spans: bool
    ) -> None:
        self._data, self._reader, self._gives_spans = data, reader, gives_spans
        self.texts = reader.no_texts()
        """For each field, its matches in the record that is under way."""
        self.records = [] if has_records else [self.texts]
        self.sizes: dict[Any, list[Any]] = {}
        self._opened: list[tuple[int, int]] = []
        """The matches that cross a cut: where each starts, and its index in its list."""

    def add(self, matched: re.Match[Any], captures: list[Any]) -> list[list[Any]]:
        for group, (role, which), reach in captures:
            start, end = matched.span(group)
            if start < 0:
                continue
            if role is _RECORD:
                if reach is not _END:
                    self.texts = self._reader.no_texts()
                    self.records.append(self.texts)
                continue
            is_span = self._gives_spans and role is not _SIZE
            if role is _SIZE:
                matches = self.sizes.setdefault(which, [])
            else:
                matches = self.texts[0 if is_span else which]
            if reach is _END:
                start, index = self._opened.pop()
            else:
                index = len(matches)
                matches.append(None)
                if reach is _START:
                    self._opened.append((start, index))
            matches[index] = (start, end, which) if is_span else self._data[start:end]
        return self.texts


def _plain_fields(captures: tuple[Capture, ...]) -> list[Capture]:
    """The whole matches of fields whose order among the other captures does not matter."""
    if any(each.use.role is _RECORD for each in captures):
        return []
    parted = {each.use for each in captures if each.reach is not Reach.WHOLE}
    return [each for each in captures if each.use.role is Role.FIELD and each.use not in parted]


def _nested(captures: list[Capture]) -> list[Capture]:
    """The uses of one group end in the opposite order to that in which they start."""
    ranks = {each: -n if each.reach is Reach.END else n for n, each in enumerate(captures)}
    return sorted(captures, key=lambda each: (each.group, ranks[each]))
