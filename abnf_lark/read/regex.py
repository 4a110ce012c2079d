"""Reads a pattern of Python's `re` as an expression that matches what `re.fullmatch` does."""

import re
from functools import cache
from importlib import import_module
from typing import Any

from abnf_lark.errors import GrammarError
from abnf_lark.model.characters import LAST_CODE_POINT, complement, union
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Core,
    Literal,
    Ranges,
    choice,
    repeat,
    sequence,
)

# `re` has no public parser. The tests hold this module to `re` itself.
_parser, _compiler = import_module("re._parser"), import_module("re._compiler")
_REFUSED = {
    "ASSERT": "a lookahead or a lookbehind",
    "ASSERT_NOT": "a negative lookahead or lookbehind",
    "FAILURE": "a negative lookahead",
    "ATOMIC_GROUP": "an atomic group",
    "POSSESSIVE_REPEAT": "a possessive repeat",
    "GROUPREF": "a backreference",
    "GROUPREF_EXISTS": "a conditional group",
}


def read_regex(pattern: str) -> Core:
    try:
        parsed = _parser.parse(pattern)
        return _sequence(parsed, parsed.state.flags, at_start=True, at_end=True)
    except (re.error, OverflowError, RecursionError) as error:
        raise GrammarError(f"the pattern cannot be read: {error}") from None


def _sequence(nodes: Any, flags: int, *, at_start: bool, at_end: bool) -> Core:
    """The two flags say whether no text can come before it, and none after."""
    wide = [index for index in range(len(nodes)) if nodes[index : index + 1].getwidth()[1]]
    first, last = (wide[0], wide[-1]) if wide else (len(nodes), -1)
    return sequence(
        _element(node, flags, at_start=at_start and index <= first, at_end=at_end and index >= last)
        for index, node in enumerate(nodes)
    )


def _element(node: Any, flags: int, **edges: bool) -> Core:
    operator, operand = node
    match operator.name:
        case "LITERAL" if not flags & re.IGNORECASE:
            return Literal((operand,))
        case "IN" if not flags & re.IGNORECASE and all(op.name != "CATEGORY" for op, _ in operand):
            spans = [(v, v) if op.name == "LITERAL" else v for op, v in operand if v is not None]
            ranges = union([tuple(spans)])
            ranges = complement(ranges) if operand[0][0].name == "NEGATE" else ranges
            return CharacterSet(ranges) if ranges else NOTHING
        case "LITERAL" | "NOT_LITERAL" | "ANY" | "IN":
            ranges = _ranges(operator, tuple(operand) if operator.name == "IN" else operand, flags)
            return CharacterSet(ranges) if ranges else NOTHING
        case "BRANCH":
            return choice(_sequence(branch, flags, **edges) for branch in operand[1])
        case "SUBPATTERN":
            _, added, removed, inner = operand
            kept = flags & ~(re.ASCII | re.UNICODE) if added & (re.ASCII | re.UNICODE) else flags
            return _sequence(inner, (kept | added) & ~removed, **edges)
        case "MAX_REPEAT" | "MIN_REPEAT":
            least, most, inner = operand
            item = _sequence(inner, flags, **{edge: edges[edge] and most == 1 for edge in edges})
            return repeat(item, least, None if most == _parser.MAXREPEAT else most)
        case "AT" if "BOUNDARY" in operand.name:
            refused = "a word boundary"
        case "AT":
            if edges["at_start" if "BEGINNING" in operand.name else "at_end"]:
                return EMPTY
            refused = "an anchor in its middle"
        case name:
            refused = _REFUSED.get(name, name)
    raise GrammarError(f"the pattern has {refused}; only a plain regular one can be compared")


@cache
def _ranges(operator: object, operand: object, flags: int) -> Ranges:
    """`re` itself says what a class holds, as its case folding and its `\\w` are wide."""
    (state := _parser.State()).flags = flags
    one = _parser.SubPattern(state, [(operator, operand)])
    run = _parser.SubPattern(state, [(_parser.MAX_REPEAT, (1, _parser.MAXREPEAT, one))])
    found = _compiler.compile(run).finditer(_every_character())
    return tuple((each.start(), each.end() - 1) for each in found)


@cache
def _every_character() -> str:
    return "".join(map(chr, range(LAST_CODE_POINT + 1)))
