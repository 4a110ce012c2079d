"""Replaces some fields of a message, and leaves all else as it was."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import Any

from abnf_lark.engine.defects import Defect, defects_of
from abnf_lark.engine.inputs import Input, Key, Span, Utf8Input
from abnf_lark.engine.mending.line_ends import like
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import named_decoders
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.model.algebra import choice
from abnf_lark.model.analysis import (
    first_values,
    keys_with,
    reached_from,
    shortest,
    shortest_lengths,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, LAST_CODE_POINT, intersection, union
from abnf_lark.model.expressions import Counted, Reference
from abnf_lark.model.rules import CoreRules
from abnf_lark.notation.regex import class_pattern
from abnf_lark.text import as_characters, as_text
from abnf_lark.values.selectors import Field
from abnf_lark.writing.everywhere import Sweeper
from abnf_lark.writing.folding import Folder
from abnf_lark.writing.locating import Located, fields_named, mismatch, of_kind, shown
from abnf_lark.writing.parts import PartReaders
from abnf_lark.writing.replacements import Replacements
from abnf_lark.writing.sending import Sender
from abnf_lark.writing.splicing import Splice
from abnf_lark.writing.targets import TargetLocator

_Match = tuple[int, int, int]
_MOST_DECODED_KEPT = 1_000


class Edit:
    """Made by `Parser.edit`: a message that has been read, and the changes that it is to get."""

    def __init__(
        self, replacer: "Replacer", data: Any, values: Sequence[Any], key: Key | None
    ) -> None:
        self._replacer, self._key = replacer, key
        self._old = old = replacer.locator.locate(data, key)
        self._targets = replacer.targets(old, is_given=True)
        kind = str if isinstance(old.source.given, str) else type(old.source.given)
        self._texts = []
        for start, end, number in self._targets:
            value = values[number]
            value = value(old.source.data[start:end]) if callable(value) else value
            self._texts.append(of_kind(kind, value, replacer.paths[number]))

    @property
    def defects(self) -> list[Defect]:
        """Those of the message as it was given."""
        return defects_of(self._old.source, self._old.failures)

    @property
    def replacements(self) -> dict[str, str]:
        """Each value that is replaced, as written and decoded, with its new text."""
        found: dict[str, str] = {}
        for (start, end, number), text in zip(self._targets, self._texts, strict=True):
            was = self._old.source.data[start:end]
            if isinstance(was, str | bytes) and was.strip() != text.strip():
                for value in self._replacer.spellings(number, was):
                    found.setdefault(value, as_text(text).strip())
        return found

    def apply(self, everywhere: bool | Replacements = False) -> Any:
        """The new message, or else a `WriteError`. `everywhere` may have the values of others."""
        replacer, key = self._replacer, self._key
        if everywhere and not self._old.source.has_lines:
            raise ValueError("everywhere= is for ABNF grammars")
        result = replacer.replace(self._old, self._targets, self._texts, key)
        if everywhere:
            new = replacer.locator.locate(result, key)
            spared = [new.source.span(a, b) for a, b, _ in replacer.targets(new, is_given=False)]
            values = Replacements(self.replacements) if everywhere is True else everywhere
            result = replacer.sweeper.swept(result, spared, values)
        margins = self._old.source.margins
        return margins[0] + result + margins[1] if margins else result


class Replacer:
    """Replaces the matches of some paths. The kept and the counted fields must stay."""

    def __init__(self, recognizer: Recognizer, paths: Sequence[str]) -> None:
        spec = recognizer.spec
        fields = fields_named(spec, paths)
        for path in (path for path, field in fields.items() if field.parts is not None):
            raise WriteError(f"`{path}` has braces; give each of its parts a path of its own", path)
        self._recognizer, self._fields = recognizer, list(fields.values())
        self._firsts = {number for number, field in enumerate(self._fields) if field.is_first}
        counted = {
            f"counted {spec.tolerant_rules[key].node_name}": Field(((key,),))
            for key in keys_with(spec.tolerant_rules, Counted)
        }
        watched = {k: v for k, v in ((spec.keep or {}) | counted).items() if k not in fields}
        self.paths, self._labels = paths, [*fields, *watched]
        self._has_counts = bool(counted)
        self.locator = TargetLocator(recognizer, fields, watched)
        self._sender, self._folder = Sender(spec), Folder(recognizer)
        self._decoders = cache(self._new_decoders)
        self.spellings = lru_cache(_MOST_DECODED_KEPT)(self._spellings)

    @cached_property
    def sweeper(self) -> Sweeper:
        return Sweeper(self._recognizer)

    def replace(
        self, old: Located, targets: list[_Match], texts: list[Any], key: Key | None
    ) -> Any:
        """The message with a text in place of each target."""
        self.locator.refuse_hidden(old, key)
        source, spans, written, changed = old.source, [], [], []
        for index, ((start, end, _), text) in enumerate(zip(targets, texts, strict=True)):
            first, last = span = source.span(start, end) if source.edits else (start, end)
            spans.append(span)
            if text == source.data[start:end]:
                written.append(source.given[first:last])
            else:
                written.append(_with_its_line_ends(text, source))
                changed.append(index)
        splice = Splice(source.given, spans, written)
        if not changed:
            return splice.text
        try:
            new = self.locator.locate(splice.text, key)
        except ParseError as error:
            index, cause = splice.index_at(error.pos), mismatch(error, self._has_counts)
            raise self._refusal(targets[index], texts[index], cause) from None
        results = self._read_back(targets, new, texts, splice.new_spans)
        if cause := self._side_effect(old, targets, new, results):
            raise self._refusal(targets[changed[0]], texts[changed[0]], cause)
        for index in changed:
            if cause := self._objection(targets[index][2], written[index], source, new.source, key):
                raise self._refusal(targets[index], texts[index], cause)
        result, unfit = self._folder.folded(splice.text, [splice.new_spans[i] for i in changed])
        if unfit is not None and not any(self._folder.long_lines(source.given, spans)):
            index = changed[unfit]
            raise self._refusal(targets[index], texts[index], self._folder.complaint)
        return result

    def _objection(self, number: int, written: Any, old: Input, new: Input, key: Key | None) -> str:
        """Why a sender may not write a new text, although it is read back."""
        if old.has_lines:
            crlf = like(written, "\r\n")
            written = written.replace(_with_its_line_ends(crlf, old), crlf)
        if isinstance(new, Utf8Input):
            written = written.encode(errors="surrogatepass")
        return self._sender.objection(self._fields[number].steps[-1], written, key)

    def _spellings(self, number: int, text: Any) -> list[str]:
        """A field's text, and its value by the grammar's decoders if that is text too."""
        spellings = [as_text(text).strip()]
        for reader, may_differ in self._decoders(number):
            if may_differ(as_characters(text)) and reader.matches(text):
                value = reader.records(text, None, None)[0][""]
                return [*spellings, value.strip()] if isinstance(value, str) else spellings
        return spellings

    def _new_decoders(self, number: int) -> list[tuple[Recognizer, Callable[[str], object]]]:
        """Each with a quick test of whether a text has anything for it to decode."""
        spec, found = self._recognizer.spec, []
        readers = PartReaders(spec, spec.tolerant_rules, tolerant=True)
        for key in self._fields[number].steps[-1]:
            if decoders := named_decoders(reached_from(spec.tolerant_rules, [key]), spec.dialect):
                reader = readers.reader(key, keep={"": Field(((key,),), True)}, decoders=decoders)
                found.append((reader, _finder_of(reader.tolerant.grammar.rules, decoders)))
        return found

    def targets(self, located: Located, *, is_given: bool) -> list[_Match]:
        """The matches to replace. Of those inside each other, that is the outermost."""
        targets: list[_Match] = []
        count, taken = len(self.paths), set()
        for match in located.matches:
            start, _, number = match
            if number >= count or number in taken:
                continue
            if not targets or start >= targets[-1][1]:
                targets.append(match)
                if number in self._firsts:
                    taken.add(number)
            elif is_given and number != targets[-1][2]:
                outer, inner = self.paths[targets[-1][2]], self.paths[number]
                raise WriteError(f"`{outer}` and `{inner}` overlap; replace one of them", inner)
        return targets

    def _read_back(
        self, targets: list[_Match], new: Located, texts: list[Any], spans: list[Span]
    ) -> list[_Match]:
        """The targets of the result. Raises unless each text is one, at its span."""
        results, source = self.targets(new, is_given=False), new.source
        for index, target in enumerate(targets):
            if index == len(results) or results[index][2] != target[2]:
                raise self._refusal(target, texts[index], "it would be read as something else")
            start, end, _ = results[index]
            text = source.data[start:end]
            if source.edits:
                is_right = source.span(start, end) == spans[index] or text == texts[index]
            else:
                is_right = (start, end) == spans[index]
            if not is_right:
                raise self._refusal(target, texts[index], f"it would be read as {shown(text)}")
        return results

    def _side_effect(
        self, old: Located, targets: list[_Match], new: Located, results: list[_Match]
    ) -> str:
        if len(results) > len(targets):
            return f"the result would have another `{self.paths[results[-1][2]]}`"
        if len(self._labels) == len(self.paths) and not new.failures and not new.source.edits:
            return ""
        before, after = _position_around(targets), _position_around(results)
        if _text_around(old, targets) != _text_around(new, results):
            return "the text around it would be read differently"
        known = {(each.message, before(each.start)) for each in old.failures}
        arisen = [each for each in new.failures if (each.message, after(each.start)) not in known]
        repairs = {each.message for each in old.source.repairs}
        if arisen := arisen or [each for each in new.source.repairs if each.message not in repairs]:
            return f"the result would have a new defect: {arisen[0].message}"
        if moved := self._watched(old, before) ^ self._watched(new, after):
            return f"`{self._labels[min(moved)[2]].removeprefix('counted ')}` would change too"
        return ""

    def _watched(self, located: Located, position: Callable[[int], int]) -> set[_Match]:
        spans = ((position(a), position(b), n) for a, b, n in located.matches)
        return {(a, b, number) for a, b, number in spans if a < b and number >= len(self.paths)}

    def _refusal(self, target: _Match, text: Any, cause: str) -> WriteError:
        path = self.paths[target[2]]
        return WriteError(f"`{path}` cannot be {shown(text)}: {cause}", path)


def _finder_of(rules: CoreRules, keys: Iterable[str]) -> Callable[[str], object]:
    """Looks for a value past ASCII, or one that a match of those rules can start with."""
    matches = choice(Reference(key) for key in keys if key in rules)
    if not shortest(matches, shortest_lengths(rules)):
        return lambda _: True
    starts = union([first_values(rules)(matches), ((0x80, LAST_CODE_POINT),)])
    return re.compile(class_pattern(intersection(starts, ALL_CODE_POINTS))).search


def _position_around(targets: list[_Match]) -> Callable[[int], int]:
    """Gives the position that one would have if the targets were cut out."""
    starts = [start for start, _, _ in targets]
    cut = [0, *accumulate(end - start for start, end, _ in targets)]

    def position(pos: int) -> int:
        count = bisect_left(starts, pos)
        return max(pos, targets[count - 1][1]) - cut[count] if count else pos

    return position


def _text_around(located: Located, targets: list[_Match]) -> list[Any]:
    data = located.source.data
    starts, ends = [0, *(end for _, end, _ in targets)], [*(a for a, _, _ in targets), len(data)]
    slices = (data[start:end] for start, end in zip(starts, ends, strict=True))
    return [each if isinstance(each, str | bytes) else list(each) for each in slices]


def _with_its_line_ends(text: Any, source: Input) -> Any:
    """The grammar sees CRLF. A file that has only LF, or only CR, is to stay that way."""
    if not source.repairs or (crlf := like(text, "\r\n")) in source.given:
        return text
    return text.replace(
        crlf, next((end for end in (crlf[1:], crlf[:1]) if end in source.given), crlf)
    )
