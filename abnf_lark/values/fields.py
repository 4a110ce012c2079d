"""Fields are the texts of the kept rules, in a shape that only the grammar decides."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from abnf_lark.limits import EVENT_BYTES, FIELD_BYTES, POSITION_OBJECT_BYTES, TEXT_BYTES
from abnf_lark.model.expressions import Core, Reference, choice
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.decoding import Decoding, Values
from abnf_lark.values.events import Bare, Derivation, Event, node_count
from abnf_lark.values.selectors import Selector, Step

Fields = dict[str, Any]
Grammars = Callable[[], Iterator[CoreRules]]


class FieldReader:
    """Reads one record: the fields of a whole input, of a match of `each`, or of some braces."""

    def __init__(
        self,
        keep: Mapping[str, Selector],
        decoding: Decoding,
        grammars: Grammars,
        within: Step,
        *,
        is_in_braces: bool = False,
    ) -> None:
        """A field is a list if one match of a rule in `within` can hold it twice.

        Of the `grammars`, the first that can hold it at all decides that.
        """
        self.fields = list(keep.values())
        self.paths = decoding.paths_of(self.fields)
        most = [0] * len(keep)
        for rules in grammars():
            keys = [key for key in within if key in rules]
            roots: list[Core] = [rules[k].body if is_in_braces else Reference(k) for k in keys]
            counts = self.paths.most_matches(rules, choice(roots))
            if all(most := [old or new for old, new in zip(most, counts, strict=True)]):
                break
        self._shape = [
            (label, field.is_flat or (count > 1 and not field.is_first))
            for (label, field), count in zip(keep.items(), most, strict=True)
        ]
        self._braces = {
            number: FieldReader(dict(parts), decoding, grammars, steps[-1], is_in_braces=True)
            for number, (steps, _, _, parts, _) in enumerate(self.fields)
            if parts is not None
        }
        self.labels = list(keep)
        self.lists = {label for label, is_list in self._shape if is_list}
        self.can_repeat = 2 in most
        self.absent = [label for label, count in zip(keep, most, strict=True) if not count]
        """The fields that can never be found."""

    def read(self, nodes: Sequence[Bare], values: Values) -> Fields:
        found, shape = self.no_texts(), self._shape
        for number, node in self.paths.select(nodes, values.holds):
            if shape[number][1] or not found[number]:
                braces = self._braces.get(number)
                value: Any = braces.read(node.children, values) if braces else values.of(node)
                is_joined = self.fields[number].is_flat and isinstance(value, list)
                found[number] += value if is_joined else [value]
        return self.shaped(found)

    def picked(self, nodes: Sequence[Bare], values: Values) -> Iterator[Bare]:
        """The matches whose values `read` gives."""
        found = set()
        for number, node in self.paths.select(nodes, values.holds):
            if number not in found or not self.fields[number].is_first:
                found.add(number)
                yield node
                if braces := self._braces.get(number):
                    yield from braces.picked(node.children, values)

    def no_texts(self) -> list[list[Any]]:
        """A list for each field's matches."""
        return [[] for _ in self._shape]

    def shaped(self, found: list[list[Any]]) -> Fields:
        return {
            label: texts if is_list else texts[0] if texts else None
            for (label, is_list), texts in zip(self._shape, found, strict=True)
        }

    def slices(self, events: Iterable[Event], data: Any) -> Fields:
        """What `read` gives if each field is a plain path to slices, in half the time."""
        found = self.no_texts()
        for start, end, number in self.paths.matches(events, self.paths.start):
            found[number].append(data[start:end])
        return self.shaped(found)


@dataclass(frozen=True, eq=False)
class Query:
    """What is to be read off a derivation."""

    visible: frozenset[str]
    """The rules that have to show in it."""
    reader: FieldReader
    decoding: Decoding
    each: Selector | None
    """What makes a record, unless the whole input is one."""
    is_slices: bool
    """Whether each value is a slice of the input, found by the names of rules alone."""
    faults: Mapping[str, str]
    """The message of each error production that is to be reported."""


def outermost(events: Iterable[Event], keys: Container[str]) -> Iterator[Derivation]:
    """The events of each match of those rules that is inside no other."""
    inside: Derivation = []
    depth = 0
    for pos, marks in events:
        first = 0
        for index, mark in enumerate(marks):
            if mark.key in keys:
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
    fields = (FIELD_BYTES + TEXT_BYTES) * node_count(events)
    return (EVENT_BYTES + POSITION_OBJECT_BYTES) * len(events) + fields + texts
