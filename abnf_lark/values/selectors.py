"""A selector, such as `to|cc/mailbox{name=display-name:first}`, says which matches make a field."""

import re
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from abnf_lark.errors import GrammarError
from abnf_lark.text import split_outside_brackets

Step = tuple[str, ...]
"""The keys of the rules that one name on a path means."""
KeysOf = Callable[[str], Step]

_ENDING = re.compile(r"(?s)(?P<path>.*?)(?:\{(?P<parts>.*)\})?(?::(?P<which>first|flat))?")
_TESTS = re.compile(r'(?P<names>[^\[\]{}]*)(?P<tests>(?:\[(?:"[^"]*"|[^\]"])*\])*)\s*')
_TEST = re.compile(
    r'\[(?P<path>[^=\]]*)(?P<equals>=?)\s*(?:"(?P<quoted>[^"]*)"\s*|(?P<text>[^\]]*))\]'
)


class Condition(NamedTuple):
    """A match of the step with that index counts only if it has such a field with that text."""

    step: int
    field: "Field"
    text: str


class Field(NamedTuple):
    """A selector whose names have been looked up."""

    steps: tuple[Step, ...]
    is_first: bool = False
    conditions: tuple[Condition, ...] = ()
    parts: "tuple[tuple[str, Field], ...] | None" = None
    """Those in its braces, each with its label."""
    is_flat: bool = False
    """Whether the lists among its values are joined."""

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of all the rules that it names."""
        return tuple(chain(*self.steps, *(field.keys for field in self.inner)))

    @property
    def inner(self) -> Iterator["Field"]:
        yield from (condition.field for condition in self.conditions)
        yield from (field for _, field in self.parts or ())

    @property
    def is_path(self) -> bool:
        """Whether the names of rules alone decide what it gives."""
        return not self.conditions and self.parts is None and not self.is_flat

    @property
    def is_name(self) -> bool:
        """Whether it picks every match of its rules."""
        return self.is_path and len(self.steps) == 1 and not self.is_first

    @property
    def picked(self) -> tuple[str, ...]:
        """The keys of the rules whose matches it picks."""
        return tuple(chain(self.steps[-1], *(field.picked for _, field in self.parts or ())))

    def among(self, keys: Container[str]) -> "Field":
        """For a parser that has only those rules."""
        steps = tuple(tuple(filter(keys.__contains__, step)) for step in self.steps)
        tests = tuple(each._replace(field=each.field.among(keys)) for each in self.conditions)
        return self._replace(steps=steps, conditions=tests)

    def cut(self, start: int, end: int | None = None) -> "Field":
        """Some of its steps, with their conditions."""
        steps = self.steps[start:end]
        shifted = (each._replace(step=each.step - start) for each in self.conditions)
        return Field(steps, conditions=tuple(c for c in shifted if 0 <= c.step < len(steps)))


def fields_of(
    entries: Iterable[str], keys_of: KeysOf, is_rule: Callable[[str], object] = lambda _: False
) -> dict[str, Field]:
    """Each entry may have a label. `is_rule` tells an RBNF name that looks like a selector."""
    fields: dict[str, Field] = {}
    for entry in entries:
        label, *selector = [entry] if is_rule(entry) else split_outside_brackets(entry, "=")
        field = field_of("=".join(selector) if selector else entry, keys_of, is_rule)
        if fields.setdefault(label, field) != field:
            raise GrammarError(f"two fields in keep have the label `{label}`")
    return fields


def field_of(
    selector: str, keys_of: KeysOf, is_rule: Callable[[str], object] = lambda _: False
) -> Field:
    if is_rule(selector):
        return Field((keys_of(selector),))
    found = _ENDING.fullmatch(selector.strip())
    assert found
    steps, conditions, path = [], [], found["path"]
    for index, text in enumerate([path] if is_rule(path) else split_outside_brackets(path, "/")):
        if not (step := _TESTS.fullmatch(text)):
            raise GrammarError(f"the selector `{selector}` has a bracket that is out of place")
        names = split_outside_brackets(step["names"], "|")
        steps.append(tuple(dict.fromkeys(key for name in names for key in keys_of(name.strip()))))
        for test in _TEST.finditer(step["tests"]):
            if not test["equals"]:
                raise GrammarError(f"write a test as `[name=text]`, not as `{test[0]}`")
            wanted = test["text"].strip() if test["quoted"] is None else test["quoted"]
            conditions.append(Condition(index, field_of(test["path"], keys_of, is_rule), wanted))
    parts = None
    if found["parts"] is not None:
        entries = (entry.strip() for entry in split_outside_brackets(found["parts"], ","))
        parts = tuple(fields_of(filter(None, entries), keys_of, is_rule).items())
    which = found["which"]
    return Field(tuple(steps), which == "first", tuple(conditions), parts, which == "flat")


def names_in(entries: Iterable[str]) -> list[str]:
    """Each entry, and each name that it has if it is a selector."""
    names = list(entries)

    def noted(name: str) -> Step:
        names.append(name)
        return ()

    for entry in list(names):
        with suppress(GrammarError):
            fields_of([entry], noted)
    return names
