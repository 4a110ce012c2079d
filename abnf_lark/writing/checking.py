"""What any new text goes through: its fields are located, checked as a sender's, and folded."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

from abnf_lark.engine.inputs import Input, Key, Span
from abnf_lark.engine.matched import faults_in
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.repair import like
from abnf_lark.engine.spec import ParserSpec, can_reach, parser_spec
from abnf_lark.engine.stream import split
from abnf_lark.errors import GrammarError, ParseError, WriteError
from abnf_lark.model.analysis import ancestors_of, reached_from, without_faults, without_obsolete
from abnf_lark.model.expressions import Counted, Expression, Repetition
from abnf_lark.model.rules import LinkedRules, rewrite_rules
from abnf_lark.model.traversal import children
from abnf_lark.resolve import library
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text.display import as_characters, quoted
from abnf_lark.values.decoding import Failure
from abnf_lark.values.events import bare_roots
from abnf_lark.values.selectors import Selector, selectors_of


class PartReaders:
    """A recognizer for each of some rules. A count that lies outside the rule may be any."""

    def __init__(self, spec: ParserSpec, rules: LinkedRules, *, tolerant: bool = False) -> None:
        self._spec = replace(spec, tolerant=tolerant, forgiving=False, doubts=())
        self.rules = rules
        self._known: dict[str, Recognizer] = {}

    def __getitem__(self, key: str) -> Recognizer:
        if key not in self._known:
            self._known[key] = self.reader(key)
        return self._known[key]

    def reader(self, key: str, **changes: Any) -> Recognizer:
        """A new one, with those changes to its `ParserSpec`."""
        inside = reached_from(self.rules, [key])

        def uncounted(part: Expression) -> Expression:
            is_cut_off = isinstance(part, Counted) and part.size not in inside
            return Repetition(children(part)[0], 0, None) if is_cut_off else part

        rules = rewrite_rules(inside, uncounted)
        return Recognizer(replace(self._spec, tolerant_rules=rules, start=key, **changes))


class Located(NamedTuple):
    source: Input
    matches: Sequence[tuple[int, int, int]]
    """The start, the end and the field's number of each, in document order."""
    failures: Sequence[Failure] = ()


class Locator:
    def __init__(self, recognizer: Recognizer, fields: Mapping[str, Selector]) -> None:
        self._recognizer = recognizer
        self.query = recognizer.queries.of(fields, None, with_defects=True)
        self._has_conditions = any(field.conditions for field in fields.values())

    def locate(self, data: Any, key: Key | None) -> Located:
        """Raises a `ParseError`."""
        recognizer, query = self._recognizer, self.query
        found = None if key else recognizer.strict.by_fragments(query, data, as_spans=True)
        if found is not None:
            return Located(Input(data, data), found)
        matched = recognizer.matching(data, key)
        events, paths = matched.derivation(query.visible), query.reader.paths
        failures = list(faults_in(events, query.faults)) if query.faults else []
        if recognizer.spec.decoders:
            failures += matched.failures(recognizer.queries.defects)
        if not self._has_conditions:
            return Located(matched.source, paths.matches(events, paths.start), failures)
        nodes = paths.select(bare_roots(events), matched.values(query).holds)
        return Located(matched.source, [(n.start, n.end, field) for field, n in nodes], failures)


def fields_named(spec: ParserSpec, names: Iterable[str]) -> dict[str, Selector]:
    """Each name is a key of the parser's `fields`, or else a name or a path as in `keep`."""

    fields = {}
    for name in names:
        if spec.keep and name in spec.keep:
            fields[name] = spec.keep[name]
        else:
            (fields[name],) = selectors_of([name], spec.keys_of, spec.is_rule).values()
        if not can_reach(spec, fields[name]):
            raise GrammarError(f"`{spec.name}` cannot reach `{name}`")
    return fields


def of_kind(kind: type, value: Any, label: str) -> Any:
    """The value, if it is text of the message's type or, in a list of objects, a list."""
    if kind is bytes and isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, kind if kind in (str, bytes) else list | tuple):
        return value
    wanted = kind.__name__ if kind in (str, bytes) else "a list of objects"
    raise WriteError(f"a value of `{label}` is {type(value).__name__}, not {wanted}", label)


def joined(kind: type, chunks: list[Any]) -> Any:
    if kind in (str, bytes):
        return kind().join(chunks)
    return [item for chunk in chunks for item in chunk]


