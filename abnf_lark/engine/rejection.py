"""A rejection says where an input went wrong, what could have come there, and in which rules."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

from abnf_lark.automata.enclosing import Completions, enclosing_rules
from abnf_lark.automata.scanner import Expected, Scan
from abnf_lark.engine.inputs import Input
from abnf_lark.engine.spec import ParserSpec, describe_prose
from abnf_lark.engine.strategy import Strategy
from abnf_lark.errors import LimitError, ParseError, defer
from abnf_lark.model.characters import BLANKS, is_subset, terminal_sets
from abnf_lark.model.expressions import Ranges
from abnf_lark.text.display import as_characters, listing, printable, shortened

END_OF_INPUT = "end of input"
C_ESCAPES = re.compile(r"(?:\\[nrt])+(?![a-z])")
_CONTROLS = {"n": "LF", "r": "CR", "t": "HTAB"}
_MOST_LISTED = 30
_MOST_LISTED_PLAINLY = 10
_MOST_RULES_NAMED = 10
_WHITE_SPACE = ((0x09, 0x0A), (0x0D, 0x0D), (0x20, 0x20))


def rejection(strategy: Strategy, scan: Scan, source: Input, remarks: Sequence[str]) -> ParseError:
    """`scan` has read as much of `source` as it can. The remarks end the error's text."""
    spec, count, wanted = strategy.spec, scan.pos, scan.expected()
    if missing := _missing_from_line(strategy, scan, source, wanted):
        count, wanted = missing
    index = source.index(count)
    found, culprit = source.item(index) if index < len(source.data) else (None, END_OF_INPUT)
    expected, words = spec.alphabet.words(wanted)
    is_long = len(words) > _MOST_LISTED_PLAINLY
    if is_long or (len(words) > 1 and not source.has_lines):
        with suppress(LimitError):
            completions = Completions(strategy.engine.calls_scanner(source.symbols[:count]))
            if is_long:
                words = _soonest_first(words, completions, spec)
            if not source.has_lines:
                remarks = [_lacking(expected, completions, source, spec), *remarks]
    words = shortened(words, _MOST_LISTED)
    if scan.accepts():
        expected |= {END_OF_INPUT}
        words.append(END_OF_INPUT)
    if found is not None and expected == {"LF"} and _follows_cr(source, count):
        culprit += " after a bare CR"
    message = "the line is incomplete; " if missing else f"unexpected {culprit}; "
    message += f"expected {listing(words)}" if words else "the rule can match nothing at all"
    if spec.prose:
        prose = describe_prose(spec.prose)
        message += f". Prose, which matches nothing, may be in the way: {prose}"
    if found is not None and spec.spare_white_space and source.has_lines:
        name, firsts = spec.spare_white_space
        if is_subset(((ord(found), ord(found)),), firsts):
            remarks = [*remarks, between_advice(name)]
    for word in words if culprit in _CONTROLS.values() else ():
        if escapes := C_ESCAPES.match(string := word.removeprefix("%s").strip('"')):
            remarks = [backslash_advice(string, escapes[0]), *remarks]
            break
    index, message = _given_index(source, count), printable(message)
    line, column = source.place_once(index)
    error = ParseError(
        message,
        pos=source.offset + index,
        line=line,
        column=column,
        expected=expected,
        found=found,
        shown=source.located(index, message),
        remarks="\n".join(filter(None, remarks)),
        incomplete=scan.can_go_on(),
    )
    defer(error, inside=partial(_rules_around, strategy, source.symbols, count))
    return error


def between_advice(name: str) -> str:
    return (
        f"no rule uses `{name}`; if it may stand between tokens, "
        f"pass --between {name} --tokens A,B (between=, tokens=)"
    )


def backslash_advice(string: str, escapes: str) -> str:
    names = " ".join(_CONTROLS[letter] for letter in escapes[1::2]).replace("CR LF", "CRLF")
    return (
        f'ABNF has no escapes, so "{string}" matches only those {len(string)} characters, '
        f"with the backslash; for `{escapes}`, write {names}"
    )


