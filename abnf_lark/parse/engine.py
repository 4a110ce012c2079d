"""Everything that a parser builds from its rules, each part when it is first needed."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from abnf_lark.emit.names import Names, safe_name
from abnf_lark.errors import ParseError
from abnf_lark.limits import Budget, exceeded
from abnf_lark.model.analysis import can_derive_itself
from abnf_lark.model.rules import Rule
from abnf_lark.parse.every_tree import every_derivation
from abnf_lark.parse.inputs import Input, Key, ObjectInput, Request, object_name
from abnf_lark.parse.plain import PlainPath
from abnf_lark.parse.recipe import Recipe
from abnf_lark.parse.rejection import rejection
from abnf_lark.parse.tree import Event, Mark, Node, build_tree
from abnf_lark.parse.tuned import TunedPath
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.objects import (
    UNKNOWN_OBJECT,
    in_any_order,
    object_codes,
    objects_as_characters,
)
from abnf_lark.passes.prune import prune
from abnf_lark.recognize.automaton import STATE, Automaton
from abnf_lark.recognize.direction import Direction
from abnf_lark.recognize.network import Network
from abnf_lark.recognize.search import Searcher

_LONG_INPUT = 10_000


@contextmanager
def _collector_paused() -> Iterator[None]:
    """It would search a large, growing structure again and again, and find no garbage."""
    if was_running := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


class Engine:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.limits = recipe.limits
        self.start = recipe.start
        self.codes = object_codes(recipe.rules) if recipe.dialect.reads_objects else {}
        pool = Names()
        self.leaf_types = {name: pool.claim(safe_name(name).upper()) for name in self.codes}
        opening = Mark(True, recipe.rules[self.start].name, recipe.root_data)
        self._root = opening, replace(opening, opens=False)
        self._marks = {
            k: Mark(True, recipe.rules[k].name, data) for k, data in recipe.visible.items()
        }

    @cached_property
    def rules(self) -> dict[str, Rule]:
        """The rules over characters, with nothing left in them that cannot match."""
        rules = self.recipe.rules
        rules = objects_as_characters(rules, self.codes) if self.codes else rules
        return prune(in_any_order(rules) if self.recipe.any_order else rules, self.start)

    @cached_property
    def automaton(self) -> Automaton:
        return self._recognizer(merge_classes(self.rules, self.start))

    @cached_property
    def searcher(self) -> Searcher:
        return Searcher(self.automaton)

    @cached_property
    def path(self) -> TunedPath | PlainPath:
        # A rule that derives itself has endless derivations; only the forest can pick a finite one.
        if not self.recipe.optimize or can_derive_itself(self._tree_rules):
            confirm = self._confirm_span if self.recipe.any_order else None
            return PlainPath(self._tree_rules, self.start, self._marks, self.limits, confirm)
        with _collector_paused():
            return TunedPath(self._tree_rules, self.start, self._marks, self.limits, self.rejection)

    @cached_property
    def _tree_rules(self) -> dict[str, Rule]:
        return (
            merge_classes(self.rules, self.start, self._marks)
            if self.recipe.optimize
            else self.rules
        )

    @cached_property
    def _any_rule_automaton(self) -> Automaton:
        return self._recognizer(self._tree_rules)

    def input(self, data: Any, key: Key | None, prefix_at: int | None = None) -> Input:
        """With `prefix_at`, objects are named only as far as a match from there can go."""
        if self.recipe.dialect.reads_objects:
            source = self._object_input(data, key, prefix_at)
        elif key:
            raise TypeError("key= names RBNF objects; an ABNF parser takes str or bytes")
        elif isinstance(data, str | bytes):
            source = Input(data, data)
        elif isinstance(data, bytearray | memoryview):
            source = Input(octets := bytes(data), octets)
        else:
            raise TypeError(f"an ABNF parser takes str or bytes, not {type(data).__name__}")
        if len(source.data) > self.limits.input_size:
            raise exceeded(self.limits, "input_size", "the input")
        return source

    def _object_input(self, data: Any, key: Key | None, prefix_at: int | None) -> Input:
        if isinstance(data, str | bytes):
            raise TypeError('an RBNF parser takes a sequence of object names, such as ["A", "B"]')
        objects = data if isinstance(data, list | tuple) else list(data)
        first = min(max(prefix_at or 0, 0), len(objects))
        names: dict[int, str] = {}
        codes = [UNKNOWN_OBJECT * first]
        row = None if prefix_at is None else self.automaton.cache.start.row
        budget = Budget(self.limits)
        for index in range(first, len(objects)):
            names[index] = object_name(objects[index], index, key)
            codes.append(self.codes.get(names[index], UNKNOWN_OBJECT))
            if row:
                budget.reach(index)
                row = row.get(codes[-1]) or self.automaton.step(row, codes[-1], budget)
                if not row[STATE].kernel:
                    break
        return ObjectInput(objects, "".join(codes), names, self.leaf_types)

    def tree(self, request: Request) -> Node:
        if request.end - request.start < _LONG_INPUT:
            return self._tree(request)
        with _collector_paused():
            return self._tree(request)

    def _tree(self, request: Request) -> Node:
        path = self.path
        if type(path) is PlainPath:
            source, start, end, budget = request
            if not self.automaton.matches(source.values[start:end], budget):
                raise self.rejection(source, start)
        return self._build(path.derive(request), request)

    def trees(self, request: Request) -> Iterator[Node]:
        """Every distinct tree of an input that is known to match."""
        for events in every_derivation(self.path.survey(request), request):
            yield self._build(events, request)

    def rejection(self, source: Input, start: int) -> ParseError:
        budget = Budget(self.limits)
        return rejection(self.automaton, source, start, budget, self.codes, self.recipe.prose)

    def _build(self, events: list[Event], request: Request) -> Node:
        opening, closing = self._root
        return build_tree([opening, *events, request.end, closing], request.source, request.start)

    def _recognizer(self, rules: dict[str, Rule]) -> Automaton:
        return Automaton(
            Direction(Network(rules, self.start, self.limits.input_size), backward=False)
        )

    def _confirm_span(self, request: Request, key: str, start: int, end: int) -> bool:
        automaton = self._any_rule_automaton
        row = automaton.state_of(automaton.beginning(automaton.network.numbers[key])).row
        row = automaton.run(row, request.source.values, start, end, request.budget)
        return automaton.accepts(row, request.budget)
