"""Gives each column of times one type, because Arrow converts a mixed one in silence."""

from collections.abc import Callable, Mapping
from datetime import date, datetime, time
from typing import Any

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.expressions import Reference
from abnf_lark.model.graph import reachable
from abnf_lark.model.traversal import alternatives
from abnf_lark.values import calendars, times
from abnf_lark.values.fields import Fields
from abnf_lark.values.selectors import Field


class Columns:
    """A column `x` of times holds instants. For a calendar's, `x-local` has them as written."""

    def __init__(self, spec: ParserSpec, fields: Mapping[str, Field] | None = None) -> None:
        self._instants, self._locals = set[str](), set[str]()
        self._braces: dict[str, Columns] = {}
        fields = (spec.keep or {}) if fields is None else fields
        for label, field in fields.items():
            if field.parts is not None:
                self._braces[label] = Columns(spec, dict(field.parts))
                continue
            makers = _makers_of(spec, field)
            if makers & {calendars.calendar_time, calendars.end_of_duration}:
                self._instants.add(label)
                self._locals.update({label} if f"{label}-local" not in fields else ())
            elif times.mail_time in makers:
                self._instants.add(label)

    def typed(self, row: Fields) -> Fields:
        typed = {}
        for label, value in row.items():
            if label in self._braces:
                typed[label] = _each(self._braces[label].typed, value)
            else:
                typed[label] = _each(_instant, value) if label in self._instants else value
            if label in self._locals:
                typed[f"{label}-local"] = _each(_as_written, value)
        return typed


def _makers_of(spec: ParserSpec, field: Field) -> set[Callable[..., Any]]:
    """The functions that can give the field its value."""
    decoders = spec.decoders or {}

    def stand_ins(key: str) -> list[str]:
        options = () if key in decoders else alternatives(spec.tolerant_rules[key].body)
        return [option.name for option in options if isinstance(option, Reference)]

    keys = reachable(field.steps[-1], stand_ins)
    return {decoders[key].stages[-1].function for key in keys if key in decoders}


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, list):
        return [_each(convert, each) for each in value]
    return None if value is None else convert(value)


def _instant(value: Any) -> Any:
    is_local = isinstance(value, date) and not getattr(value, "tzinfo", None)
    return None if is_local else value


def _as_written(value: Any) -> datetime | None:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return datetime.combine(value, time()) if isinstance(value, date) else None
