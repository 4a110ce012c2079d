"""Replaces some fields of a message, and leaves all else as it was."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

from abnf_lark.engine.defects import OnDefect, defects_of
from abnf_lark.engine.inputs import Input, Key, Span, Utf8Input
from abnf_lark.engine.mending.edits import Edits
from abnf_lark.engine.mending.line_ends import like
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.model.algebra import choice
from abnf_lark.model.analysis import keys_with, last_values
from abnf_lark.model.expressions import Counted, Reference
from abnf_lark.values.decoding import Failure
from abnf_lark.values.selectors import Field
from abnf_lark.writing.folding import Folder
from abnf_lark.writing.framing import Framing
from abnf_lark.writing.locating import Located, fields_named, joined, mismatch, of_kind, shown
from abnf_lark.writing.sending import Sender
from abnf_lark.writing.targets import TargetLocator

_Match = tuple[int, int, int]
_ONLY_LF = ((0x0A, 0x0A),)


class _Splice:
    """A message with a new text in place of each of some spans, which are in order."""

    def __init__(self, message: Any, spans: Sequence[Span], texts: Sequence[Any]) -> None:
        fragments: list[Any] = []
        self.new_spans: list[Span] = []
        done = length = 0
        for (start, end), text in zip(spans, texts, strict=True):
            fragments += message[done:start], text
            first = length + start - done
            done, length = end, first + len(text)
            self.new_spans.append((first, length))
        self.text = joined(type(message), [*fragments, message[done:]])

    def index_at(self, pos: int) -> int:
        """That of the last new text that starts at or before a position of the result."""
        return max(bisect_left(self.new_spans, (pos + 1,)) - 1, 0)


class Replacer:
    """Replaces the matches of some paths. The kept and the counted fields must stay."""

    def __init__(
        self, recognizer: Recognizer, sender: Sender, framing: Framing, paths: Sequence[str]
    ) -> None:
        spec = recognizer.spec
        fields = fields_named(spec, paths)
        for path in (path for path, field in fields.items() if field.parts is not None):
            raise WriteError(f"`{path}` has braces; give each of its parts a path of its own", path)
        self._fields = list(fields.values())
        self._firsts = {number for number, field in enumerate(self._fields) if field.is_first}
        counted = {
            f"counted {spec.tolerant_rules[key].node_name}": Field(((key,),))
            for key in keys_with(spec.tolerant_rules, Counted)
        }
        watched = {k: v for k, v in ((spec.keep or {}) | counted).items() if k not in fields}
        self._paths, self._labels = paths, [*fields, *watched]
        self._has_counts, self._usual_defects = bool(counted), spec.usual_defects
        self._suspects = {fault.message for fault in spec.faults.values() if fault.is_suspect}
        self._locator = TargetLocator(recognizer, fields, watched)
        self._sender, self._framing, self._folder = sender, framing, Folder(recognizer)
        rules = recognizer.strict.grammar.rules
        last = last_values(rules)
        self._whole_lines = {
            number
            for number, field in enumerate(self._fields)
            if last(choice(Reference(key) for key in field.steps[-1] if key in rules)) == _ONLY_LF
            and spec.alphabet.plain_types
        }
        """The fields whose text always ends with a line end."""

    def replace(
        self, data: Any, values: Sequence[Any], key: Key | None, on_defect: OnDefect | None
    ) -> Any:
        old = self._locator.locate(data, key)
        self._framing.refuse_several(old.source.data)
        targets = self._targets(old, is_given=True)
        texts = [self._new_text(old.source, target, values[target[2]]) for target in targets]
        result = self._replaced(old, targets, texts, key)
        if on_defect:
            for defect in defects_of(old.source, old.failures, self._usual_defects):
                on_defect(defect)
        margins = old.source.margins
        return margins[0] + result + margins[1] if margins else result

    def _new_text(self, source: Input, target: _Match, value: Any) -> Any:
        start, end, number = target
        kind = str if isinstance(source.given, str) else type(source.given)
        value = value(source.data[start:end]) if callable(value) else value
        text = of_kind(kind, value, self._paths[number])
        if number not in self._whole_lines or not text or text.endswith(like(text, "\n")):
            return text
        crlf = like(text, "\r\n")
        return text + (crlf if source.data.endswith(crlf, 0, end) else crlf[1:])

    def _replaced(
        self, old: Located, targets: list[_Match], texts: list[Any], key: Key | None
    ) -> Any:
        """The message with a text in place of each target."""
        self._locator.refuse_hidden(old, key)
        source, spans, written, changed = old.source, [], [], []
        for index, ((start, end, _), text) in enumerate(zip(targets, texts, strict=True)):
            first, last = span = source.span(start, end) if source.edits else (start, end)
            spans.append(span)
            if text == source.data[start:end]:
                written.append(source.given[first:last])
            else:
                written.append(_with_its_line_ends(text, source))
                changed.append(index)
        splice = _Splice(source.given, spans, written)
        if not changed:
            return splice.text
        try:
            new = self._locator.locate(splice.text, key)
        except ParseError as error:
            index, cause = splice.index_at(error.pos), mismatch(error, self._has_counts)
            raise self._refusal(targets[index], texts[index], cause) from None
        results = self._read_back(targets, new, texts, splice.new_spans)
        cause = self._side_effect(old, targets, new, results)
        if cause := cause or self._framing.objection(source.data, new.source.data):
            raise self._refusal(targets[changed[0]], texts[changed[0]], cause)
        # What `_side_effect` lets through was as malformed before, as a text that lacks an escape.
        excused = _holding(results, [f for f in new.failures if f.message in self._suspects])
        for index in (index for index in changed if index not in excused):
            if cause := self._objection(targets[index][2], written[index], source, new.source, key):
                raise self._refusal(targets[index], texts[index], cause)
        were_long = any(self._folder.long_lines(source.given, spans))
        new_spans = [splice.new_spans[index] for index in changed]
        folded = self._folder.folded(splice.text, new_spans, may_be_long=were_long)
        if folded.objection:
            index = changed[folded.culprit]
            raise self._refusal(targets[index], texts[index], folded.objection)
        return folded.text

    def _objection(self, number: int, written: Any, old: Input, new: Input, key: Key | None) -> str:
        """Why a sender may not write a new text, although it is read back."""
        if old.has_lines:
            crlf = like(written, "\r\n")
            written = written.replace(_with_its_line_ends(crlf, old), crlf)
        if isinstance(new, Utf8Input):
            written = written.encode(errors="surrogatepass")
        return self._sender.objection(self._fields[number].steps[-1], written, key)

    def _targets(self, located: Located, *, is_given: bool) -> list[_Match]:
        """The matches to replace. Of those inside each other, that is the outermost."""
        targets: list[_Match] = []
        count, taken = len(self._paths), set()
        for match in located.matches:
            start, _, number = match
            if number >= count or number in taken:
                continue
            if not targets or start >= targets[-1][1]:
                targets.append(match)
                if number in self._firsts:
                    taken.add(number)
            elif is_given and number != targets[-1][2]:
                outer, inner = self._paths[targets[-1][2]], self._paths[number]
                raise WriteError(f"`{outer}` and `{inner}` overlap; replace one of them", inner)
        return targets

    def _read_back(
        self, targets: list[_Match], new: Located, texts: list[Any], spans: list[Span]
    ) -> list[_Match]:
        """The targets of the result. Raises unless each text is one, at its span."""
        results, source = self._targets(new, is_given=False), new.source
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
            return f"the result would have another `{self._paths[results[-1][2]]}`"
        if len(self._labels) == len(self._paths) and not new.failures and not new.source.edits:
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
        return {(a, b, number) for a, b, number in spans if a < b and number >= len(self._paths)}

    def _refusal(self, target: _Match, text: Any, cause: str) -> WriteError:
        path = self._paths[target[2]]
        return WriteError(f"`{path}` cannot be {shown(text)}: {cause}", path)


def _holding(targets: list[_Match], failures: list[Failure]) -> set[int]:
    """The indexes of the targets that have one of the failures inside."""
    found = ((bisect_left(targets, (start + 1,)) - 1, end) for start, end, _ in failures)
    return {index for index, end in found if index >= 0 and end <= targets[index][1]}


def _position_around(targets: list[_Match]) -> Callable[[int], int]:
    """Gives the position that one would have if the targets were cut out."""
    put_back, cut = Edits(), 0
    for start, end, _ in targets:
        put_back.add(start - cut, start - cut, end - start)
        cut += end - start
    return put_back.start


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
