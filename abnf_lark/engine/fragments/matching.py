"""Runs the fragments of a rule on an input, and collects what their groups hold."""

import re
from collections.abc import Callable
from typing import Any

from abnf_lark.engine.counted.threads import count_of, stray_symbol
from abnf_lark.engine.fragments.cutting import Capture, Fragments, Reach, Role, Use
from abnf_lark.values.fields import FieldReader, Fields, Query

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

    def records(self, data: Any) -> list[Fields] | None:
        for start in self._starts:
            if (records := self._run(data, start)) is not None:
                return records
        return None

    def _run(self, data: Any, fragment: int | None) -> list[Fields] | None:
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
        self, data: Any, reader: FieldReader, has_records: bool, gives_spans: bool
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
