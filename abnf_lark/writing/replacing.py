"""Replaces some fields of a message, and leaves all else as it was.

It looks inside catch-alls too, and refuses a message in which a defect may hide such a field.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

from abnf_lark.engine.inputs import Edits, Input, Key, Span, Utf8Input
from abnf_lark.engine.matched import Matched, OnDefect, defects_of
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.repair import like
from abnf_lark.engine.spec import ParserSpec, namesakes
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.model.analysis import (
    ancestors_of,
    keys_with,
    keywords_of,
    last_values,
    reached_from,
    recursive,
    uses,
    without_faults,
)
from abnf_lark.model.expressions import Counted, Reference, choice
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Origin
from abnf_lark.model.traversal import is_loop, walk
from abnf_lark.text.display import as_characters, quoted
from abnf_lark.values.decoding import Failure
from abnf_lark.values.selectors import Paths, PathState, Selector, Step
from abnf_lark.writing.checking import (
    Folder,
    Framing,
    Located,
    Locator,
    PartReaders,
    Sender,
    fields_named,
    joined,
    mismatch,
    of_kind,
    shown,
)

_LETTER = re.compile(r"[^\x00-/:-@\[-`{-\x7f]")
_WORD = re.compile("[a-z0-9]+")


class _Doubt(NamedTuple):
    """A defect that stands where some fields could."""

    message: str
    start: int
    fields: tuple[int, ...]
    owner: str
    state: PathState


class _Open(NamedTuple):
    state: PathState | None
    """`None` where all text is replaced or omitted."""
    owner: str
    """The innermost rule whose meaning is known."""
    owner_state: PathState | None
    doubt: _Doubt | None


class HiddenFields:
    def __init__(self, recognizer: Recognizer, fields: Sequence[Selector]) -> None:
        self._recognizer, self._spec = recognizer, recognizer.spec
        self._rules = self._spec.tolerant_rules
        self._fields, self._paths = fields, Paths(fields, self._spec.omitted, self._rules)
        self._is_risky = cache(self._may_hide_a_field)
        self._held = cache(self._held_by)
        self._clean_parts = cache(self._clean_parts_of)

    def risky_faults(self, failures: Iterable[Failure]) -> frozenset[str]:
        """The rules of those defects that stand in a rule which can hold a step of some path."""
        messages = {failure.message for failure in failures}
        faults = (key for key, fault in self._spec.faults.items() if fault.message in messages)
        return frozenset(filter(self._is_risky, faults))

    def _may_hide_a_field(self, fault: str) -> bool:
        users = inverted(uses(self._rules))
        around = reachable([fault], lambda key: () if self._is_known(key) else users[key])
        inner = (
            used
            for key in around
            for each in self._namesakes(key)
            for used in self._rules[each].uses
        )
        return not self._paths.keys.isdisjoint(reached_from(self._rules, inner))

    def _is_known(self, key: str) -> bool:
        """Whether a match of the rule has a meaning, as one of an error production may not."""
        notes = self._rules[key].notes
        return bool(notes.node) or (
            key in self._recognizer.strict.grammar.rules and not notes.fault
        )

    def hidden_field(
        self, matched: Matched, risky: frozenset[str], targets: Container[tuple[int, int]]
    ) -> tuple[int, Failure] | None:
        """The first text that a defect leaves unread, with a field that could be in it.

        `targets` has the start and the field's number of each match that is to be replaced.
        """
        near = self._long_rules & {
            *ancestors_of(self._rules, risky),
            *reached_from(self._rules, risky),
        }
        events = matched.derivation(near | self._paths.keys | self._spec.omitted)
        opened = [_Open(self._paths.start, self._spec.start, self._paths.start, None)]
        data, settled = matched.source.data, set[int]()
        just_closed: set[str] = set()
        """The rules of the nodes that ended after the last text with letters."""
        unread: dict[_Doubt, set[str]] = {}
        """The open defects that have such text, each with the nodes that ended before it."""
        done = 0
        for pos, marks in events:
            if _has_letters(data[done:pos]):
                if doubt := opened[-1].doubt:
                    unread.setdefault(doubt, just_closed)
                just_closed = set()
            done = pos
            for mark in marks:
                if mark.opens:
                    opened.append(self._entered(opened[-1], mark.key, pos, settled, targets))
                    continue
                just_closed.add(mark.key)
                doubt = opened.pop().doubt
                if doubt and doubt in unread and doubt is not opened[-1].doubt:
                    text, after = data[doubt.start : pos], unread.pop(doubt)
                    for field in doubt.fields:
                        if self._may_be_in(text, field, doubt.state, after):
                            return field, Failure(doubt.start, pos, doubt.message)
        return None

    def _may_be_in(self, text: Any, field: int, state: PathState, after: set[str]) -> bool:
        """A field that starts with its name, as a header does, must have left that in the text.
        Or else the text is the rest of such a field, and follows it.
        """
        reached = max(index for number, index in state.waiting if number == field)
        for step in reversed(self._fields[field].steps[reached:]):
            bodies = (self._rules[key].body for key in step if not self._rules[key].notes.node)
            if (names := list(map(keywords_of, bodies))) and all(names):
                words = set(_WORD.findall(as_characters(text).lower()))
                is_named = any(words.issuperset(_WORD.findall(name)) for name in chain(*names))
                return is_named or not after.isdisjoint(step)
        return True

    def _entered(
        self,
        around: _Open,
        key: str,
        pos: int,
        settled: set[int],
        targets: Container[tuple[int, int]],
    ) -> _Open:
        """`settled` has the `:first` fields that were found."""
        inside, numbers = self._paths.move(around.state, key) if around.state else (None, ())
        numbers = tuple(number for number in numbers if (pos, number) in targets)
        if not inside or set(numbers) - settled:
            settled.update(number for number in numbers if self._fields[number].is_first)
            return _Open(None, key, None, None)
        notes, doubt = self._rules[key].notes, around.doubt
        owner, owner_state = around.owner, around.owner_state
        if self._is_known(key):
            owner, owner_state = key, inside
        if notes.fault and notes.fault.message and key in self._long_rules and owner_state:
            if held := self._held(owner, owner_state) - settled:
                doubt = _Doubt(notes.fault.message, pos, tuple(sorted(held)), owner, owner_state)
        elif doubt and key in self._clean_parts(doubt.owner):
            doubt = None  # This much of the defect was read as it should be.
        return _Open(inside, owner, owner_state, doubt)

    def _held_by(self, key: str, state: PathState) -> set[int]:
        return self._paths.fields_inside(self._rules, self._namesakes(key), state)

    def _clean_parts_of(self, key: str) -> frozenset[str]:
        clean = without_faults(self._rules, lambda _: True)
        strict = (each for each in self._namesakes(key) if not self._rules[each].notes.node)
        return frozenset(reached_from(clean, strict))

    def _namesakes(self, key: str) -> Iterator[str]:
        yield key
        yield from namesakes(self._rules, self._rules[key].node_name, self._spec.dialect)

    @cached_property
    def _long_rules(self) -> frozenset[str]:
        """The rules whose matches can have any length, and so can hold a value."""
        rules = self._rules
        looping = {
            key for key, rule in rules.items() if any(is_loop(part) for part in walk(rule.body))
        }
        long = ancestors_of(rules, looping | recursive(rules))
        written = (Origin.OWN, Origin.IMPORTED)
        return frozenset(k for k in long if rules[k].origin in written or rules[k].notes.fault)


def _has_letters(text: object) -> bool:
    """Or digits, or anything past ASCII. Every object of an RBNF message counts."""
    return bool(_LETTER.search(as_characters(text)) if isinstance(text, str | bytes) else text)


class _Stray(NamedTuple):
    """A field that may be out of its place from some step of its path on."""

    field: int
    rest: Selector
    keywords: dict[str, tuple[str, ...]]
    """The rules to read a catch-all by, each with the words that its text must start with."""


class TargetLocator:
    def __init__(
        self,
        recognizer: Recognizer,
        targets: Mapping[str, Selector],
        watched: Mapping[str, Selector],
    ) -> None:
        """The `watched` fields are located too, and have the numbers after the targets'."""
        spec, rules = recognizer.spec, recognizer.spec.tolerant_rules
        self._recognizer, self._labels = recognizer, list(targets)
        self._hidden = HiddenFields(recognizer, list(targets.values()))
        self._readers = PartReaders(replace(spec, folds=()), rules, tolerant=spec.tolerant)
        self._inner_locator = cache(self._new_inner_locator)
        fields = {**targets, **watched}
        self._strays: dict[int, _Stray] = {}
        for number, field in enumerate(targets.values()):
            for index, catch_alls, keywords in _ways_astray(spec, field):
                before = field.cut(0, index)
                self._strays[len(fields)] = _Stray(number, field.cut(index), keywords)
                fields[f"\0{len(fields)}"] = before._replace(steps=(*before.steps, catch_alls))
        self._locator = Locator(recognizer, fields)

    def locate(self, data: Any, key: Key | None) -> Located:
        """Raises a `ParseError`."""
        located = self._locator.locate(data, key)
        if not self._strays:
            return located
        matches = []
        for start, end, number in located.matches:
            if number not in self._strays:
                matches.append((start, end, number))
                continue
            stray, whole = self._strays[number], located.source.data
            for inner in self._inside_catch_all(stray, whole[start:end], len(whole)):
                matches += ((start + a, start + b, stray.field) for a, b, _ in inner.matches)
        matches.sort(key=lambda match: (match[0], -match[1]))
        return Located(located.source, list(dict.fromkeys(matches)), located.failures)

    def refuse_hidden(self, located: Located, key: Key | None, label: str | None = None) -> None:
        """Raise if a defect lies where a target could have been."""
        if not located.failures or not (risky := self._hidden.risky_faults(located.failures)):
            return
        matched = self._recognizer.matching(located.source.given, key)
        targets = {(start, number) for start, _, number in located.matches}
        if hidden := self._hidden.hidden_field(matched, risky, targets):
            number, (start, end, message) = hidden
            source, label = matched.source, label or self._labels[number]
            line, column = source.place(source.span(start, end)[0])
            text = quoted(source.data[start:end], 60)
            raise WriteError(
                f"`{label}` may be in {text}, which a defect leaves unread at {line}:{column}: "
                f"{message}; replace a rule around it",
                label,
            )

    def _inside_catch_all(self, stray: _Stray, text: Any, whole: int) -> Iterator[Located]:
        """The text as the first rule reads it whose keyword it has."""
        lowered = as_characters(text).lower()
        for key in (key for key, words in stray.keywords.items() if lowered.startswith(words)):
            if key == self._recognizer.spec.start and len(text) >= whole:
                continue  # A catch-all that stands for a rule around it would never end.
            locator = self._inner_locator(key, stray.rest)
            try:
                inner = locator.locate(text, None)
            except ParseError:
                continue
            locator.refuse_hidden(inner, None, self._labels[stray.field])
            yield inner
            return

    def _new_inner_locator(self, key: str, rest: Selector) -> "TargetLocator":
        reader = self._readers.reader(key, keep=None, decoders=None)
        return TargetLocator(reader, {"": rest.among(reader.spec.tolerant_rules)}, {})


