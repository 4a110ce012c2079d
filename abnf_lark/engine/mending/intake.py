"""An intake feeds an input to a scan in chunks, and then gives it as one `Input`."""

from collections.abc import Iterator
from typing import Any

from abnf_lark.automata.dfa import DfaState
from abnf_lark.automata.scanner import Scan
from abnf_lark.engine.alphabets import InputAlphabet
from abnf_lark.engine.inputs import Input, Key
from abnf_lark.engine.mending.edits import AddedReturns, Edits
from abnf_lark.engine.mending.folds import Folds, Unfolder
from abnf_lark.engine.mending.line_ends import LineEnds, like
from abnf_lark.model.characters import terminal_sets
from abnf_lark.saved import mark_for
from abnf_lark.text import as_characters
from abnf_lark.values.decoding import Failure

_MARK = "the input starts with a byte order mark"
_LINE_ENDS = "line ends were repaired, here first"
REPAIRS = (_MARK, _LINE_ENDS)
_LONGEST_HELD = 8


class Intake:
    """Feeds an input to a scan as it is, with no repair."""

    def __init__(self, scan: Scan, alphabet: InputAlphabet, key: Key | None = None) -> None:
        self.scan = scan
        self.length = 0
        self.alphabet, self._key = alphabet, key
        self._chunks: list[Input] = []

    def feed(self, data: Any, first: int = 0) -> bool:
        """Whether the scan is still not stuck. `first` is the data's index, for an error."""
        self.length += len(data)
        self._chunks.append(chunk := self.alphabet.input(data, self._key, first))
        return self.scan.feed(chunk.values)

    def can_go_on(self) -> bool:
        return self.scan.can_go_on()

    def state(self) -> DfaState | None:
        """The scan's state, if that alone decides what can follow."""
        checkpoint = self.scan.checkpoint()
        return checkpoint and checkpoint[1]

    def finish(self, *, is_whole: bool = False) -> Input:
        """Nothing more will come. With `is_whole`, all of it has to be one match."""
        return self.alphabet.joined(self._chunks)

    def matched_length(self, source: Input) -> int | None:
        """How much of the given input the longest match takes."""
        index = self._matched_index(source)
        return index and source.span(0, index)[1]

    def spare_start(self, source: Input) -> int:
        """How much at the start may be dropped, where no match begins there."""
        return 0

    def _matched_index(self, source: Input) -> int | None:
        count = self.scan.longest(source.is_boundary)
        return count and source.index(count)


