"""Cuts rules that do not nest into pieces, and writes a pattern for each.

A group remembers only its last match, and `re` cannot count. So a piece ends after each iteration
that holds a field, and before each counted field. An empty group at each exit names the next piece.

Within a piece, `re` passes over only the paths that cannot reach an exit. So if the last piece
reaches the end of the input, the path that was taken is the leftmost-greedy derivation.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum, auto
from itertools import count
from typing import NamedTuple, TypeAlias, assert_never

from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.model.algebra import EMPTY, repeat, sequence, without_option
from abnf_lark.model.analysis import first_values, parts_of, shortest, shortest_lengths, solve
from abnf_lark.model.characters import intersection, terminal_sets, union
from abnf_lark.model.expressions import (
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
)
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import children, is_loop
from abnf_lark.notation.regex import NEVER, class_pattern, literal_pattern, quantifier
from abnf_lark.values.paths import Paths, PathState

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
    field: Counted | None
    """What comes before the next piece."""
    piece: int | None
    """`None` at the end of the input."""


class Piece(NamedTuple):
    pattern: str
    exits: dict[int, Exit]
    """By the number of the group that marks each."""


class Pieces(NamedTuple):
    all: list[Piece]
    starts: list[int]
    """Those to begin with, in turn."""


class _Part(NamedTuple):
    expression: Core
    state: PathState | None
    """`None` outside the records, and wherever no field is wanted."""


class _End(NamedTuple):
    uses: tuple[Use, ...]


_CUT = _End(())
_Rest: TypeAlias = tuple[_Part | _End, ...]
"""All that is still to be matched."""


def _has_count(part: Core, known: Mapping[str, bool]) -> bool:
    if isinstance(part, Reference):
        return known[part.name]
    return isinstance(part, Counted) or any(_has_count(item, known) for item in children(part))


class Cutter:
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
        self._rests: list[_Rest] = [(_Part(Reference(start), None if each else paths.start),)]
        self._groups = count(1)
        self._exits: dict[int, Exit] = {}
        self._has_guards = False
        self._plain: dict[str, str] = {}
        """The pattern of each rule, where it has no groups."""

    def cut(self) -> Pieces:
        """Guards take time, so the start comes without them, and then again with them."""
        pieces = [self._piece(rest) for rest in self._rests]
        if len(pieces) == 1:  # With no cut, there is nothing to guard.
            return Pieces(pieces, [0])
        self._has_guards, self._room = True, _MOST_CHARACTERS
        guarded = self._piece(self._rests[0])
        if guarded == pieces[0]:
            return Pieces(pieces, [0])
        return Pieces([*pieces, guarded], [0, len(pieces)])

    def _piece(self, rest: _Rest) -> Piece:
        self._groups, self._exits = count(1), {}
        return Piece(self._onward(rest, []), self._exits)

    def _onward(self, rest: _Rest, captures: list[Capture]) -> str:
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

    def _across_cuts(self, item: _Part, after: _Rest, captures: list[Capture]) -> str:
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

    def _guard(self, way: _Rest, others: list[_Rest]) -> str:
        """Where a later way may be the right one, look as far as a counted field, or the end.

        Only the first piece has guards, and it runs once.
        """
        if not self._has_guards or _CUT in way:
            return ""
        first, _ = self._first_of(way)
        if not any(intersection(first, self._first_of(other)[0]) for other in others):
            return ""
        return (
            f"(?={self._up_to_a_count([item.expression for item in way if type(item) is _Part])})"
        )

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

    def _exit(self, captures: list[Capture], field: Counted | None, rest: _Rest | None) -> str:
        if rest is not None and rest not in self._rests:
            self._rests.append(rest)
        piece = None if rest is None else self._rests.index(rest)
        self._exits[next(self._groups)] = Exit(tuple(captures), field, piece)
        return self._spent("()")

    def _lookahead(self, rest: _Rest) -> str:
        first, may_end = self._first_of(rest)
        ways = [*([class_pattern(first)] if first else []), *([r"\Z"] if may_end else [])]
        return self._spent(f"(?={'|'.join(ways)})")

    def _first_of(self, rest: _Rest) -> tuple[Ranges, bool]:
        """The values that it can start with, and whether it can be empty."""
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
