"""The tuned path: Earley on the rules that nest, and a lexer that matches the regular stretches."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from typing import Any

import lark
from lark.parsers.earley_forest import TokenNode

from abnf_lark.emit.lark import lark_source
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.rules import Rules
from abnf_lark.parse.choose import Survey
from abnf_lark.parse.inputs import Input, Request
from abnf_lark.parse.trace import Tracer
from abnf_lark.parse.tree import Event, Mark
from abnf_lark.passes.skeleton import Skeleton
from abnf_lark.recognize.network import Network

_TOKEN_BYTES = 2_500
_NESTS = 1


class _Stretch:
    """A token, with the events of the rules inside it. Earley reads only its `type`."""

    __slots__ = ("events", "first", "last", "type")

    def __init__(self, terminal: str, events: list[Event], first: int, last: int) -> None:
        self.type, self.events, self.first, self.last = terminal, events, first, last


class TunedPath:
    def __init__(
        self,
        rules: Rules,
        start: str,
        marks: Mapping[str, Mark],
        limits: Limits,
        reject: Callable[[Input, int], Exception],
    ) -> None:
        """`marks` has the opening mark of each rule that makes a node."""
        skeleton = Skeleton(rules, start)
        source = lark_source(skeleton.for_lark, start, limits)
        bits = {key: _NESTS << number for number, key in enumerate(skeleton.nesting, 1)}
        openings = dict(marks)
        for key, terminal in skeleton.terminals.items() if bits else ():
            mark = marks.get(key, Mark(True, None))
            openings[key] = replace(mark, token=source.names[terminal], bit=bits.get(key, 0))
        pairs = {key: (mark, replace(mark, opens=False)) for key, mark in openings.items()}

        network = Network(skeleton.rules, start, limits.input_size)
        self._tracer = Tracer(network, [pairs.get(key) for key in network.keys])
        self._rule_marks = {source.names[key]: pairs[key] for key in skeleton.nesting}
        self._outermost = pairs[start] if skeleton.nesting else None
        self._whole = source.names[skeleton.terminals[start]]
        self._runs = {source.names[skeleton.terminals[key]] for key in skeleton.rounds}
        self._limits = limits
        self._reject = reject
        self.lark = lark.Lark(
            source.text,
            start=source.names[start],
            lexer=_lexer_class(self._tokens),
            ambiguity="forest",
            ordered_sets=False,
        )

    def derive(self, request: Request) -> list[Event]:
        """The events inside the start rule."""
        forest: Any = self.lark.parse(request)
        events: list[Event] = []
        pending = list(_only_way(forest))
        while pending:
            part = pending.pop()
            if isinstance(part, TokenNode):
                stretch: Any = part.token
                events += stretch.events[stretch.first : stretch.last]
            elif isinstance(part, Mark):
                events.append(part)
            elif part is not None:
                if not part.is_intermediate and (marks := self._rule_marks.get(part.s.name)):
                    events.append(marks[0])
                    pending.append(marks[1])
                pending += _only_way(part)
        return events

    def survey(self, request: Request) -> Survey:
        source, start, end, budget = request
        return self._tracer.survey(source.values, start, end, budget)

    def _tokens(self, request: Request | str | bytes) -> list[_Stretch]:
        if not isinstance(request, Request):  # Someone calls `.lark.parse` with a text.
            request = Request(Input(request, request), 0, len(request), Budget(self._limits))
        source, start, end, budget = request
        events = self._tracer.trace(source.values, start, end, budget)
        if events is None:
            raise self._reject(source, start)
        if self._outermost is None:
            return [_Stretch(self._whole, events, 0, len(events))]
        tokens = _cut([self._outermost[0], *events, self._outermost[1]], self._runs)
        budget.hold(_TOKEN_BYTES * len(tokens))
        return tokens


def _only_way(node: Any) -> tuple[Any, Any]:
    (packed,) = node
    return packed.right, packed.left


def _cut(events: list[Event], runs: Container[str]) -> list[_Stretch]:
    """A token for each stretch, and for each whole match of a rule in which nothing nests.

    Neighbours of one of the terminals in `runs` become one token.
    """
    tokens: list[_Stretch] = []
    opened: list[tuple[int, int, int]] = []
    inside = 0
    event: Any
    for index, event in enumerate(events):
        if type(event) is int or event.token is None:
            continue
        if event.opens:
            opened.append((index + 1, len(tokens), inside))
            inside = 0
            continue
        first, count, beside = opened.pop()
        if inside & (event.bit | _NESTS):
            inside |= _NESTS
        elif event.token in runs and tokens[count - 1].type == event.token:
            del tokens[count:]
            tokens[-1].last = index
        else:
            tokens[count:] = [_Stretch(event.token, events, first, index)]
        inside |= beside | event.bit
    return tokens


def _lexer_class(tokens: Callable[[Any], list[_Stretch]]) -> type[lark.lexer.Lexer]:
    class StretchLexer(lark.lexer.Lexer):
        def __init__(self, configuration: object) -> None:
            pass

        def lex(self, data: Any) -> Iterator[Any]:  # type: ignore[override]
            return iter(tokens(data))

    return StretchLexer
