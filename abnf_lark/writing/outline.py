"""A message's outline is its nodes, less those of single characters and keywords.

It shows whether a defect may hide a field.
"""

import re
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

from abnf_lark.engine.matched import Matched
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import namesakes
from abnf_lark.model.analysis import holders_of, keywords_of, reached_from, recursive, uses
from abnf_lark.model.faults import without_faults
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Origin
from abnf_lark.model.traversal import is_loop, walk
from abnf_lark.text import as_characters
from abnf_lark.values.decoding import Failure
from abnf_lark.values.paths import Paths, PathState
from abnf_lark.values.selectors import Field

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


class Outliner:
    def __init__(self, recognizer: Recognizer, fields: Sequence[Field]) -> None:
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
        near = self._outlined & {*holders_of(self._rules, risky), *reached_from(self._rules, risky)}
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
        if notes.fault and notes.fault.message and key in self._outlined and owner_state:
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
    def _outlined(self) -> frozenset[str]:
        """The rules whose matches can have any length, and so can hold a value."""
        rules = self._rules
        looping = {
            key for key, rule in rules.items() if any(is_loop(part) for part in walk(rule.body))
        }
        long = holders_of(rules, looping | recursive(rules))
        written = (Origin.OWN, Origin.IMPORTED)
        return frozenset(k for k in long if rules[k].origin in written or rules[k].notes.fault)


def _has_letters(text: object) -> bool:
    """Or digits, or anything past ASCII. Every object of an RBNF message counts."""
    return bool(_LETTER.search(as_characters(text)) if isinstance(text, str | bytes) else text)
