"""Builds a message from the values of its fields, by a beam search.

*Filler* is the shortest text for a part that holds no field, such as the `://` of a URI. The search
places one value after another, each after some filler. It keeps only the best few drafts, so its
time is linear in the number of values. A draft with no place left for some value is dropped.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from heapq import heappop, heappush
from itertools import count, zip_longest
from typing import Any, NamedTuple, assert_never

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.limits import Limits
from abnf_lark.lower import lower
from abnf_lark.lower.recursion import left_recursion_as_loops
from abnf_lark.model.analysis import (
    left_recursive_groups,
    recursive,
    shortest,
    shortest_lengths,
    uses,
)
from abnf_lark.model.characters import is_subset
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
    repeat,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRules, Origin
from abnf_lark.model.traversal import children, references
from abnf_lark.read.abnf import CORE_NAMES
from abnf_lark.text.display import listing, shortened, suggestion
from abnf_lark.values.selectors import Paths, PathState, Selector
from abnf_lark.writing.checking import Folder, Locator, Sender, joined, mismatch, of_kind, shown

_SPACE = ((0x20, 0x20),)
_LONGEST = 100_000


class Filler(NamedTuple):
    text: str = ""
    needs: tuple[tuple[str, ...], ...] = ()
    """For each value that only the user can choose, the rules around it, the outermost first."""
    is_range: bool = False
    """Whether it is one value out of several."""

    @property
    def cost(self) -> tuple[int, int]:
        return len(self.needs), len(self.text)


Fillers = Mapping[str, Filler | None]


def fillers_of(rules: CoreRules) -> Fillers:
    """`None` for a rule whose shortest text is too long to write.

    Unlike `shortest_text`, this prefers a longer text to one with a value that has to be picked.
    """
    known: dict[str, Filler | None] = dict.fromkeys(rules)
    for group in components(uses(rules)):
        for _ in range(len(group) + 1):  # A shortest text has no rule inside itself.
            before = [known[key] for key in group]
            for key in reversed(group):
                found, best = filler_of(rules[key].body, rules, known), known[key]
                known[key] = found if found and (not best or found.cost < best.cost) else best
            if before == [known[key] for key in group]:
                break
    return known


def filler_of(part: Core, rules: CoreRules, known: Fillers) -> Filler | None:
    inner = [filler_of(item, rules, known) for item in children(part)]
    usable = list(filter(None, inner))
    match part:
        case Reference(key):
            if not (filler := known[key]) or rules[key].origin is Origin.HELPER:
                return filler
            return filler._replace(
                needs=((rules[key].node_name, *filler.needs[0]),) if filler.needs else ()
            )
        case Literal(values):
            return Filler("".join(map(chr, values)))
        case CharacterSet(ranges):
            first = chr(ranges[0][0])
            if ranges == ((ord(first), ord(first)),):
                return Filler(first)
            return (
                Filler(" ", (), True) if is_subset(_SPACE, ranges) else Filler(first, ((),), True)
            )
        case Alternation():
            return _cheapest(usable)
        case Repetition(min=0):
            return Filler()
        case Repetition() | Concatenation() | Permutation():
            count = part.min if isinstance(part, Repetition) else 1
            if len(usable) < len(inner) or count * sum(len(f.text) for f in usable) > _LONGEST:
                return None
            text = "".join(filler.text for filler in usable) * count
            return Filler(text, tuple(need for filler in usable for need in filler.needs))
    assert_never(part)


def _cheapest(options: list[Filler]) -> Filler | None:
    """Beside a range, single characters are more of its values: `"!" / ALPHA` is a range."""
    if any(option.is_range for option in options):
        options = [
            Filler(text, () if text == " " else needs or ((),), True)
            if len(text) == 1
            else Filler(text, needs)
            for text, needs, _ in options
        ]
    return min(options, key=lambda option: option.cost, default=None)


_MOST_TRIED = 5_000
_MOST_NESTED = 2
"""Rules that nest have endless ways on. One search follows each recursive call so often."""


class Continuation:
    """All that is still to be written: a part, and then the rest after it. Equal ones are one."""

    __slots__ = ("after", "done", "fields", "length", "part", "state", "steps")

    def __init__(
        self, part: Core, state: PathState, done: int, after: "Continuation | None"
    ) -> None:
        self.part, self.state, self.after = part, state, after
        self.done = done
        """The iterations so far, if the part is a repetition."""
        self.fields = 0
        """A bit for each field that it can hold."""
        self.length = 0.0
        """That of its shortest text."""
        self.steps: list[Placement] | None = None


class Placement(NamedTuple):
    """Filler, and then a match of a rule that is a field or, with no `key`, the end."""

    filler: Filler
    key: str | None
    state: PathState
    after: Continuation | None


class Layout:
    def __init__(self, rules: CoreRules, start: str, paths: Paths, limits: Limits) -> None:
        self._rules, self._paths = dict(rules), paths
        for group in filter(paths.keys.isdisjoint, left_recursive_groups(rules)):
            loops = left_recursion_as_loops({k: rules[k].body for k in group}, limits.expansion)
            self._rules |= {key: rules[key].with_body(body) for key, body in (loops or {}).items()}
        self._fillers, self._lengths = fillers_of(self._rules), shortest_lengths(self._rules)
        self._continuations: dict[
            tuple[int, PathState, int, Continuation | None], Continuation
        ] = {}
        self._recursive = recursive(self._rules)
        self._held = cache(lambda key, state: paths.fields_inside(self._rules, [key], state))
        self._root = Reference(start)
        self.first = self._rest(self._root, paths.start, None)

    def fields_inside(self, key: str, state: PathState) -> int:
        """A bit for each field that a match of that rule can hold, other than itself."""
        inside = self._paths.move(state, key).inside
        return sum(1 << number for number in self._held(key, inside)) if inside else 0

    def steps(self, rest: Continuation | None) -> list[Placement]:
        """For each place, the shortest filler, and the shortest that is not empty."""
        if rest is None:
            return [Placement(Filler(), None, self._paths.start, None)]
        if rest.steps is None:
            rest.steps = list(self._search(rest))
        return rest.steps

    def _search(self, first: Continuation) -> Iterator[Placement]:
        order, seen = count(1), set[tuple[Continuation | None, bool]]()
        calls: Counter[int] = Counter()
        heap: list[tuple[int, float, int, Filler, Continuation | None]] = [
            (0, 0, 0, Filler(), first)
        ]
        while heap and len(seen) < _MOST_TRIED:
            *_, filler, rest = heappop(heap)
            if (rest, bool(filler.text)) in seen:
                continue
            seen.add((rest, bool(filler.text)))
            if rest is None:
                yield Placement(filler, None, self._paths.start, None)
                continue
            if (
                isinstance(rest.part, Reference)
                and self._paths.move(rest.state, rest.part.name).found
            ):
                yield Placement(filler, rest.part.name, rest.state, rest.after)
            elif isinstance(rest.part, Reference) and rest.part.name in self._recursive:
                calls[id(rest.part)] += 1
            may_enter = calls[id(rest.part)] <= _MOST_NESTED
            for more, after in (
                self._ways_on(rest, not filler.text) if may_enter else self._past(rest)
            ):
                longer = Filler(filler.text + more.text, filler.needs + more.needs)
                length = len(longer.text) + (after.length if after else 0)
                heappush(heap, (len(longer.needs), length, next(order), longer, after))

    def _past(self, rest: Continuation) -> list[tuple[Filler, Continuation | None]]:
        """The way over the part, if it holds no field."""
        if self._fields_in(rest.part, rest.state):
            return []
        filler = filler_of(rest.part, self._rules, self._fillers)
        return [(filler, rest.after)] if filler else []

    def _ways_on(
        self, rest: Continuation, seeks_text: bool
    ) -> Iterator[tuple[Filler, Continuation | None]]:
        """With `seeks_text`, a part that can be empty is also entered."""
        part, state, after, nothing = rest.part, rest.state, rest.after, Filler()
        if not self._fields_in(part, state):
            yield from (past := self._past(rest))
            if not seeks_text or not past or past[0][0].text:
                return
        match part:
            case Reference(key):
                inside, numbers = self._paths.move(state, key)
                if numbers:  # Only an error comes of this, which says what was missing.
                    yield Filler("", ((self._rules[key].node_name,),)), after
                elif inside:
                    yield nothing, self._rest(self._rules[key].body, inside, after)
            case Alternation(items):
                yield from ((nothing, self._rest(item, state, after)) for item in items)
            case Concatenation(items) | Permutation(items):
                for item in reversed(items):
                    after = self._rest(item, state, after)
                yield nothing, after
            case Repetition(item, least, most):
                if rest.done >= least:
                    yield nothing, after
                done = min(rest.done + 1, most or least)
                again = after if done == most else self._rest(part, state, after, done)
                yield nothing, self._rest(item, state, again)
            case Literal() | CharacterSet():
                pass
            case _:
                assert_never(part)

    def _rest(
        self, part: Core, state: PathState, after: Continuation | None, done: int = 0
    ) -> Continuation:
        if (rest := self._continuations.get(name := (id(part), state, done, after))) is None:
            rest = Continuation(part, state, done, after)
            rest.fields = self._fields_in(part, state) | (after.fields if after else 0)
            own = (
                repeat(part.item, max(part.min - done, 0), None)
                if isinstance(part, Repetition)
                else part
            )
            rest.length = shortest(own, self._lengths) + (after.length if after else 0)
            self._continuations[name] = rest
        return rest

    def _fields_in(self, part: Core, state: PathState) -> int:
        fields = 0
        for key in {reference.name for reference in references(part)}:
            fields |= self._bits(key, state) | self.fields_inside(key, state)
        return fields

    def _bits(self, key: str, state: PathState) -> int:
        return sum({1 << number for number in self._paths.move(state, key).found})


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
    rest: Continuation | None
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

    def __init__(
        self, recognizer: Recognizer, sender: Sender, fields: Mapping[str, Selector]
    ) -> None:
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
        for done in range(total + 1):
            drafts = sorted(waiting.pop(done, {}).values(), key=self._rank)[:width]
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
        chunks, places, length = [], [], 0
        for part in draft.parts():
            chunks.append(self._spelt(part.filler.text))
            length += len(chunks[-1])
            if part.before and (field := part.field) is not None:
                places.append((length, field, index := part.before.placed[field]))
                chunks.append(self._values[field][index])
                length += len(chunks[-1])
        text = joined(self._kind, chunks)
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
