"""Finds where some fields stand in a message, and what is wrong with the message."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from abnf_lark.engine.defects import faults_in
from abnf_lark.engine.inputs import Input, Key
from abnf_lark.engine.make_spec import can_reach
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError, ParseError, WriteError
from abnf_lark.text import quoted
from abnf_lark.values.decoding import Failure
from abnf_lark.values.nodes import bare_roots
from abnf_lark.values.selectors import Field, fields_of


class Located(NamedTuple):
    source: Input
    matches: Sequence[tuple[int, int, int]]
    """The start, the end and the field's number of each, in document order."""
    failures: Sequence[Failure] = ()


class Locator:
    def __init__(self, recognizer: Recognizer, fields: Mapping[str, Field]) -> None:
        self._recognizer = recognizer
        self.query = recognizer.queries.of(fields, None, with_defects=True)
        self._has_conditions = any(field.conditions for field in fields.values())

    def locate(self, data: Any, key: Key | None) -> Located:
        """Raises a `ParseError`."""
        recognizer, query = self._recognizer, self.query
        found = None if key else recognizer.strict.by_pieces(query, data, as_spans=True)
        if found is not None:
            return Located(Input(data, data), found)
        matched = recognizer.matching(data, key)
        events, paths = matched.derivation(query.visible), query.reader.paths
        failures = list(faults_in(events, query.faults)) if query.faults else []
        if recognizer.spec.decoders:
            failures += matched.failures(recognizer.queries.defects)
        if not self._has_conditions:
            return Located(matched.source, paths.matches(events, paths.start), failures)
        nodes = paths.select(bare_roots(events), matched.values(query).holds)
        return Located(matched.source, [(n.start, n.end, field) for field, n in nodes], failures)


def fields_named(spec: ParserSpec, names: Iterable[str]) -> dict[str, Field]:
    """Each name is a key of the parser's `fields`, or else a name or a path as in `keep`."""

    fields = {}
    for name in names:
        if spec.keep and name in spec.keep:
            fields[name] = spec.keep[name]
        else:
            (fields[name],) = fields_of([name], spec.keys_of, spec.is_rule).values()
        if not can_reach(spec, fields[name]):
            raise GrammarError(f"`{spec.name}` cannot reach `{name}`")
    return fields


def of_kind(kind: type, value: Any, label: str) -> Any:
    """The value, if it is text of the message's type or, in a list of objects, a list."""
    if kind is bytes and isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, kind if kind in (str, bytes) else list | tuple):
        return value
    wanted = kind.__name__ if kind in (str, bytes) else "a list of objects"
    raise WriteError(f"a value of `{label}` is {type(value).__name__}, not {wanted}", label)


def joined(kind: type, fragments: list[Any]) -> Any:
    if kind in (str, bytes):
        return kind().join(fragments)
    return [item for fragment in fragments for item in fragment]


def shown(value: Any) -> str:
    return quoted(value, 40) if isinstance(value, str | bytes) else f"{len(value)} objects"


def mismatch(error: ParseError, has_counts: bool) -> str:
    """Why a result was rejected."""
    hint = "; is a size wrong?" if has_counts else ""
    return f"at {error.line}:{error.column} of the result, {error.message}{hint}"