def _ways_astray(
    spec: ParserSpec, field: Selector
) -> Iterator[tuple[int, Step, dict[str, tuple[str, ...]]]]:
    """Each step from which the path may go on inside some catch-alls, and how to read those."""
    rules = spec.tolerant_rules
    catch_alls = {key: r.notes.stands_for for key, r in rules.items() if r.notes.is_catch_all}
    plain = tuple(key for key, meant in catch_alls.items() if not meant)
    for index, step in enumerate(field.steps):
        keywords = {key: keywords_of(rules[key].body) for key in step}
        if plain and any(keywords.values()):
            yield index, plain, keywords
        for catch_all, meant in catch_alls.items():
            for key in spec.keys_of(meant) if meant else ():
                if not reached_from(rules, [key]).keys().isdisjoint(step):
                    yield index, (catch_all,), {key: ("",)}


_Match = tuple[int, int, int]
_ONLY_LF = ((0x0A, 0x0A),)


class _Splice:
    """A message with a new text in place of each of some spans, which are in order."""

    def __init__(self, message: Any, spans: Sequence[Span], texts: Sequence[Any]) -> None:
        chunks: list[Any] = []
        self.new_spans: list[Span] = []
        done = length = 0
        for (start, end), text in zip(spans, texts, strict=True):
            chunks += message[done:start], text
            first = length + start - done
            done, length = end, first + len(text)
            self.new_spans.append((first, length))
        self.text = joined(type(message), [*chunks, message[done:]])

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
            f"counted {spec.tolerant_rules[key].node_name}": Selector(((key,),))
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
