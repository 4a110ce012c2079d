"""A rejection says where an input went wrong, what could have come there, and in which rules."""

from collections.abc import Sequence
from functools import partial

from abnf_lark.engine.automaton.enclosing import enclosing_rules
from abnf_lark.engine.automaton.scanner import Expected, Scan
from abnf_lark.engine.plain import Engine
from abnf_lark.engine.results.inputs import Input
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import Account, LimitError, ParseError, explain
from abnf_lark.model.characters import BLANKS, is_subset, terminal_sets
from abnf_lark.model.expressions import Prose, Ranges
from abnf_lark.model.rules import Origin
from abnf_lark.text import as_characters, listing, printable, shortened

END_OF_INPUT = "end of input"
_MOST_LISTED = 30
_MOST_PROSE_LISTED = 4
_MOST_RULES_NAMED = 10
_WHITE_SPACE = ((0x09, 0x0A), (0x0D, 0x0D), (0x20, 0x20))


def rejection(
    spec: ParserSpec, engine: Engine, scan: Scan, source: Input, remarks: Sequence[str]
) -> ParseError:
    """`scan` has read as much of `source` as `engine` can. The remarks end the error's text."""
    index = source.index(scan.pos)
    found, culprit = source.item(index) if index < len(source.data) else (None, END_OF_INPUT)
    expected, words = spec.alphabet.words(scan.expected())
    words = shortened(words, _MOST_LISTED)
    if scan.accepts():
        expected |= {END_OF_INPUT}
        words.append(END_OF_INPUT)
    is_after_cr = found is not None and expected == {"LF"} and _follows_cr(source, scan.pos)
    message = f"unexpected {culprit}{' after a bare CR' if is_after_cr else ''}; "
    message += f"expected {listing(words)}" if words else "the rule can match nothing at all"
    if spec.prose:
        prose = describe_prose(spec.prose)
        message += f". Prose, which matches nothing, may be in the way: {prose}"
    plain = _account(source, scan.pos, printable(message), remarks)
    error = ParseError(
        plain.message,
        pos=source.offset + _given_index(source, scan.pos),
        line=plain.line,
        column=plain.column,
        expected=expected,
        found=found,
        shown=plain.shown,
        incomplete=scan.can_go_on(),
    )
    explain(error, partial(_fuller_account, spec, engine, source, scan.pos, plain, remarks))
    return error


def describe_prose(prose: Sequence[Prose]) -> str:
    places = [f"<{part.text}> ({part.at})" for part in prose]
    return listing(shortened(places, _MOST_PROSE_LISTED + 1), "and")


def _fuller_account(
    spec: ParserSpec,
    engine: Engine,
    source: Input,
    count: int,
    plain: Account,
    remarks: Sequence[str],
) -> Account:
    """The first `count` values are read again, by a scan that knows its rules."""
    values, message = source.values[:count], plain.message
    line_end = _last_line_end(values) if source.has_lines else count
    scan = engine.suited_to(values).calls_scanner()
    try:
        scan.feed(values[:line_end])
        (whole := scan.fork()).feed(values[line_end:])
        missing = [each for each in scan.expected() if not _starts_with(each, _WHITE_SPACE)]
        # Only a fold could go on after the line end, so it is the line before that is at fault.
        is_fold = not whole.accepts() and all(_starts_with(e, BLANKS) for e in whole.expected())
        if line_end < count and missing and is_fold:
            words = shortened(spec.alphabet.words(missing)[1], _MOST_LISTED)
            message, count = (
                printable(f"the line is incomplete; expected {listing(words)}"),
                line_end,
            )
        else:
            scan = whole
        names = enclosing_rules(scan, partial(_shown_name, spec))
    except LimitError:
        return plain
    return _account(source, count, message, remarks, _inside(names))


def _account(
    source: Input, count: int, message: str, remarks: Sequence[str], inside: str = ""
) -> Account:
    index = _given_index(source, count)
    shown = "\n".join(filter(None, [source.located(index, message), inside, *remarks]))
    return Account(*source.place_once(index), message, inside, shown)


def _follows_cr(source: Input, count: int) -> bool:
    return source.values[:count][-1:] in ("\r", b"\r")


def _given_index(source: Input, count: int) -> int:
    pos = source.offset + source.index(count)
    return source.span(pos, pos)[0] - source.offset


def _last_line_end(values: str | bytes) -> int:
    """Where it starts, if the values end with one; else their length."""
    tail = as_characters(values[-2:])
    return len(values) - (2 if tail == "\r\n" else 1 if tail.endswith("\n") else 0)


def _starts_with(expected: Expected, values: Ranges) -> bool:
    terminal, done = expected
    return is_subset(terminal_sets(terminal)[done], values)


def _shown_name(spec: ParserSpec, key: str) -> str:
    """Nothing for a rule that trees do not show, nor for the start rule."""
    rule = spec.tolerant_rules.get(key)
    if not rule or rule.origin not in (Origin.OWN, Origin.IMPORTED) or rule.notes.is_hidden:
        return ""
    return "" if key == spec.start else rule.node_name


def _inside(names: list[str]) -> str:
    places = [f"in `{name}`" for name in names]
    if len(places) > _MOST_RULES_NAMED:
        half = _MOST_RULES_NAMED // 2
        places[half:-half] = ["..."]
    return printable(", ".join(places))
