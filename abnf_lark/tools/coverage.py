"""Which alternatives of a grammar some inputs take."""

from dataclasses import replace
from typing import NamedTuple

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import Position
from abnf_lark.model.expressions import Alternation, Expression, Reference
from abnf_lark.model.rules import LinkedRule, Origin, Rule
from abnf_lark.model.traversal import children, first_place, fold, walk, with_children
from abnf_lark.notation.printer import print_expression
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.values.selectors import Selector

_Extent = tuple[Position, Position]
"""The places of an alternative's first and last elements, which linking keeps."""


class Untaken(NamedTuple):
    source: str
    line: int
    column: int
    rule: str
    alternative: str

    @property
    def message(self) -> str:
        return f"no case takes `{self.alternative}` in `{self.rule}`"


class Coverage:
    def __init__(self, linked: Linked) -> None:
        self._dialect = linked.root.dialect
        self._untaken: dict[_Extent, tuple[str, Expression]] = {}
        for entry in linked.root.entries.values():
            bodies = [rule.body for rule in entry.definitions if not rule.error]
            options = [body for body in bodies if len(bodies) > 1]
            choices = (p for body in bodies for p in walk(body) if isinstance(p, Alternation))
            for option in (*options, *(item for part in choices for item in part.items)):
                if not isinstance(option, Alternation):
                    self._untaken[_extent(option)] = entry.name, option
        self._extents: list[_Extent] = []
        self._parsers: dict[tuple[str, bool], Recognizer] = {}

    def note(self, spec: ParserSpec, data: object) -> None:
        """Count the alternatives in the tree of an input that matches."""
        if (mode := (spec.start, spec.tolerant)) not in self._parsers:
            self._parsers[mode] = Recognizer(self._marked(spec))
        parser = self._parsers[mode]
        for node in parser.matching(data).tree().iter_subtrees_topdown():  # type: ignore[no-untyped-call]
            if node.data.isdigit():
                self._untaken.pop(self._extents[int(node.data)], None)

    def untaken(self) -> list[Untaken]:
        """In the order of the text."""
        return [
            Untaken(*first_place(option)[:3], name, print_expression(option, self._dialect))
            for name, option in map(self._untaken.__getitem__, sorted(self._untaken))
        ]

    def _marked(self, spec: ParserSpec) -> ParserSpec:
        """The same language, with a node for each alternative that is still to be taken."""
        options: dict[str, LinkedRule] = {}

        def mark(part: Expression, inner: list[Expression]) -> Expression:
            for index, option in enumerate(part.items if isinstance(part, Alternation) else ()):
                if (extent := _extent(option)) in self._untaken:
                    key = str(len(self._extents))
                    options[key] = Rule(key, inner[index], Origin.OWN)
                    self._extents.append(extent)
                    inner[index] = Reference(key)
            return with_children(part, inner)

        rules = {
            key: replace(rule, body=fold(rule.body, mark))
            for key, rule in spec.tolerant_rules.items()
        }
        names = {**spec.data_names, **{key: key for key in options}}
        keep = {"": Selector((tuple(options),))}
        return replace(
            spec, tolerant_rules=rules | options, keep=keep, data_names=names, engine="direct"
        )


def _extent(option: Expression) -> _Extent:
    places = [p.at for p in walk(option) if not children(p) and p.at.line] or [option.at]
    return min(places), max(places)
