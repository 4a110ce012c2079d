"""Builds a message from the values of its fields.

It places one value after another. After each, it keeps only the best few drafts, so its time is
linear in the number of values. A draft that has no place left for some value is dropped.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.lower import lower
from abnf_lark.read.abnf import CORE_NAMES
from abnf_lark.text import listing, shortened, suggestion
from abnf_lark.values.paths import PathState
from abnf_lark.values.selectors import Field
from abnf_lark.writing.filler import Filler
from abnf_lark.writing.folding import Folder
from abnf_lark.writing.layout import Layout, Placement, Rest
from abnf_lark.writing.locating import Locator, joined, mismatch, of_kind, shown
from abnf_lark.writing.sending import Sender

_DRAFTS, _FEWEST_DRAFTS, _MOST_DRAFTS = 2_000, 8, 64
"""How many drafts are kept in all, and how few and how many after each value."""
_MOST_CHECKED = 6
_MOST_LISTED = 6


class _Draft(NamedTuple):
    """The start of a message. Its last filler, and then its last value, follow `before`."""

    needs: int
    length: int
    """Of all its filler."""
    placed: tuple[int, ...]
    """How many values of each field it has."""
    rest: Rest | None
    before: "_Draft | None" = None
    filler: Filler = Filler()
    field: int | None = None

    def parts(self) -> list["_Draft"]:
        parts, draft = [], self
        while draft.before:
            parts.append(draft)
            draft = draft.before
        return parts[::-1]


class Builder:
    """Builds messages from the values of one set of fields."""

    def __init__(self, recognizer: Recognizer, sender: Sender, fields: Mapping[str, Field]) -> None:
        spec = self.spec = recognizer.spec
        self.fields, self.labels = list(fields.values()), list(fields)
        self.locator = Locator(recognizer, fields)
        self.sender, self.readers = sender, sender.readers
        self.folder = Folder(recognizer)
        self.has_counts = recognizer.strict.engine.counts
        self.grammar = lower(self.readers.rules, spec.start, alphabet=spec.alphabet)
        self.layout = Layout(
            self.grammar.rules, spec.start, self.locator.query.reader.paths, spec.limits
        )

    def build(self, values: Mapping[str, Any], key: Key | None) -> Any:
        if unknown := [name for name in values if name not in self.labels]:
            hint = (
                suggestion(unknown[0], self.labels) or f"; there are {listing(self.labels, 'and')}"
            )
            raise WriteError(f"`{unknown[0]}` is not a field of this parser{hint}", unknown[0])
        return _Message(
            self, [self._as_list(label, values.get(label)) for label in self.labels], key
        ).text()

    def _as_list(self, label: str, value: Any) -> list[Any]:
        is_list = label in self.locator.query.reader.lists and isinstance(value, list | tuple)
        return list(value) if is_list else [] if value is None else [value]


class _Message:
    """One call of `build`."""

    def __init__(self, builder: Builder, values: list[list[Any]], key: Key | None) -> None:
        self._builder, self._labels, self._layout = builder, builder.labels, builder.layout
        self._paths = builder.locator.query.reader.paths
        first = next((each[0] for each in values if each), "")
        self._kind: type = str if isinstance(first, str) or not hasattr(first, "hex") else bytes
        if not builder.spec.alphabet.plain_types:
            self._kind = list
        self._values = [
            [of_kind(self._kind, value, label) for value in each]
            for label, each in zip(self._labels, values, strict=True)
        ]
        self._counts = tuple(map(len, values))
        # Filler is the names of objects, which the user's `key` need not take.
        self._key: Key | None = key and (lambda item: item if isinstance(item, str) else key(item))
        self._inner_matches = cache(self._find_inner_matches)

    def text(self) -> Any:
        refusals = []
        for is_spaced in (False, True):  # With nothing between them, two values may run together.
            drafts, _ = self._drafts(is_spaced=is_spaced, may_need=False)
            for draft in drafts[:_MOST_CHECKED]:
                try:
                    return self._checked(draft)
                except WriteError as refusal:
                    refusals.append(refusal)
            if not drafts:
                raise self._diagnosis()
        raise refusals[0]

    def _drafts(self, *, is_spaced: bool, may_need: bool) -> tuple[list[_Draft], _Draft]:
        """The finished ones, the shortest first, and the one that came furthest."""
        total = sum(self._counts)
        width = min(max(_DRAFTS // (total + 1), _FEWEST_DRAFTS), _MOST_DRAFTS)
        furthest = _Draft(0, 0, (0,) * len(self._counts), self._layout.first)
        waiting: dict[int, dict[Any, _Draft]] = defaultdict(dict, {0: {None: furthest}})
        finished = []
        for count in range(total + 1):
            drafts = sorted(waiting.pop(count, {}).values(), key=self._rank)[:width]
            furthest = drafts[0] if drafts else furthest
            for draft in (each for each in drafts if each.needs <= furthest.needs + 1):
                for longer in self._continued(draft, is_spaced, may_need):
                    if longer.field is None:
                        finished.append(longer)
                        continue
                    rivals, place = waiting[sum(longer.placed)], (longer.rest, longer.placed)
                    if place not in rivals or longer[:2] < rivals[place][:2]:
                        rivals[place] = longer
        return sorted(finished, key=self._rank), furthest

    def _rank(self, draft: _Draft) -> tuple[float, ...]:
        """Of two that are as short, the one that has taken from the lists more evenly is first."""
        shares = (
            placed / count
            for placed, count in zip(draft.placed, self._counts, strict=True)
            if count
        )
        return (
            draft.needs,
            draft.length + (draft.rest.length if draft.rest else 0),
            sum(s * s for s in shares),
        )

    def _continued(self, draft: _Draft, is_spaced: bool, may_need: bool) -> Iterator[_Draft]:
        for step in self._layout.steps(draft.rest):
            filler = step.filler
            if filler.needs and not may_need:
                break
            needs, length = draft.needs + len(filler.needs), draft.length + len(filler.text)
            if step.key is None:
                if draft.placed == self._counts:
                    yield _Draft(needs, length, draft.placed, None, draft, filler)
            elif placing := self._placing(step, step.key, draft.placed):
                if is_spaced and draft.before and not filler.text:
                    length += 2
                yield _Draft(needs, length, placing[1], step.after, draft, filler, placing[0])

    def _placing(
        self, step: Placement, key: str, placed: tuple[int, ...]
    ) -> tuple[int, tuple[int, ...]] | None:
        """The field whose next value can stand there, and what is placed after that."""
        numbers, counts = self._paths.move(step.state, key).found, self._counts
        field = next((number for number in numbers if placed[number] < counts[number]), None)
        if (
            field is None
            or (inner := self._inner_matches(key, step.state, field, placed[field])) is None
        ):
            return None
        after = list(placed)
        for number in inner:
            after[number] = min(after[number] + 1, counts[number])
        room = step.after.fields if step.after else 0
        if any(
            done < counts[number] and not room >> number & 1 for number, done in enumerate(after)
        ):
            return None
        return field, tuple(after)

    def _find_inner_matches(
        self, key: str, state: PathState, field: int, index: int
    ) -> list[int] | None:
        """The fields that a value brings with it as a match of that rule, unless it is none."""
        reader, value = self._builder.readers[key], self._values[field][index]
        if not reader.matches(value, self._key):
            return None
        if cause := self._builder.sender.misread(key, value, self._key):
            raise self._refusal(field, index, cause)
        if not self._layout.fields_inside(key, state):
            return list(self._paths.move(state, key).found)
        visible = self._builder.locator.query.visible.intersection(reader.spec.tolerant_rules)
        events = reader.matching(value, self._key).derivation(visible)
        return [number for _, _, number in self._paths.matches(events, state)]

    def _checked(self, draft: _Draft) -> Any:
        fragments, places, length = [], [], 0
        for part in draft.parts():
            fragments.append(self._spelt(part.filler.text))
            length += len(fragments[-1])
            if part.before and (field := part.field) is not None:
                places.append((length, field, index := part.before.placed[field]))
                fragments.append(self._values[field][index])
                length += len(fragments[-1])
        text = joined(self._kind, fragments)
        try:
            source, matches, failures = self._builder.locator.locate(text, self._key)
        except ParseError as error:
            before = [place for place in places if place[0] <= error.pos] or places[:1]
            cause = mismatch(error, self._builder.has_counts)
            raise self._refusal(*before[-1][1:], cause) if before else WriteError(cause) from None
        read: list[list[Any]] = [[] for _ in self._values]
        for start, end, number in matches:
            read[number].append(source.data[start:end])
        for number, field_ in enumerate(self._builder.fields):
            texts = read[number][: 1 if field_.is_first else None]
            for index, (given, found) in enumerate(zip_longest(self._values[number], texts)):
                if given is None or found is None or joined(self._kind, [given]) != found:
                    what = "absent" if found is None else shown(found)
                    raise self._refusal(number, index, f"it would be read back as {what}")
        if defects := [*failures, *source.repairs]:
            raise WriteError(f"the message would have a defect: {defects[0].message}")
        spans = [(pos, pos + len(self._values[field][index])) for pos, field, index in places]
        folded = self._builder.folder.folded(text, spans)
        if folded.objection:
            raise self._refusal(*places[folded.culprit][1:], folded.objection)
        return folded.text

    def _spelt(self, values: str) -> Any:
        if self._kind is bytes:  # What is no octet fails the check.
            return values.encode("latin-1", "replace")
        return self._builder.spec.alphabet.data(values)

    def _diagnosis(self) -> WriteError:
        """Why no draft was finished."""
        builder = self._builder
        for number, field in enumerate(builder.fields):
            readers = [
                builder.readers[key] for key in field.steps[-1] if key in builder.grammar.rules
            ]
            for index, value in enumerate(self._values[number]):
                if readers and not any(reader.matches(value, self._key) for reader in readers):
                    errors = filter(None, (each.rejection_of(value, self._key) for each in readers))
                    error = max(errors, key=lambda error: error.pos)
                    return self._refusal(number, index, f"at index {error.pos}, {error.message}")
        drafts, furthest = self._drafts(is_spaced=False, may_need=True)
        if drafts:
            return _missing(
                [need for part in drafts[0].parts() for need in part.filler.needs], builder
            )
        left = [n for n, count in enumerate(self._counts) if furthest.placed[n] < count]
        if not left:
            return WriteError(f"`{builder.spec.name}` has no message with those values")
        due = {
            n
            for step in self._layout.steps(furthest.rest)
            if step.key and not step.filler.needs
            for n in self._paths.move(step.state, step.key).found
        }
        number = min(
            left, key=lambda number: (self._has_place(number, furthest), number not in due)
        )
        cause = f"`{builder.spec.name}` has no place for it beside the other values"
        return self._refusal(number, furthest.placed[number], cause)

    def _has_place(self, number: int, draft: _Draft) -> bool:
        return bool(draft.rest and draft.rest.fields >> number & 1)

    def _refusal(self, field: int, index: int, cause: str) -> WriteError:
        label, values = self._labels[field], self._values[field]
        is_list = label in self._builder.locator.query.reader.lists
        name = f"`{label}`[{index}]" if is_list else f"`{label}`"
        value = shown(values[index]) if index < len(values) else "absent"
        return WriteError(f"{name} cannot be {value}: {cause}", label)


def _missing(needs: list[tuple[str, ...]], builder: Builder) -> WriteError:
    def named(rules: tuple[str, ...]) -> str:
        if not rules:
            return f"a rule around a range in `{builder.spec.name}`"
        inner = [f"`{name}`" for name in rules[1:] if name.lower() not in CORE_NAMES]
        return f"`{rules[0]}`" + (f" (for its {inner[0]})" if inner else "")

    names = listing(shortened(list(dict.fromkeys(map(named, needs))), _MOST_LISTED), "and")
    first = next((rules[0] for rules in needs if rules), None)
    kept = {
        builder.grammar.rules[k].node_name
        for f in builder.fields
        for k in f.steps[-1]
        if k in builder.grammar.rules
    }
    is_kept = not builder.spec.keep or all(rules and rules[0] in kept for rules in needs)
    advice = "" if is_kept else "; add what is missing to keep"
    return WriteError(f"a value has to be supplied for {names}{advice}", first)