class MendingIntake(Intake):
    """An intake that takes folds out and, in tolerant mode, repairs marks and line ends."""

    def __init__(
        self, scan: Scan, alphabet: InputAlphabet, folds: Folds | None, tolerant: bool, counts: bool
    ) -> None:
        super().__init__(scan, alphabet)
        self._folds = folds
        self._looks_for_mark = tolerant
        self._line_ends = LineEnds(scan, alphabet) if tolerant and not counts else None
        self._unfolder: Unfolder | None = None
        self._removed = Edits()
        self._given: list[Any] = []
        self._seen: list[Any] = []
        self._repairs: list[Failure] = []

    def feed(self, data: Any, first: int = 0) -> bool:
        self._given.append(data := data if isinstance(data, str) else bytes(data))
        self.length += len(data)
        self._mend(data, is_last=False)
        return not self.scan.is_stuck

    def can_go_on(self) -> bool:
        """A message need not wait to see if its last line is folded, if nothing could follow."""
        held = self._unfolder.held if self._unfolder else []
        if not held or sum(map(len, held[:_LONGEST_HELD])) >= _LONGEST_HELD:
            return self.scan.can_go_on()
        text = as_characters(held[0][:0].join(held))
        if (trial := self.scan.fork()).feed(text) and not trial.can_go_on():
            firsts = {terminal_sets(terminal)[done] for terminal, done in self.scan.expected()}
            return firsts != {((ord(text[0]), ord(text[0])),)}
        return self.scan.can_go_on()

    def state(self) -> None:
        """What is held back counts too."""

    def finish(self, *, is_whole: bool = False) -> Input:
        nothing = self._given[0][:0]
        self._mend(nothing, is_last=True)
        source = self.alphabet.input(nothing.join(self._seen), None)
        edits = [self._removed]
        if self._line_ends:
            edits.insert(0, self._line_ends.edits)
            if is_whole and (cut := self._spare_line_ends(source)):
                edits.insert(0, cut)
                source = self.alphabet.input(source.data[: self._matched_index(source)], None)
        source.given, source.edits = nothing.join(self._given), list(filter(None, edits))
        source.repairs = [*self._repairs, *self._line_end_repair(source, len(edits) > 2)]
        return source

    def spare_start(self, source: Input) -> int:
        """Line ends, which belong to the end of the message before."""
        rest = source.given.lstrip(like(source.given, "\r\n")) if self._line_ends else source.given
        return len(source.given) - len(rest)

    def _mend(self, data: Any, *, is_last: bool) -> None:
        if self._looks_for_mark:
            data, mark = data[:0].join(self._given), mark_for(data)
            if len(data) < len(mark) and mark.startswith(data) and not is_last:
                return
            self._looks_for_mark = False
            if data.startswith(mark):
                data = data[len(mark) :]
                self._removed.add(0, len(mark), 0)
                self._repairs.append(Failure(0, len(mark), _MARK))
        if self._folds:
            start = self._removed.start(0)
            self._unfolder = self._unfolder or Unfolder(
                self._folds, self.alphabet, self._removed, start
            )
            data = self._unfolder.feed(data, is_last)
        if self._line_ends:
            data = self._line_ends.feed(data, is_last)
        else:
            self.scan.feed(self.alphabet.input(data, None).values)
        self._seen.append(data)

    def _spare_line_ends(self, source: Input) -> Edits | None:
        """The edit that drops them, if only line ends follow the longest match."""
        end = self._matched_index(source)
        if (
            end is None
            or self.scan.has_matched()
            or source.data[end:].strip(like(source.data, "\r\n"))
        ):
            return None
        (edits := Edits()).add(end, len(source.data), 0)
        return edits

    def _line_end_repair(self, source: Input, has_dropped: bool) -> list[Failure]:
        """The first one. The rest are no news."""
        if not self._line_ends:
            return []
        spans = []
        if repair := self._line_ends.first_repair:
            start = self._removed.start(repair[0])
            spans.append((start, max(start, self._removed.end(repair[1]))))
        if has_dropped:
            spans.append((source.span(0, len(source.data))[1], len(source.given)))
        if self._unfolder and self._unfolder.first_repair:
            spans.append(self._unfolder.first_repair)
        return [Failure(*min(spans), _LINE_ENDS)] if spans else []


def repaired_at_once(
    data: Any, folds: Folds | None, alphabet: InputAlphabet
) -> Iterator[tuple[Input, bool]]:
    """For an input whose lines all end in one way: it with CRLF, and whether those were LF.

    Then the same with a last line end, if it lacks one. The first that matches is what a
    `MendingIntake` gives, if none of the LFs is data.
    """
    given, edits, repairs = data, Edits(), []
    cr, lf = like(data, "\r"), like(data, "\n")
    if data.startswith(mark_for(data)):
        return
    if folds:
        data = (unfolder := Unfolder(folds, alphabet, edits, 0)).feed(data, is_last=True)
        repairs += [unfolder.first_repair] if unfolder.first_repair else []
    layers: list[Edits] = [edits] if edits else []
    if has_line_feeds := cr not in data and lf in data:
        start = edits.start(first := data.index(lf))
        repairs.append((start, max(start, edits.end(first + 1))))
        layers.insert(0, AddedReturns(data))
        data = data.replace(lf, cr + lf)
    elif not data.count(cr) == data.count(lf) == data.count(cr + lf):
        return
    for ending in [data[:0]] if data.endswith(lf) else [data[:0], cr + lf]:
        if ending:
            (supplied := Edits()).add(len(data), len(data), len(ending))
            layers, repairs = [supplied, *layers], [*repairs, (len(given), len(given))]
        source = alphabet.input(data + ending, None)
        source.given, source.edits = given, layers
        source.repairs = [Failure(*min(repairs), _LINE_ENDS)] if repairs else []
        yield source, has_line_feeds
