"""The recognizer takes a user's data to a match or a rejection.

Tolerant mode tries the input as it is, then repaired, and only then with the error productions. So
whatever is valid, or valid but for its line ends, has the tree that strict mode would give it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

from abnf_lark.automata.scanner import Scan
from abnf_lark.engine.inputs import Input, InputAlphabet, Key, Span, Utf8Input, Utf8Text
from abnf_lark.engine.matched import Defect, Matched, OnDefect, Queries, defects_of
from abnf_lark.engine.rejection import rejection
from abnf_lark.engine.repair import (
    Folds,
    Intake,
    RepairingIntake,
    odd_line_ends,
    possible_margins,
    repaired_at_once,
    unfolded,
    with_crlf,
)
from abnf_lark.engine.scanning import GaveUpError, StuckError
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.strategy import SEGMENTS, Strategy
from abnf_lark.errors import LimitError, ParseError, defer
from abnf_lark.limits import Budget, exceeded
from abnf_lark.model.analysis import ends_in_high_octets, is_count_of_octets, opening_of, parts_of
from abnf_lark.model.characters import CRLF
from abnf_lark.text.display import Content, as_characters, quoted
from abnf_lark.values.decoding import Failure
from abnf_lark.values.fields import Fields, Query

_OCTETS_ADVICE = 'the grammar is over octets; for UTF-8, pass encoding="utf-8" (--encoding utf-8)'
_AS_OCTETS = "matched as UTF-8 octets, as with --encoding utf-8"
_COUNTS_ADVICE = "line ends are not repaired where a grammar has counted fields"
_TOLERANT_ADVICE = "tolerant=True (--tolerant) reads this input, and lists its defects"


class Recognizer:
    """Takes a user's data to a match, in strict mode or in tolerant mode."""

    def __init__(self, spec: ParserSpec) -> None:
        self.spec = spec
        self.limits = spec.limits
        self.alphabet = spec.alphabet
        self.strict = Strategy(spec, spec.rules)
        has_defects = len(spec.rules) < len(spec.tolerant_rules) or spec.start in spec.faults
        self.tolerant = Strategy(spec, spec.tolerant_rules) if has_defects else self.strict
        self._in_use = self.tolerant if spec.tolerant else self.strict
        self.queries = Queries(spec, self.strict, self.tolerant)
        if spec.has_selectors:
            self.strict.selection = self.tolerant.selection = self.queries.fields
        self._folds: dict[bool, Folds] = {}

    @cached_property
    def may_mean_octets(self) -> bool:
        """Whether text is matched as code points, by rules whose highest symbol is a high octet."""
        return str in self.alphabet.plain_types and ends_in_high_octets(self._in_use.grammar.rules)

    def input(self, data: Any, key: Key | None = None) -> Input:
        source = self.alphabet.input(data, key)
        if len(source.data) > self.limits.input_size:
            raise exceeded(self.limits, "input_size", "the input")
        return source

    def matches(self, data: Any, key: Key | None = None) -> bool:
        given = self.input(data, key)
        return self._matches(given) or any(map(self._matches, self._likely_meant(given)))

    def _matches(self, given: Input) -> bool:
        return self._is_valid(given) or (self.spec.tolerant and self._is_tolerated(given))

    def matching(
        self, data: Any, key: Key | None = None, visible: frozenset[str] | None = None
    ) -> Matched:
        """Raises a `ParseError`. `visible` has the rules of the derivation that will be wanted."""
        given = self.input(data, key)
        if type(outcome := self._attempt(given, visible)) is Matched:
            return outcome
        for other in self._likely_meant(given):
            if type(retried := self._attempt(other, visible)) is Matched:
                retried.source.margins, retried.source.forgiven = other.margins, other.forgiven
                return retried
            if other.margins and not other.margins[1]:  # An error is about the end as it is.
                given, outcome = other, retried
        assert not isinstance(outcome, Matched)
        error = self.rejection(*outcome)
        self.advise(error, partial(self._is_tolerated, given))
        raise error

    def _attempt(
        self, given: Input, visible: frozenset[str] | None
    ) -> Matched | tuple[Scan, Input]:
        """The match, or else the scan that is stuck and what it has read."""
        source = self._unfolded(given) if self.spec.folds else given
        try:
            return Matched(self.strict, source, visible)
        except StuckError as stuck:
            if not self.spec.tolerant:
                return stuck.scan, source
        source, is_known = self._repaired(given)
        if self.tolerant is not self.strict and (
            source.repairs or source.symbols is not source.data
        ):
            with suppress(StuckError):
                return Matched(self.strict, source, visible)
        try:
            return Matched(self.tolerant, source, visible, is_known=is_known)
        except StuckError as stuck:
            return stuck.scan, source

    def _in_segments(self, data: Content, query: Query) -> Matched | None:
        """The match that `_attempt` would give, if any. Raises a `GaveUpError` if that is unknown.

        Like that, it tries the input as it is, then with the usual repairs, and then with all.
        """
        strategy, given = self._in_use, self.input(data)
        source = self._unfolded(given) if self.spec.folds else given
        as_given = strategy.cut(query, source.symbols)
        if as_given and as_given.is_valid:
            return Matched(strategy, source, cut=as_given)
        if not self.spec.tolerant:
            return None
        folds, alphabet = self._folds_of(tolerant=True), self._tolerant_alphabet
        for repaired, had_line_feeds in repaired_at_once(given.data, folds, alphabet):
            cut = as_given
            if had_line_feeds or repaired.symbols != source.symbols:
                cut = strategy.cut(query, repaired.symbols, had_line_feeds=had_line_feeds)
            if cut:
                return Matched(strategy, repaired, cut=cut)
        repaired, _ = self._repaired(given)
        cut = strategy.cut(query, repaired.symbols)
        return Matched(strategy, repaired, cut=cut) if cut else None

    def _likely_meant(self, given: Input) -> Iterator[Input]:
        """For a forgiving parser: the input without its margins, and then as its UTF-8 too."""
        spec, data = self.spec, given.data
        if not spec.forgiving or not given.has_lines:
            return
        is_wide = isinstance(data, str) and not data.isascii() and not spec.tolerant
        for as_octets in (False, True) if is_wide and self.may_mean_octets else (False,):
            for margins in possible_margins(data):
                if as_octets or any(margins):
                    alphabet = Utf8Text() if as_octets else self.alphabet
                    other = alphabet.input(margins.cut_from(data), None)
                    notes = str(margins), _AS_OCTETS if as_octets else ""
                    other.margins, other.forgiven = margins, list(filter(None, notes))
                    yield other

    def rejection_of(self, data: Content, key: Key | None = None) -> ParseError | None:
        try:
            self.matching(data, key)
        except ParseError as error:
            return error.with_traceback(None)
        return None

    def records(
        self, data: Any, each: str | None, key: Key | None, on_defect: OnDefect | None = None
    ) -> list[Fields]:
        """With no `each`, the whole input is one record. One derivation gives the defects too."""
        query = self.queries.fields(each, on_defect is not None)
        if key is None and (records := self.strict.by_fragments(query, data)) is not None:
            return records
        return list(self.derived_records(data, query, key, on_defect, are_kept=True))

    def derived_records(
        self,
        data: Any,
        query: Query,
        key: Key | None,
        on_defect: OnDefect | None,
        *,
        are_kept: bool = False,
    ) -> Iterator[Fields]:
        """Lazily. The defects come after the last."""
        failures: list[Failure] = []
        given = 0
        try:
            matched = self._in_segments(data, query) if self._in_use.line_grammar else None
            matched = matched or self.matching(data, key, query.visible)
            for record in matched.records(query, failures, are_kept=are_kept):
                yield record
                given += 1
        except GaveUpError as error:  # Perhaps after some records, which are not given again.
            self._in_use.note(SEGMENTS, error.reason)
            matched, failures = self.matching(data, key, query.visible), []
            yield from islice(matched.records(query, failures), given, None)
        if on_defect:
            for defect in defects_of(matched.source, failures, self.spec.usual_defects):
                on_defect(defect)

    def defects(self, matched: Matched) -> list[Defect]:
        failures = matched.failures(self.queries.defects)
        return defects_of(matched.source, failures, self.spec.usual_defects)

    def longest_prefix(self, buffer: Any, pos: int, key: Key | None) -> Matched:
        """The longest match at `pos`. Little more of the buffer is looked at than that."""
        intake = self.intake(self.spec.tolerant, key)
        for start, end in chain([(pos, pos)], self.alphabet.chunks(pos, len(buffer))):
            if not intake.feed(buffer[start:end], start):
                break
        source = intake.finish()
        if (length := intake.matched_length(source)) is None:
            source.taken_from(buffer, pos)
            error = self.rejection(intake.scan, source)
            self.advise(error, partial(self.tolerates_start, source.given, is_all=True))
            raise error
        if isinstance(intake, RepairingIntake):
            matched = self.matching(source.given[:length])
        else:
            matched = Matched(self._in_use, source.head(length))
        matched.source.taken_from(buffer, pos)
        return matched

    def search(self, data: Any, key: Key | None) -> Iterator[tuple[Any, Span]]:
        """The text and the span of each match."""
        source, engine = self.input(data, key), self._in_use.engine
        source = self._unfolded(source, self.spec.tolerant)
        if self.spec.tolerant and not engine.counts and self._wants_crlf:
            source = with_crlf(source, self.alphabet)
        is_boundary = source.is_boundary if isinstance(source, Utf8Input) else None
        spans = source.aligned_spans(engine.searcher.spans(source.symbols, is_boundary))
        if not source.edits:
            return ((source.data[start:end], (start, end)) for start, end in spans)
        return ((source.data[start:end], source.span(start, end)) for start, end in spans)

    def intake(self, tolerant: bool, key: Key | None = None) -> Intake:
        engine = (self.tolerant if tolerant else self.strict).engine
        scan = engine.end_scanner(Budget(self.limits))
        if not self.alphabet.plain_types or not (tolerant or self.spec.folds):
            return Intake(scan, self._stream_alphabet, key)
        alphabet = self._tolerant_alphabet if tolerant else self._stream_alphabet
        return RepairingIntake(scan, alphabet, self._folds_of(tolerant), tolerant, engine.counts)

    def rejection(self, scan: Scan, source: Input) -> ParseError:
        end = source.index(scan.pos) + 1
        near = source.data[max(end - 4, 0) : end]
        advice = ""
        if isinstance(near, str) and not near.isascii() and source.symbols is source.data:
            counts_octets = any(map(is_count_of_octets, parts_of(self.spec.rules)))
            advice = _OCTETS_ADVICE if counts_octets or self.may_mean_octets else ""
        elif self.spec.tolerant and self.tolerant.engine.counts and _has_odd_line_end(source, end):
            advice = _COUNTS_ADVICE
        error = rejection(self._in_use, scan, source, [advice, *self.spec.doubts])
        if self.spec.tolerant and source.has_lines:
            defer(error, advice=partial(self._missing_opening, source))
        return error

    def _missing_opening(self, source: Input) -> str:
        """Error productions can take an input of another kind far past its real fault."""
        opening = opening_of(self.strict.grammar.rules, self.spec.start)
        start = as_characters(source.data[: len(opening)])
        if not any(map(str.isalpha, opening)) or start.lower() == opening.lower():
            return ""
        return f"`{self.spec.name}` starts with {quoted(opening, None)}, which is missing here"

    def advise(self, error: ParseError, is_tolerated: Callable[[], bool]) -> None:
        """Have a strict rejection say so if tolerant mode would read its input."""

        def advice() -> str:
            with suppress(LimitError):
                return _TOLERANT_ADVICE if is_tolerated() else ""
            return ""

        if not self.spec.tolerant:
            defer(error, advice=advice)

    def tolerates_start(self, data: Content, *, is_all: bool) -> bool:
        """Whether tolerant mode finds a match at the start of the data, or may in more of it."""
        if not self.alphabet.plain_types:
            return False
        intake = self.intake(tolerant=True)
        return (intake.feed(data) and not is_all) or bool(intake.matched_length(intake.finish()))

    def _is_valid(self, given: Input) -> bool:
        symbols = self._unfolded(given).symbols
        return self.strict.matches(symbols)

    def _is_tolerated(self, given: Input) -> bool:
        source, is_known = self._repaired(given)
        return is_known or self.tolerant.matches(source.symbols)

    def _repaired(self, given: Input) -> tuple[Input, bool]:
        """The input, and whether the repair has shown that the tolerant rules match it."""
        if not self.alphabet.plain_types:
            return given, False
        intake = self.intake(tolerant=True)
        intake.feed(given.data)
        return intake.finish(is_whole=True), intake.scan.has_matched()

    def _unfolded(self, given: Input, tolerant: bool = False) -> Input:
        folds = self._folds_of(tolerant)
        alphabet = Utf8Text() if isinstance(given, Utf8Input) else self.alphabet
        return unfolded(given, folds, alphabet) if folds else given

    def _folds_of(self, tolerant: bool) -> Folds | None:
        spec = self.spec
        if spec.folds and tolerant not in self._folds:
            is_loose = tolerant and not self.tolerant.engine.counts
            self._folds[tolerant] = Folds(
                spec.fold_rules, spec.folds, self.limits, is_loose, self.strict.skips_runs_from
            )
        return self._folds.get(tolerant)

    @cached_property
    def _tolerant_alphabet(self) -> InputAlphabet:
        """Where the rules spell octets, text that strict mode rejects is matched as its UTF-8."""
        return Utf8Text() if ends_in_high_octets(self.tolerant.grammar.rules) else self.alphabet

    @cached_property
    def _stream_alphabet(self) -> InputAlphabet:
        """A stream cannot be tried again as its octets, so those that are counted decide it."""
        spec = self.spec
        counts_octets = spec.forgiving and any(map(is_count_of_octets, parts_of(spec.rules)))
        return Utf8Text() if counts_octets and self.may_mean_octets else self.alphabet

    @cached_property
    def _wants_crlf(self) -> bool:
        return CRLF in parts_of(self.tolerant.grammar.merged())


def _has_odd_line_end(source: Input, end: int) -> bool:
    first = next(odd_line_ends(source.data), None) if source.has_lines else None
    return first is not None and first.start() < end
