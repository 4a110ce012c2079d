"""A fold is a line break that only the transport added. This module takes folds out of an input."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from abnf_lark.automata.scanner import matcher
from abnf_lark.engine.alphabets import InputAlphabet
from abnf_lark.engine.inputs import Input, Span
from abnf_lark.engine.mending.edits import Edits
from abnf_lark.engine.scanning import Engine
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.model.algebra import choice
from abnf_lark.model.analysis import first_values, values_of
from abnf_lark.model.characters import CRLF
from abnf_lark.model.expressions import Literal, Ranges, Reference
from abnf_lark.model.faults import without_faults
from abnf_lark.model.rules import LinkedRules, helper, helper_key, rewrite_rules
from abnf_lark.notation.regex import NEVER, class_pattern
from abnf_lark.text import as_characters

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
        self._values = _class_of(values_of(core))
        self._first = _class_of(first_values(core)(Reference(root)))
        self._runs = re.compile(f"{self._first}{self._values}*")
        self._spans_in = lru_cache(256)(lambda run: list(self._searcher.spans(run)))

    def spans(self, values: str | bytes) -> Iterator[Span]:
        """No fold reaches past a run of its own characters, and nearly all runs are alike."""
        for run in self._runs.finditer(as_characters(values)):
            text = run[0]
            for start, end in (self._spans_in if len(text) < 10 else self._searcher.spans)(text):
                yield run.start() + start, run.start() + end

    def unfinished(self, data: Any) -> int:
        """The index from which the end of the data could be a part of a fold."""
        text = as_characters(data)
        run = re.match(f"{self._values}*", text[::-1])
        return len(text) - (run.end() if run else 0)

    def first_start(self, data: Any, pos: int) -> int:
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
        for start, end in source.aligned_spans(self._folds.spans(source.values)):
            chunks.append(text[done:start])
            self._edits.add(self._pos + start, self._pos + (done := end), 0)
            if not self.first_repair and (fold := text[start:end]) not in self._valid:
                if self._folds.is_valid(self._alphabet.input(fold, None).values):
                    self._valid.add(fold)
                else:
                    self.first_repair = self._pos + start, self._pos + end
        self._pos += len(text)
        return text[:0].join([*chunks, text[done:]])


def unfolded(given: Input, folds: Folds, alphabet: InputAlphabet) -> Input:
    data = Unfolder(folds, alphabet, edits := Edits(), 0).feed(given.data, is_last=True)
    return given.edited(alphabet.input(data, None), edits) if edits else given
