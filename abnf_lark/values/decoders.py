"""A decoder makes a rule's value. It is written as in `@value trim | strptime "%d/%b/%Y"`.

Each stage is a function in `STAGES`. It takes the text, or what the stage before gave, and then its
arguments. One that cannot take them raises a `ValueError`.
"""

import inspect
import json
import math
import re
from collections.abc import Callable
from enum import Enum, auto
from functools import cache
from itertools import chain, pairwise
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin

from abnf_lark.text.charsets import in_charset
from abnf_lark.text.display import listing, suggestion
from abnf_lark.values import calendars, escapes, times
from abnf_lark.values.events import Matches
from abnf_lark.values.selectors import KeysOf, Selector, selector_of

_WORD = re.compile(r'(?:"(?:\\.|[^"\\])*"|\[[^\]]*\]|\S)+')
_ARGUMENT = re.compile(r"(?:(?P<label>[a-z]+)=)?(?P<around>\^?)(?P<rest>.+)")
_CONSTANT = re.compile(r'".*"|-?[0-9.]+|true|false|null')
_signature = cache(inspect.signature)


class Reads(Enum):
    """The text that a decoder gets."""

    DECODED = auto()
    """With the decoders inside it applied."""
    FINISHED = auto()
    """The same, with its octets read in the default charset."""
    WRITTEN = auto()
    FOLDED = auto()
    """As written, and with its folds."""
    NOTHING = auto()


class Given(NamedTuple):
    """An argument that is a field: the first match if it has a label, and else a list of all."""

    selector: Selector
    around: tuple[str, ...] | None = None
    """It is looked for in the nearest match of these rules around the decoded one."""


