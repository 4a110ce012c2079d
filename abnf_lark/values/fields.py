"""Fields are the texts of the kept rules, in a shape that only the grammar decides."""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from abnf_lark import costs
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.building import Failure, ValueBuilder
from abnf_lark.values.decoders import Decoder
from abnf_lark.values.events import Derivation, node_count
from abnf_lark.values.paths import Field, Paths, PathState

Fields = dict[str, Any]


class FieldReader:
    def __init__(
        self,
        keep: Mapping[str, Field],
        omitted: Collection[str],
        decoders: Mapping[str, Decoder] | None,
        grammars: Iterable[CoreRules],
        within: Collection[str],
    ) -> None:
        """A field is a list if one match of a rule in `within` can hold it twice.

        Of the `grammars`, the first that can hold it at all decides that.
        """
        self.paths = Paths(list(keep.values()), omitted)
        self._decoders = decoders
        most = [0] * len(keep)
        for rules in grammars:
            counts = self.paths.most_matches(rules, within)
            if all(most := [old or new for old, new in zip(most, counts, strict=True)]):
                break
        self._shape = [
            (label, count > 1 and not field.is_first)
            for (label, field), count in zip(keep.items(), most, strict=True)
        ]
        self.labels = list(keep)
        self.lists = {label for label, is_list in self._shape if is_list}
        self.can_repeat = 2 in most
        self.is_slices = not omitted and decoders is None
        """Whether each value is just a slice of the input."""

    def read(self, events: Derivation, data: Any, failures: list[Failure]) -> Fields:
        """What cannot be decoded is added to `failures`."""
        found = self.no_texts()
        if self.is_slices:
            self._find_slices(events, data, found)
        else:
            self._find_values(
                events, values := ValueBuilder(data, self._decoders is not None), found
            )
            failures += values.failures
        return self.shaped(found)

    def no_texts(self) -> list[list[Any]]:
        """A list for each field's matches."""
        return [[] for _ in self._shape]

    def shaped(self, found: list[list[Any]]) -> Fields:
        return {
            label: texts if is_list else texts[0] if texts else None
            for (label, is_list), texts in zip(self._shape, found, strict=True)
        }

    def _find_slices(self, events: Derivation, data: Any, found: list[list[Any]]) -> None:
        """`_find_values` would do, but most calls come here, and it would double their time."""
        state: Any = self.paths.start
        opened: list[tuple[Any, int, list[tuple[list[Any], int]]]] = []
        for pos, marks in events:
            for mark in marks:
                if mark.opens:
                    inside, numbers = state.moves.get(mark.key) or self.paths.move(state, mark.key)
                    opened.append((state, pos, slots := []))
                    state = inside
                    for number in numbers:  # An outer match comes before those inside it.
                        slots.append((texts := found[number], len(texts)))
                        texts.append(None)
                else:
                    state, start, slots = opened.pop()
                    for texts, index in slots:
                        texts[index] = data[start:pos]

    def _find_values(
        self, events: Derivation, values: ValueBuilder, found: list[list[Any]]
    ) -> None:
        decoders = self._decoders or {}
        state: PathState | None = self.paths.start
        opened: list[tuple[PathState | None, int, list[tuple[int, int]], Any]] = []
        open_fields = 0
        for pos, marks in events:
            for mark in marks:
                if mark.opens:
                    inside, numbers = self.paths.move(state, mark.key) if state else (None, ())
                    slots = [(number, len(found[number])) for number in numbers]
                    for number in numbers:
                        found[number].append(None)
                    open_fields += len(numbers)
                    opened.append((state, pos, slots, values.mark() if open_fields else None))
                    state = inside
                    continue
                inside, (state, start, slots, since) = state, opened.pop()
                if state and open_fields:
                    if not inside:
                        values.omit(start, pos)
                    elif mark.key in decoders:
                        values.decode(start, pos, since, mark.name, decoders[mark.key])
                    for number, index in slots:
                        found[number][index] = values.value(start, pos, since)
                    open_fields -= len(slots)


@dataclass(frozen=True, eq=False)
class Query:
    """What is to be read off a derivation."""

    visible: frozenset[str]
    """The rules that have to show in it."""
    reader: FieldReader
    each: tuple[str, ...] | None
    """The rules that make a record, unless the whole input is one."""
    faults: Mapping[str, str]
    """The message of each error production that is to be reported."""


def outermost(
    events: Derivation, keys: Container[str], omitted: Container[str]
) -> Iterator[Derivation]:
    """The events of each match of those rules that is inside no other, and no omitted one."""
    inside: Derivation = []
    depth = hidden = 0
    for pos, marks in events:
        first = 0
        for index, mark in enumerate(marks):
            if mark.key in omitted:
                hidden += 1 if mark.opens else -1
            elif mark.key in keys and not hidden:
                first = index if mark.opens and not depth else first
                depth += 1 if mark.opens else -1
                if not depth:
                    yield [*inside, (pos, marks[first : index + 1])]
                    inside = []
        if depth:
            inside.append((pos, marks[first:]))


def fields_size(events: Derivation) -> int:
    """The bytes that they will hold. Each text is a copy, so nested ones can outgrow the input."""
    texts = sum(-pos if mark.opens else pos for pos, marks in events for mark in marks)
    fields = (costs.FIELD_BYTES + costs.TEXT_BYTES) * node_count(events)
    return (costs.EVENT_BYTES + costs.POSITION_OBJECT_BYTES) * len(events) + fields + texts
