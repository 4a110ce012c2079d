"""Changes an input before it is parsed: it takes folds out, and repairs marks and line ends.

A *fold* is a line break that only the transport added. LF, CR and CR CR LF are read as CRLF only
where the grammar wants CRLF, so `LineEnds` asks the scan at each. An `Intake` does all that chunk
by chunk, so that whole inputs, prefixes and streams are repaired alike. `repaired_at_once` is a
short cut for an input whose lines all end in one way.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, AnyStr, NamedTuple

from abnf_lark.automata.dfa import DfaState
from abnf_lark.automata.scanner import Scan, matcher
from abnf_lark.engine.inputs import AddedReturns, Edits, Input, InputAlphabet, Key, Span
from abnf_lark.engine.scanning import Engine
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.model.analysis import first_values, values_of, without_faults
from abnf_lark.model.characters import CRLF, terminal_sets
from abnf_lark.model.expressions import Literal, Ranges, Reference, choice
from abnf_lark.model.rules import LinkedRules, helper, helper_key, rewrite_rules
from abnf_lark.notation.regex import NEVER, class_pattern
from abnf_lark.text.display import Content, as_characters, listing
from abnf_lark.text.saved import ADDED_ENDING, mark_for, without_mark
from abnf_lark.values.decoding import Failure

_LONGEST_ENDING = len("\r\n\x1a")


class Margins(NamedTuple):
    before: Any
    after: Any

    def cut_from(self, data: AnyStr) -> AnyStr:
        return data[len(self.before) : len(data) - len(self.after)]

    def __str__(self) -> str:
        ending = ADDED_ENDING.fullmatch(as_characters(self.after))
        parts = {
            "a byte order mark": self.before,
            "a final Ctrl-Z": ending and ending["ctrl_z"],
            "the final newline": ending and ending["newline"],
        }
        names = [name for name, text in parts.items() if text]
        return f"ignored {listing(names, 'and')}" if names else ""


def possible_margins(data: AnyStr) -> Iterator[Margins]:
    """From none at all to the widest."""
    nothing, mark = data[:0], data[: len(data) - len(without_mark(data))]
    yield Margins(nothing, nothing)
    if mark:
        yield Margins(mark, nothing)
    tail = data[len(mark) :][-_LONGEST_ENDING:]
    ending = ADDED_ENDING.search(as_characters(tail))
    for part in ("ctrl_z", "newline"):
        if ending and ending[part]:
            yield Margins(mark, tail[ending.start(part) :])


_ANY_LINE_END = choice(Literal(tuple(end)) for end in (b"\r\n", b"\r\r\n", b"\n", b"\r"))


class Folds:
    """Finds the matches of a grammar's `@fold` rules."""

    def __init__(
        self,
        rules: LinkedRules,
        keys: Iterable[str],
        limits: Limits,
        tolerant: bool,
        skips_runs_from: float,
    ):
        root = helper_key("folds")
        rules = {root: helper(choice(map(Reference, keys))), **rules}
        core = strict = lower(without_faults(rules), root).merged()
        if tolerant:
            core = lower(rules, root).merged()
            core = rewrite_rules(core, lambda part: _ANY_LINE_END if part == CRLF else part)
        self._searcher = Engine(CoreGrammar(core, (root,)), limits, skips_runs_from).searcher
        self.is_valid = matcher(strict, root)
        """Whether strict mode would take this fold out too."""
        self._symbols = _class_of(values_of(core))
        self._first = _class_of(first_values(core)(Reference(root)))
        self._runs = re.compile(f"{self._first}{self._symbols}*")
        self._spans_in = lru_cache(256)(lambda run: list(self._searcher.spans(run)))

    def spans(self, symbols: str | bytes) -> Iterator[Span]:
        """No fold reaches past a run of its own characters, and nearly all runs are alike."""
        for run in self._runs.finditer(as_characters(symbols)):
            text = run[0]
            for start, end in (self._spans_in if len(text) < 10 else self._searcher.spans)(text):
                yield run.start() + start, run.start() + end

    def unfinished(self, data: Content) -> int:
        """The index from which the end of the data could be a part of a fold."""
        text = as_characters(data)
        run = re.match(f"{self._symbols}*", text[::-1])
        return len(text) - (run.end() if run else 0)

    def first_start(self, data: str | bytes, pos: int) -> int:
        found = re.compile(self._first).search(as_characters(data), pos)
        return found.start() if found else len(data)