def shown(value: Any) -> str:
    return quoted(value, 40) if isinstance(value, str | bytes) else f"{len(value)} objects"


def mismatch(error: ParseError, has_counts: bool) -> str:
    """Why a result was rejected."""
    hint = "; is a size wrong?" if has_counts else ""
    return f"at {error.line}:{error.column} of the result, {error.message}{hint}"


_FORBIDDEN = "receivers read that, but no sender may write it"


class Sender:
    def __init__(self, spec: ParserSpec) -> None:
        spec, rules = replace(spec, folds=()), spec.rules
        self.readers = PartReaders(spec, without_obsolete(without_faults(rules, lambda _: True)))
        """By the rules that senders may use."""
        self._receivers = PartReaders(spec, rules)
        self._unfit = {
            key: rule.notes.fault.message if rule.notes.fault else f"`{rule.name}` is obsolete"
            for key, rule in rules.items()
            if rule.notes.fault or rule.notes.is_obsolete
        }
        self._has_doubts = spec.tolerant or bool(self._unfit)
        catch_alls = (key for key, rule in rules.items() if rule.notes.is_catch_all)
        self._with_catch_alls = ancestors_of(rules, catch_alls) & ancestors_of(rules, self._unfit)
        self._unfit_in = cache(
            lambda key: frozenset(self._unfit.keys() & self._receivers[key].spec.rules)
        )

    def objection(self, keys: Iterable[str], value: Any, key: Key | None = None) -> str:
        """Why none of those rules takes the value from a sender; empty if one does.

        The value must have been read by one of them already.
        """
        if not self._has_doubts:
            return ""
        errors = []
        for each in (each for each in keys if each in self.readers.rules):
            if not (error := self.readers[each].rejection_of(value, key)):
                return self.misread(each, value, key)
            errors.append(error)
        if not errors:
            return ""
        error = max(errors, key=lambda error: error.pos)
        cause = "" if "nothing at all" in error.message else f" (at {error.pos}: {error.message})"
        return _FORBIDDEN + cause

    def misread(self, rule: str, value: Any, key: Key | None) -> str:
        """The objection to a value that only a catch-all takes from a sender.

        `Max-Age=-1` is a valid extension of a cookie, but receivers read it as a `Max-Age`.
        """
        if rule not in self._with_catch_alls:
            return ""
        events = self._receivers[rule].matching(value, key).derivation(self._unfit_in(rule))
        causes = (each.message for each in faults_in(events, self._unfit) if each.start < each.end)
        return next((f"{_FORBIDDEN} ({cause})" for cause in causes), "")


class Framing:
    def __init__(self, spec: ParserSpec) -> None:
        self._spec = spec
        self._framers: list[Recognizer] = []
        self._grammar, *names = spec.tolerant_rules[spec.start].notes.framed or [""]
        if names:
            linked = Linked(library.bundled(self._grammar, "recipient"))
            modes: dict[str, Any] = {"tolerant": spec.tolerant, "forgiving": True}
            for key in map(linked.key_of, names):
                self._framers.append(Recognizer(parser_spec(linked, key, [], spec.limits, **modes)))

    def refuse_several(self, data: Any) -> None:
        for framer in self._framers:
            if _count(framer, data) > 1:
                options = "--stream --tolerant" if self._spec.tolerant else "--stream"
                raise WriteError(
                    "this is several messages, and only the first would be changed; "
                    f"use `abnf-lark replace {self._grammar} --rule {framer.spec.name} {options}`, "
                    "or `Parser.split` with that rule"
                )

    def objection(self, old: Any, new: Any) -> str:
        """Why a receiver would take the old text for one message, and not the new one."""
        for framer in self._framers:
            if _count(framer, old) == 1 and _count(framer, new) != 1:
                return (
                    f"the result would not be one `{framer.spec.name}`; "
                    "if a field gives its length, set that too"
                )
        return ""


def _count(framer: Recognizer, data: Any) -> int:
    """How many messages the data is: 0, 1, or 2 for more."""
    try:
        return len(list(islice(split(framer, [data]), 2)))
    except ParseError:
        return 0


_LINE = re.compile(r"([^\r\n]*+)(\r*\n|\r|\Z)")
_BLANKS_BETWEEN_WORDS = re.compile(r"(?<=[^ \t\r\n])[ \t]++[^ \t\r\n]")
_LINE_OF_BLANKS = re.compile(r"[\r\n][ \t]++(?![^\r\n])")
_CONTINUATION_OCTETS = range(0x80, 0xC0)


