"""A `Table` as JSON, and back. Reading one can make only the records that are listed here."""

import json
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from abnf_lark.engine.inputs import Text, Utf8Text
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import Position
from abnf_lark.files.table import Table
from abnf_lark.limits import Limits
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Literal,
    Prose,
    Reference,
    Repetition,
    Word,
)
from abnf_lark.model.rules import Annotations, Dialect, Fault, Origin, Rule, TableNotes, Width
from abnf_lark.resolve.dialects import dialect_named
from abnf_lark.values.selectors import Condition, Selector

_KIND = "="
"""No key of a rule and no label can be this."""
_RECORDS = (
    *(Alternation, CharacterSet, Concatenation, Counted, Literal, Prose, Reference, Repetition),
    *(Annotations, Fault, Origin, Position, Rule, TableNotes, Width, Word),
    *(Condition, Selector, Limits, ParserSpec, Text, Utf8Text),
)
_MAKERS: dict[str, Callable[..., Any]] = {
    **{kind.__name__: kind for kind in _RECORDS},
    "Dialect": dialect_named,
    "frozenset": lambda items: frozenset(items),
}
_FOR_PRINTERS = ("comments", "remarks", "grouped")


def to_json(table: Table) -> str:
    """Decoders are left out, as the rules' notes name them."""
    return json.dumps(_plain([replace(table.spec, decoders=None), table.notes]))


def from_json(text: bytes) -> Table:
    spec, notes = json.loads(text, object_hook=_made)
    return Table(replace(spec, decoders=spec.own_decoders), notes)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if type(value) in (tuple, list):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return {_KIND: type(value).__name__, **_plain(_arguments_of(value))}


def _arguments_of(record: Any) -> dict[str, Any]:
    match record:
        case frozenset():
            return {"items": sorted(record)}
        case Origin():
            return {"value": record.value}
        case Dialect():
            return {"name": record.name}
        case Text():
            return {}
        case tuple():
            return dict(zip(record._fields, record, strict=True))  # type: ignore[attr-defined]
    # No message gives the place of any other element.
    unused = _FOR_PRINTERS if isinstance(record, Rule | Prose) else (*_FOR_PRINTERS, "at")
    names = (each.name for each in fields(record) if each.init and each.name not in unused)
    return {name: getattr(record, name) for name in names}


def _made(arguments: dict[str, Any]) -> Any:
    if _KIND not in arguments:
        return arguments
    for name, value in arguments.items():
        if type(value) is list:
            arguments[name] = _as_tuple(value)
    return _MAKERS[arguments.pop(_KIND)](**arguments)


def _as_tuple(items: list[Any]) -> tuple[Any, ...]:
    return tuple([_as_tuple(item) if type(item) is list else item for item in items])