def _class_of(ranges: Ranges) -> str:
    return class_pattern(ranges) if ranges else NEVER


class Unfolder:
    """Takes the folds out of one input. It holds back what the next chunk could make one."""

    def __init__(self, folds: Folds, alphabet: InputAlphabet, edits: Edits, pos: int) -> None:
        self._folds, self._alphabet, self._edits = folds, alphabet, edits
        self._pos = pos
        self.held: list[Any] = []
        self.first_repair: Span | None = None
        self._valid: set[Any] = set()

    def feed(self, data: Any, is_last: bool) -> Any:
        cut = len(data) if is_last else self._folds.unfinished(data)
        if not is_last and not cut and self.held:
            self.held.append(data)
            return data[:0]
        cut = self._folds.first_start(data, cut)
        text = data[:0].join([*self.held, data[:cut]])
        self.held = [data[cut:]] if cut < len(data) else []
        source = self._alphabet.input(text, None)
        chunks, done = [], 0
        for start, end in source.aligned_spans(self._folds.spans(source.symbols)):
            chunks.append(text[done:start])
            self._edits.add(self._pos + start, self._pos + (done := end), 0)
            if not self.first_repair and (fold := text[start:end]) not in self._valid:
                if self._folds.is_valid(self._alphabet.input(fold, None).symbols):
                    self._valid.add(fold)
                else:
                    self.first_repair = self._pos + start, self._pos + end
        self._pos += len(text)
        return text[:0].join([*chunks, text[done:]])


def unfolded(given: Input, folds: Folds, alphabet: InputAlphabet) -> Input:
    data = Unfolder(folds, alphabet, edits := Edits(), 0).feed(given.data, is_last=True)
    return given.edited(alphabet.input(data, None), edits) if edits else given


_ODD = r"\r\r\n|\r(?!\n)|\n(?<!\r\n)"
_ODD_LINE_ENDS: dict[type, re.Pattern[Any]] = {
    str: re.compile(_ODD),
    bytes: re.compile(_ODD.encode()),
}
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_SAMPLE, _LINES_SAMPLED = 4096, 5
_ENDINGS = ("\r\n", "\r\n\r\n", "\n", "\n\n")


def like(data: Content, text: str) -> Any:
    """Some ASCII, of the data's type."""
    return text if isinstance(data, str) else text.encode()


def odd_line_ends(data: Content) -> Iterator[re.Match[Any]]:
    return _ODD_LINE_ENDS[type(data)].finditer(data)


