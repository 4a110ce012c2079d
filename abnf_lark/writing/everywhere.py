"""Replaces the other occurrences of replaced values, wherever they stand in a message."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from abnf_lark.engine.inputs import Input, Span
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.text import as_text, quoted
from abnf_lark.writing.folding import Folder
from abnf_lark.writing.locating import mismatch, shown
from abnf_lark.writing.outline import Outliner, Place
from abnf_lark.writing.replacements import Replacements
from abnf_lark.writing.splicing import Splice


class Sweeper:
    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer
        self._outliner = Outliner(recognizer, [])
        self._folder = Folder(recognizer)

    def swept(self, message: Any, spared: Sequence[Span], replacements: Replacements) -> Any:
        """`spared` are the spans of the message that are new text already."""
        old = self._recognizer.matching(message)
        found = list(occurrences(old.source, replacements, spared))
        result, new_texts = message, {message[start:end] for start, end in spared}
        if found:
            splice = Splice(message, [span for span, _ in found], [new for _, new in found])
            result = self._checked(splice, old.source)
            new_texts.update(new for _, new in found)
        self._refuse_encoded(result, replacements, new_texts)
        return result

    def _checked(self, splice: Splice, source: Input) -> Any:
        """The result, folded, if all around the new texts is read as it was."""

        def refusal(index: int, cause: str) -> WriteError:
            start, end = splice.old_spans[index]
            place = ":".join(map(str, source.place(start)))
            value = shown(source.given[start:end])
            return WriteError(f"{value} cannot be replaced at {place}: {cause}")

        recognizer = self._recognizer
        try:
            new = recognizer.matching(splice.text)
        except ParseError as error:
            cause = mismatch(error, recognizer.strict.engine.counts)
            raise refusal(splice.index_at(error.pos), cause) from None
        before = self._outliner.reading(recognizer.matching(source.given))
        after = self._outliner.reading(new)
        for place in sorted(before.places, key=lambda place: (place.end, -place.start)):
            start, end = splice.moved(place.start), splice.moved(place.end)
            if start is None or end is None or Place(place.name, start, end) in after.places:
                continue
            if _keeps_text(place, splice, source.given):
                cause = f"the `{place.name}` there would be read differently"
                raise refusal(splice.index_at(end), cause)
        for unfit in after.unfit - before.unfit:
            raise refusal(0, f"the result would have {unfit}")
        text, index = self._folder.folded(splice.text, splice.new_spans)
        if index is not None and not any(self._folder.long_lines(source.given, splice.old_spans)):
            raise refusal(index, self._folder.complaint)
        return text

    def _refuse_encoded(self, message: Any, values: Replacements, new_texts: set[Any]) -> None:
        """An occurrence that only a decoder shows, as in an encoded word, cannot be replaced."""
        if not (decoder := self._decoder):
            return
        in_new_texts = {new for text in new_texts for *_, new in values.find(as_text(text))}
        (record,) = decoder.matching(message).records(decoder.queries.defects, [])
        for text in record[""] if isinstance(record[""], list) else [record[""]]:
            for start, end, new in values.find(text) if isinstance(text, str) else ():
                if new not in in_new_texts:
                    value, where = shown(text[start:end]), quoted(text, 60)
                    raise WriteError(f"{value} cannot be replaced where it is encoded, in {where}")

    @cached_property
    def _decoder(self) -> Recognizer | None:
        spec = self._recognizer.spec
        decoding = replace(spec, keep=None, omitted=frozenset(), decoders=spec.own_decoders)
        return Recognizer(decoding) if spec.own_decoders else None


def occurrences(
    source: Input, replacements: Replacements, spared: Sequence[Span] = ()
) -> Iterator[tuple[Span, Any]]:
    """The span of each in the input as it was given, folds and all, and its new text."""
    ends = [end for _, end in spared]
    for start, end, new in replacements.find(source.data):
        first, last = span = source.span(start, end)
        index = bisect_left(ends, first + 1)
        if index == len(spared) or last <= spared[index][0]:
            yield span, new


def _keeps_text(place: Place, splice: Splice, message: Any) -> bool:
    """Whether a node has more than white space outside the spans that were replaced."""
    pos = place.start
    for start, end in splice.old_spans[bisect_left(splice.old_spans, (pos,)) :]:
        if start >= place.end:
            break
        if message[pos:start].strip():
            return True
        pos = end
    return bool(message[pos : place.end].strip())
