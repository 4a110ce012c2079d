"""Finds what `replace` has to replace: the matches of its paths, also inside catch-alls."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.model.analysis import keywords_of, reached_from
from abnf_lark.text import as_characters, quoted
from abnf_lark.values.selectors import Field, Step
from abnf_lark.writing.locating import Located, Locator
from abnf_lark.writing.outline import Outliner
from abnf_lark.writing.parts import PartReaders


class _Stray(NamedTuple):
    """A field that may be out of its place from some step of its path on."""

    field: int
    rest: Field
    keywords: dict[str, tuple[str, ...]]
    """The rules to read a catch-all by, each with the words that its text must start with."""


class TargetLocator:
    def __init__(
        self, recognizer: Recognizer, targets: Mapping[str, Field], watched: Mapping[str, Field]
    ) -> None:
        """The `watched` fields are located too, and have the numbers after the targets'."""
        spec, rules = recognizer.spec, recognizer.spec.tolerant_rules
        self._recognizer, self._labels = recognizer, list(targets)
        self._outliner = Outliner(recognizer, list(targets.values()))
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
        if not located.failures or not (risky := self._outliner.risky_faults(located.failures)):
            return
        matched = self._recognizer.matching(located.source.given, key)
        targets = {(start, number) for start, _, number in located.matches}
        if hidden := self._outliner.hidden_field(matched, risky, targets):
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

    def _new_inner_locator(self, key: str, rest: Field) -> "TargetLocator":
        reader = self._readers.reader(key, keep=None, decoders=None)
        return TargetLocator(reader, {"": rest.among(reader.spec.tolerant_rules)}, {})


def _ways_astray(
    spec: ParserSpec, field: Field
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