class LineEnds:
    """Feeds one input to a scan, with its line ends repaired."""

    def __init__(self, scan: Scan, alphabet: InputAlphabet) -> None:
        self._scan, self._alphabet = scan, alphabet
        self.edits = Edits()
        self.first_repair: Span | None = None
        self._pos = 0
        self._held = ""
        self._usual = ""
        """The kind of line end that the input has."""

    def feed(self, data: Content, is_last: bool) -> Any:
        """The data as it was scanned. Final CRs wait for what follows them."""
        data = like(data, self._held) + data
        waiting = 0 if is_last else min(len(data) - len(data.rstrip(like(data, "\r"))), 2)
        data, self._held = data[: len(data) - waiting], "\r" * waiting
        self._usual = self._usual or _usual_line_end(data)
        chunks, done, crlf = [], 0, like(data, "\r\n")
        line_end = data[:0]
        for found in odd_line_ends(data):
            chunks.append(line_end + data[done : found.start()])
            if not self._read(chunks[-1]):
                return data[:0].join([*chunks, data[found.start() :]])
            line_end = found[0]
            if len(line_end) == 3 and self._usual != "\r\r\n":
                line_end = line_end[:1]  # It is a bare CR, and then an empty line.
            done = found.start() + len(line_end)
            if self._wants_crlf(as_characters(line_end)):
                line_end = crlf
                self._note(self._pos + found.start(), self._pos + done, 2)
        chunks.append(line_end + data[done:])
        self._pos += len(data)
        if self._read(chunks[-1]) and is_last and not self._scan.accepts():
            chunks.append(like(data, self._supplied()))
        return data[:0].join(chunks)

    def _read(self, data: str | bytes) -> bool:
        return self._scan.feed(data if data.isascii() else self._alphabet.input(data, None).symbols)

    def _note(self, start: int, end: int, length: int) -> None:
        self.edits.add(start, end, length)
        self.first_repair = self.first_repair or (start, end)

    def _supplied(self) -> str:
        """The line ends that make the input match, if some do."""
        for ending in _ENDINGS:
            if (trial := self._scan.fork()).feed(ending) and trial.accepts():
                self._scan.feed(ending)
                self._note(self._pos, self._pos, len(ending))
                return ending
        return ""

    def _wants_crlf(self, line_end: str) -> bool:
        """Not if it cannot read CRLF here, and not where that line end is just data."""
        here, case = self._scan.checkpoint(), (line_end, line_end == self._usual)
        if here and (verdict := here[1].as_crlf.get(case)) is not None:
            return verdict
        crlf, lf, given = map(self._after, ("\r\n", "\n", line_end))
        is_data = given is not None and (line_end != "\r" or self._after("\r ") is not None)
        # Where LF will do for CRLF, as in a mailbox's bodies, a stray CR ends no line.
        is_line_end = crlf != given and (crlf != lf or line_end == self._usual)
        verdict = crlf is not None and (not is_data or is_line_end)
        if here:
            here[1].as_crlf[case] = verdict
        return verdict

    def _after(self, text: str) -> object:
        """Something that is equal for two texts only if the same can follow them."""
        trial: Any = self._scan.fork()
        return (trial.state, trial.stack) if trial.feed(text) else None


def _usual_line_end(data: Content) -> str:
    """The commonest among the first few."""
    ends = (found[0] for found in _LINE_END.finditer(as_characters(data[:_SAMPLE])))
    counts = Counter(islice(ends, _LINES_SAMPLED))
    return max(counts, key=lambda end: (counts[end], -len(end)), default="")


def with_crlf(given: Input, alphabet: InputAlphabet) -> Input:
    """With every line end as CRLF, for a search, which has no one scan to ask."""
    edits = Edits()
    for found in odd_line_ends(given.data):
        edits.add(*found.span(), 2)
    data = _ODD_LINE_ENDS[type(given.data)].sub(like(given.data, "\r\n"), given.data)
    return given.edited(alphabet.input(data, None), edits)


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
        return self.scan.feed(chunk.symbols)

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


class RepairingIntake(Intake):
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

    def feed(self, data: Content, first: int = 0) -> bool:
        self._given.append(data := data if isinstance(data, str) else bytes(data))
        self.length += len(data)
        self._repair(data, is_last=False)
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
        self._repair(nothing, is_last=True)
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

    def _repair(self, data: str | bytes, *, is_last: bool) -> None:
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
            self.scan.feed(self.alphabet.input(data, None).symbols)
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
    data: AnyStr, folds: Folds | None, alphabet: InputAlphabet
) -> Iterator[tuple[Input, bool]]:
    """For an input whose lines all end in one way: it with CRLF, and whether those were LF.

    Then the same with a last line end, if it lacks one. The first that matches is what a
    `RepairingIntake` gives, if none of the LFs is data.
    """
    given, edits, repairs = data, Edits(), list[Span]()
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
            layers = [supplied, *layers]
            repairs.append((len(given), len(given)))
        source = alphabet.input(data + ending, None)
        source.given, source.edits = given, layers
        source.repairs = [Failure(*min(repairs), _LINE_ENDS)] if repairs else []
        yield source, has_line_feeds
