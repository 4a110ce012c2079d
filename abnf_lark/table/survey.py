"""Finds the selectors that are worth showing for an input, so that nobody need read its RFC.

A selector names a header or a property, which is a match made of whole lines, and a part of it.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.analysis import solve
from abnf_lark.model.expressions import Expression, Literal, Reference
from abnf_lark.model.rules import Origin
from abnf_lark.model.traversal import children, is_loop
from abnf_lark.text import as_characters
from abnf_lark.values.decoding import Values
from abnf_lark.values.nodes import Bare, bare_roots
from abnf_lark.values.selectors import Field, field_of

_NAME = re.compile(r"(?:[\w-]+\.)?([\w-]+)[ \t]*[:;=]")


class Survey:
    def __init__(self, spec: ParserSpec, row: str | None) -> None:
        self._recognizer = Recognizer(spec)
        queries = self._recognizer.queries
        rules, self._decoding = spec.tolerant_rules, queries.decoding
        self._row = Field(((spec.start,),)) if row is None else field_of(row, spec.keys_of)
        self._keys = frozenset(
            key
            for key, is_word in solve(rules, False, _is_word).items()
            if is_word and rules[key].origin in (Origin.OWN, Origin.IMPORTED)
        )
        self._query = queries.of({"": Field((tuple(self._keys),))}, None, with_defects=False)
        self._unlisted = {
            key
            for key, rule in rules.items()
            if not rule.notes.node
            and not rule.notes.decoder
            and (rule.notes.is_hidden or rule.notes.fault or rule.notes.is_obsolete)
        }

    def of(self, data: Any) -> list[dict[str, Any]]:
        matched = self._recognizer.matching(data, None)
        roots = bare_roots(matched.derivation(self._query.visible))
        values, text = matched.values(self._query), as_characters(matched.source.data)
        surveys = []
        for _, row in self._decoding.paths(self._row).select(roots, values.holds):
            found: dict[str, Any] = {}
            for item in self._items(row, text):
                for selector, value in self._selectors(item, item is row, text, values):
                    found.setdefault(selector, value)
            surveys.append(found)
        return surveys

    def _items(self, row: Bare, text: str) -> Iterator[Bare]:
        """The innermost matches of whole lines, or else the row."""

        def is_lines(node: Bare) -> bool:
            starts_line = not node.start or text[node.start - 1] == "\n"
            return starts_line and node.start < node.end and text[node.end - 1] == "\n"

        pending = [row]
        while pending:
            if (node := pending.pop()).key not in self._decoding.omitted:
                inner = list(filter(is_lines, node.children))
                pending += reversed(inner)
                yield from () if inner else (node,)

    def _selectors(
        self, item: Bare, is_row: bool, text: str, values: Values
    ) -> Iterator[tuple[str, Any]]:
        parts = list(self._parts(item))
        prefix = "" if is_row else item.name
        if not is_row and (name := _NAME.match(text, item.start, item.end)):
            naming = [part for part in parts if (part.start, part.end) == name.span(1)]
            parts = [part for part in parts if part.end > name.end(1)]
            if naming and name[1].lower() != item.name.lower():
                prefix += f"[{naming[0].name}={name[1]}]"
        for part in parts:
            if str(value := values.of(part)).strip() and value is not None:
                yield f"{prefix}/{part.name}" if prefix else part.name, value
        if not parts and prefix and item.key not in self._unlisted:
            yield prefix, values.of(item)

    def _parts(self, item: Bare) -> Iterator[Bare]:
        """Of the matches with one span, the outermost. None from inside a finished value."""
        pending = [(node, (item.start, item.end)) for node in reversed(item.children)]
        while pending:
            node, listed = pending.pop()
            if node.key not in self._keys:
                continue
            decoder, span = self._decoding.decoders.get(node.key), (node.start, node.end)
            has_parts = decoder and decoder.has_parts
            if node.key not in self._unlisted and (span != listed or has_parts):
                listed = span
                yield node
            if not decoder or has_parts:
                pending += [(child, listed) for child in reversed(node.children)]


def _is_word(part: Expression, known: Mapping[str, bool]) -> bool:
    """Whether it can be more than a character or an escape."""
    if isinstance(part, Reference):
        return known[part.name]
    if is_loop(part):
        return True
    return (isinstance(part, Literal) and len(part.values) > 2) or any(
        _is_word(item, known) for item in children(part)
    )