class Folded(NamedTuple):
    text: Any
    objection: str = ""
    """Why its lines cannot be sent, if they cannot."""
    culprit: int = 0
    """The index of the span that is to blame."""


class Folder:
    """A `@fold` rule can go between any two characters. Any other rule is white space that may
    hold a line end, which is put before it.
    """

    def __init__(self, recognizer: Recognizer) -> None:
        spec = recognizer.spec
        rules = {**spec.rules, **spec.fold_rules} if spec.alphabet.plain_types else {}
        self._key = next((key for key, rule in rules.items() if rule.notes.width), "")
        self._width = rules[self._key].notes.width if self._key else None
        self._recognizer = recognizer
        self._indent = " " if self._key in spec.folds else ""

    def folded(self, text: Any, spans: Sequence[Span], *, may_be_long: bool = False) -> Folded:
        """The message with folds in those spans, which are in order."""
        if not self._width:
            return Folded(text)
        if not self._indent and (index := self._with_empty_fold(text, spans)) is not None:
            return Folded(text, "no sender may write a folded line of only blanks", index)
        if not (lines := list(self.long_lines(text, spans))):
            return Folded(text)
        (usual, most), places = self._width, self._places(text, spans)
        chunks: list[Any] = []
        done = 0
        for line, index in lines:
            first, last = line.span(1)
            inside = places[bisect_left(places, first + 1) : bisect_left(places, last)]
            used = 0
            for start, end in pairwise([first, *inside, last]):
                size = _octets(text[start:end])
                if used and used + size > usual:
                    chunks += text[done:start], like(text, line[2] + self._indent)
                    done, used = start, len(self._indent)
                used += size
                if most and used > most and not may_be_long:
                    cause = f"its line would have over {most} octets, and no blank to fold it at"
                    return Folded(text, cause, index)
        return Folded(text[:0].join([*chunks, text[done:]]))

    def long_lines(self, text: Any, spans: Sequence[Span]) -> Iterator[tuple[re.Match[str], int]]:
        """Those that need folding and have a part of some span, each with that span's index."""
        if not self._width:
            return
        most, ends = self._width.most or self._width.usual, [end for _, end in spans]
        for line in _LINE.finditer(as_characters(text)):
            start, end = line.span(1)
            index = bisect_left(ends, start + 1)
            is_touched = index < len(spans) and spans[index][0] < end
            if is_touched and line[2] and _octets(text[start:end]) > most:
                yield line, index

    def _with_empty_fold(self, text: Any, spans: Sequence[Span]) -> int | None:
        """The index of a span that leaves only blanks after a fold. Readers may stop there."""
        ends, touched = [end for _, end in spans], {}
        for line in _LINE_OF_BLANKS.finditer(as_characters(text)):
            index = bisect_left(ends, line.start() + 1)
            if index < len(spans) and spans[index][0] <= line.end():
                touched[line.start()] = index
        lines = list(touched)
        for start, end in self._white_space(text) if touched else ():
            if (first := bisect_left(lines, start)) < len(lines) and lines[first] < end:
                return touched[lines[first]]
        return None

    def _white_space(self, text: Any) -> list[Span]:
        """The matches of the `@width` rule."""
        matched = self._recognizer.matching(text)
        matches = faults_in(matched.derivation(frozenset([self._key])), {self._key: ""})
        return [matched.source.span(start, end) for start, end, _ in matches]

    def _places(self, text: Any, spans: Sequence[Span]) -> list[int]:
        """Where a line end can go in, in order."""
        if self._indent:
            inside = sorted({pos for start, end in spans for pos in range(start, end + 1)})
            return [p for p in inside if p == len(text) or text[p] not in _CONTINUATION_OCTETS]
        characters, ends = as_characters(text), [end for _, end in spans]
        return [
            pos
            for pos in sorted({start for start, _ in self._white_space(text)})
            if (index := bisect_left(ends, pos + 1)) < len(spans) and spans[index][0] <= pos
            if _BLANKS_BETWEEN_WORDS.match(characters, pos)
        ]


def _octets(text: Any) -> int:
    return len(text.encode(errors="surrogatepass") if isinstance(text, str) else text)
