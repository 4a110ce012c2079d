"""The ways in which a match can begin, by preference: partial derivatives (Antimirov, 1996)."""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

from abnf_lark.engine.derivation.marking import Brackets
from abnf_lark.engine.one_pass.parts import INVALID, Part, Parts
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.values.events import Mark

_MOST_WAYS = 3_000


class Way(NamedTuple):
    values: int
    """Those that it can read. The empty match has none."""
    marks: tuple[Mark, ...] = ()
    is_invalid: bool = False
    parts: tuple[Part, ...] = ()
    """What is left to match after the value, the last first."""


class Ways:
    def __init__(
        self, parts: Parts, brackets: Mapping[str, Brackets], stacked: Container[str] = ()
    ) -> None:
        self.parts, self._brackets, self._stacked = parts, brackets, stacked
        self.returns: set[Part] = set()
        """The parts that end the calls of the `stacked` rules."""
        self.known: dict[Part, list[Way]] = {}

    def of(self, part: Part, depth: int = 0) -> list[Way]:
        if part in self.known:
            return self.known[part]
        if part.reads:
            return [Way(part.reads)]
        self.parts.check_depth(depth)  # Left recursion ends here.
        choices, is_optional, key = self.parts.unfolded(part)
        ways: list[Way] = []
        for first, rest in choices:
            own = self.of(first, depth + 1)
            own = [way for way in own if way.values] if is_optional else own
            ways += self._joined(own, rest, depth + 1) if rest else own
        ways += [Way(0)] if is_optional else []
        return self.known.setdefault(part, self._marked(key, ways) if key else _distinct(ways))

    def _joined(self, ways: list[Way], rest: Part, depth: int) -> Iterator[Way]:
        for values, marks, is_invalid, parts in ways:
            if values:
                yield Way(values, marks, is_invalid, (rest, *parts))
            elif marks or is_invalid:
                for way in self.of(rest, depth):
                    yield Way(
                        way.values, marks + way.marks, is_invalid or way.is_invalid, way.parts
                    )
            else:
                yield from self.of(rest, depth)

    def _marked(self, key: str, ways: list[Way]) -> list[Way]:
        if self.parts.flags.get(key, 0) & INVALID:
            ways = [way._replace(is_invalid=True) for way in ways]
        brackets = self._brackets.get(key, ())
        if not brackets and key not in self._stacked:
            return ways
        opening, closing = brackets[:1], brackets[1:]
        self.known[end := Part()] = [Way(0, closing)]
        if key in self._stacked:
            self.returns.add(end)
        return [
            Way(values, opening + marks, is_invalid, (end, *parts))
            if values
            else Way(0, opening + marks + closing, is_invalid)
            for values, marks, is_invalid, parts in ways
        ]


def _distinct(ways: Iterable[Way]) -> list[Way]:
    """Neighbours that differ only in their values become one, as the letters of a class do."""
    kept: list[Way] = []
    seen = set()
    for way in ways:
        if way.values and kept and (last := kept[-1]).values and last[1:] == way[1:]:
            kept[-1] = Way(last.values | way.values, *way[1:])
        elif (outcome := (way.values, way.is_invalid, way.parts)) not in seen:
            seen.add(outcome)
            kept.append(way)
    if len(kept) > _MOST_WAYS:
        raise GaveUpError(Reason.TOO_MANY_WAYS)
    return kept
