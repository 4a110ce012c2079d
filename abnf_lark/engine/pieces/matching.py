"""Runs the pieces of a rule on an input, and collects what their groups hold."""

import re
from collections.abc import Callable
from typing import Any

from abnf_lark.engine.counted.thread_scanner import count_of, stray_value
from abnf_lark.engine.pieces.cutting import Capture, Pieces, Reach, Role, Use
from abnf_lark.values.fields import Fields, Query

Extractor = Callable[[Any], list[Any] | None]
"""The records of an input, or `None` at a dead end. That is no verdict."""


class PieceMatcher:
    """Runs pieces on one type of input. Each is compiled when an input first comes to it."""

    def __init__(self, pieces: Pieces, query: Query, kind: type, *, gives_spans: bool) -> None:
        """With `gives_spans`, it gives what `Paths.matches` would, in place of records."""
        (self._pieces, self._starts), self._reader, self._kind = pieces, query.reader, kind
        self._has_records, self._gives_spans = query.each is not None, gives_spans
        self._compiled: list[Any] = [None] * len(pieces.all)

    def extractor(self) -> Extractor:
        """Where one group holds each field, `re` does all the work."""
        exits = list(self._pieces[0].exits.values())
        captures = exits[0].captures
        labels, group_of = self._reader.labels, {each.use: each.group for each in captures}
        uses = [Use(Role.FIELD, number) for number in range(len(labels))]
        is_flat = len(self._pieces) == len(exits) == 1 and not self._reader.can_repeat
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

    def _run(self, data: Any, piece: int | None) -> list[Fields] | None:
        fresh, compiled = self._reader.no_texts, self._compiled
        found, gives_spans = fresh(), self._gives_spans
        records = [] if self._has_records else [found]
        sizes: dict[str, Any] = {}
        opened: list[tuple[int, int]] = []
        pos = 0
        while piece is not None:
            match, exits = compiled[piece] or self._compile(piece)
            if not (matched := match(data, pos)):
                return None
            fields, others, field, stray, piece = exits[matched.lastindex]
            for group, number in fields:
                if (text := matched[group]) is not None:
                    found[number].append(text)
            for group, (role, which), reach in others:
                start, end = matched.span(group)
                if start < 0:
                    continue
                if role is Role.RECORD:
                    if reach is not Reach.END:
                        records.append(found := fresh())
                    continue
                is_span = gives_spans and role is Role.FIELD
                texts = (
                    sizes.setdefault(which, [])
                    if role is Role.SIZE
                    else found[0 if is_span else which]
                )
                if reach is Reach.END:
                    start, index = opened.pop()
                    texts[index] = (start, end, which) if is_span else data[start:end]
                else:
                    if reach is Reach.START:
                        opened.append((start, len(texts)))
                    texts.append((start, end, which) if is_span else data[start:end])
            pos = matched.end()
            if field and (digits := sizes.get(field.size)):
                del digits[:-1]
                start, pos = pos, pos + count_of(digits[0], field.base)
                if pos > len(data) or (stray and stray.search(data, start, pos)):
                    return None
        return found[0] if gives_spans else list(map(self._reader.shaped, records))

    def _compile(self, number: int) -> Any:
        pattern, exits = self._pieces[number]
        is_text = self._kind is str
        table: dict[int, tuple[Any, ...]] = {}
        for group, (captures, field, piece) in exits.items():
            stray = field and stray_value(field, is_text)
            # Most captures are whole fields, and these have a quicker loop.
            if all(map(_is_whole_field, captures)) and not self._gives_spans:
                table[group] = [(c.group, c.use.which) for c in captures], (), field, stray, piece
            else:
                table[group] = [], _nested(captures), field, stray, piece
        self._compiled[number] = re.compile(pattern if is_text else pattern.encode()).match, table
        return self._compiled[number]


def _is_whole_field(capture: Capture) -> bool:
    return capture.use.role is Role.FIELD and capture.reach is Reach.WHOLE


def _nested(captures: tuple[Capture, ...]) -> list[Capture]:
    """The uses of one group end in the opposite order to that in which they start."""
    ranks = {each: -n if each.reach is Reach.END else n for n, each in enumerate(captures)}
    return sorted(captures, key=lambda each: (each.group, ranks[each]))