def _soonest_first(words: list[str], completions: Completions, spec: ParserSpec) -> list[str]:
    """Those that lead soonest to a match come first. Of the others, each rule's are named by it."""
    lengths: dict[str, float] = {}
    begun: dict[str, dict[str, None]] = {}
    for terminal, length, keys in completions.next_terminals():
        name = next(filter(None, (_shown_name(spec, key) for key in keys)), "")
        for word in spec.alphabet.words([terminal])[1]:
            lengths.setdefault(word, length)
            begun.setdefault(name, {})[word] = None
    ranked = sorted(words, key=lambda word: lengths.get(word, math.inf))
    least = min(lengths.values(), default=0)
    soonest = [word for word in ranked if lengths.get(word) == least]
    others = set(words).difference(soonest, begun.pop("", ()))
    names = []
    for name, firsts in begun.items():
        if len(grouped := others.intersection(firsts)) > 1:
            names.append(f"`{name}`")
            others -= grouped
            ranked = [word for word in ranked if word not in grouped]
    if not names:
        return ranked
    starts = f"the start of {listing(shortened(names, _MOST_RULES_NAMED))}"
    return [*shortened(ranked, _MOST_LISTED - 1), starts]


def _lacking(
    expected: Iterable[str], completions: Completions, source: Input, spec: ParserSpec
) -> str:
    """Names those of the expected objects that every completion has, and no later one is."""
    codes, unread = spec.alphabet.codes, source.symbols[completions.pos :]
    absent = (name for name in sorted(expected) if codes[name] not in unread)
    names = [f"<{name}>" for name in absent if completions.need(codes[name])]
    verb = "is" if len(names) == 1 else "are"
    return f"{listing(names, 'and')} {verb} required, and missing" if names else ""


def _missing_from_line(
    strategy: Strategy, scan: Scan, source: Input, wanted: list[Expected]
) -> tuple[int, list[Expected]] | None:
    """If only a fold could go on after a line end, it is the line before that is at fault.

    Gives the end of that line, and what could have come there.
    """
    if not source.has_lines or not all(_starts_with(each, BLANKS) for each in wanted):
        return None
    symbols = source.symbols[: scan.pos]
    if scan.accepts() or (line_end := _last_line_end(symbols)) == len(symbols):
        return None
    before = strategy.engine.calls_scanner(symbols[:line_end])
    missing = [each for each in before.expected() if not _starts_with(each, _WHITE_SPACE)]
    return (line_end, missing) if missing else None


def _rules_around(strategy: Strategy, symbols: str | bytes, count: int) -> str:
    """The first `count` symbols are read again, by a scan that knows its rules."""
    try:
        scan = strategy.engine.calls_scanner(symbols[:count])
        names = enclosing_rules(scan, partial(_shown_name, strategy.spec))
    except LimitError:
        return ""
    places = [f"in `{name}`" for name in names]
    if len(places) > _MOST_RULES_NAMED:
        half = _MOST_RULES_NAMED // 2
        places[half:-half] = ["..."]
    return printable(", ".join(places))


def _follows_cr(source: Input, count: int) -> bool:
    return source.symbols[:count][-1:] in ("\r", b"\r")


def _given_index(source: Input, count: int) -> int:
    pos = source.offset + source.index(count)
    return source.span(pos, pos)[0] - source.offset


def _last_line_end(symbols: str | bytes) -> int:
    """Where it starts, if the symbols end with one; else their length."""
    tail = as_characters(symbols[-2:])
    return len(symbols) - (2 if tail == "\r\n" else 1 if tail.endswith("\n") else 0)


def _starts_with(expected: Expected, symbols: Ranges) -> bool:
    terminal, done = expected
    return is_subset(terminal_sets(terminal)[done], symbols)


def _shown_name(spec: ParserSpec, key: str) -> str:
    """Nothing for a rule that trees do not show, nor for the start rule."""
    rule = spec.tolerant_rules.get(key)
    if not rule or not rule.makes_node:
        return ""
    return "" if key == spec.start else rule.node_name