class Stage(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()


class Decoder(NamedTuple):
    stages: tuple[Stage, ...]
    reads: Reads
    given: tuple[Given, ...] = ()
    """The fields among the stages' arguments."""

    @property
    def has_parts(self) -> bool:
        """Whether its value leaves the matches inside it for the reader to pick."""
        return all(stage.function in (_same, escapes.unfold, escapes.trim) for stage in self.stages)


def _same(text: Any) -> Any:
    return text


def _drop(_: object) -> str:
    return ""


def _space(_: object) -> str:
    return " "


def _integer(text: str | int | float) -> int | None:
    return None if text == "" else int(text)


def _number(text: str | int | float) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError("it is out of range")
    return number


def _integer_or_number(text: str) -> int | float:
    return _number(text) if set(text) & set(".eE") else int(text)


def _boolean(text: str, true: str = "true") -> bool:
    return text.lower() == true.lower()


def _constant(_: object, value: Any) -> Any:
    return value


def _part(_: object, values: list[Any], default: Any = None) -> Any:
    return values[0] if values else default


def _list(_: object, *values: Any) -> list[Any]:
    """Each argument is the matches of a field, or one constant."""
    return [item for each in values for item in (each if isinstance(each, list) else [each])]


def _pair(_: object, keys: list[Any], values: list[Any], default: Any = None) -> list[Any]:
    return [_part("", keys), _part("", values, default)]


def _dict(_: object, pairs: list[Any] | None = None, **named: Any) -> dict[Any, Any]:
    """From parts whose values are lists of a key and a value, or from labelled fields."""
    return dict(pairs or ()) | named


STAGES: dict[str, Callable[..., Any]] = {
    "verbatim": _same,
    "text": _same,
    "drop": _drop,
    "space": _space,
    "trim": escapes.trim,
    "unfold": escapes.unfold,
    "squeeze": escapes.squeeze,
    "unquote": escapes.unquote,
    "strip-quotes": escapes.strip_quotes,
    "unescape": escapes.unescape,
    "substitute": escapes.substitute,
    "percent": escapes.percent,
    "quoted-printable": escapes.quoted_printable,
    "base64": escapes.base64,
    "json-string": escapes.json_string,
    "card-value": escapes.card_value,
    "charset": in_charset,
    "encoded-words": escapes.encoded_words,
    "phrase": escapes.phrase,
    "parameter-name": escapes.parameter_name,
    "parameter-value": escapes.parameter_value,
    "integer": _integer,
    "number": _number,
    "json-number": _integer_or_number,
    "boolean": _boolean,
    "date": times.iso_date,
    "date-time": times.iso_date_time,
    "strptime": times.formatted_time,
    "unix-time": times.unix_time,
    "in-zone": times.in_named_zone,
    "mail-date-time": times.mail_time,
    "http-date": times.http_time,
    "cookie-date": times.cookie_time,
    "with-tags": times.with_tags,
    "calendar-time": calendars.calendar_time,
    "whole-day": calendars.is_whole_day,
    "duration-end": calendars.end_of_duration,
    "constant": _constant,
    "part": _part,
    "list": _list,
    "pair": _pair,
    "dict": _dict,
}
_READS = {
    "card-value": Reads.FOLDED,
    **dict.fromkeys(
        ["verbatim", "drop", "space", "phrase", "json-string", "calendar-time", "constant"],
        Reads.WRITTEN,
    ),
    **dict.fromkeys(["part", "list", "pair", "dict"], Reads.NOTHING),
}


def decoder_of(written: str | Callable[[str], Any], keys_of: KeysOf) -> Decoder:
    """Raises a `ValueError` that says what is wrong with it."""
    if callable(written):
        return Decoder((Stage(written),), Reads.FINISHED)
    calls: list[list[str]] = [[]]
    for word in _WORD.findall(written):
        if word == "|":
            calls.append([])
        else:
            calls[-1].append(word)
    stages = tuple(_stage(words or [""], keys_of) for words in calls)
    for (before, words), (earlier, stage) in zip(pairwise(calls), pairwise(stages), strict=True):
        first, *_ = _signature(stage.function).parameters.values()
        if not _can_be(_signature(earlier.function).return_annotation, first.annotation):
            raise ValueError(f"the decoder `{words[0]}` cannot take what `{before[0]}` gives")
    values = (chain(s.arguments, (value for _, value in s.keywords)) for s in stages)
    given = tuple(each for each in chain(*values) if isinstance(each, Given))
    return Decoder(stages, _READS.get(calls[0][0], Reads.DECODED), given)


def _stage(words: list[str], keys_of: KeysOf) -> Stage:
    name, arguments, keywords = words[0], [], {}
    if name not in STAGES:
        hint = suggestion(name, STAGES) or f"; there are {listing(list(STAGES), 'and')}"
        raise ValueError(f"no decoder is called `{name}`{hint}")
    for word in filter(None, map(_ARGUMENT.fullmatch, words[1:])):
        if _CONSTANT.fullmatch(word["rest"]):
            value = json.loads(word["rest"])
        else:
            selector = selector_of(word["rest"], keys_of)
            around = selector.cut(1)._replace(is_first=selector.is_first), selector.steps[0]
            value = Given(*around) if word["around"] else Given(selector)
        if word["label"]:
            keywords[word["label"]] = value
        else:
            arguments.append(value)
    try:
        _check_arguments(STAGES[name], arguments, keywords)
    except TypeError as error:
        raise ValueError(f"the decoder `{name}` has wrong arguments: {error}") from None
    return Stage(STAGES[name], tuple(arguments), tuple(keywords.items()))


def _check_arguments(
    function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]
) -> None:
    """A field with no label is a list. With one, its type is up to its own decoder."""
    signature = _signature(function)
    types = [Matches if isinstance(each, Given) else type(each) for each in arguments]
    named = {label: Any if isinstance(v, Given) else type(v) for label, v in keywords.items()}
    for name, given in signature.bind(Any, *types, **named).arguments.items():
        wanted = signature.parameters[name].annotation
        for each in given if type(given) is tuple else [given]:
            if not _can_be(each, wanted):
                what = "a field with no label" if each is Matches else f"of type {each.__name__}"
                raise TypeError(f"its `{name}` cannot be {what}")


def _can_be(given: Any, wanted: Any) -> bool:
    """Whether a value of one annotation can be one of the other."""
    if given in (Any, object) or wanted in (Any, object):
        return True
    kinds, targets = (get_args(t) if isinstance(t, UnionType) else [t] for t in (given, wanted))
    return any(
        issubclass(get_origin(kind) or kind, get_origin(target) or target)
        for kind in kinds
        for target in targets
    )
