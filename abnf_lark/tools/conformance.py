"""Holds ABNF to the letter of its own grammar: RFC 5234 section 4, as RFC 7405 updates it."""

from collections.abc import Iterator, Sequence

from abnf_lark.engine.make_spec import parser_spec
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import Diagnostic, ParseError, finding
from abnf_lark.limits import Limits
from abnf_lark.model.rules import Line
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.library import bundled
from abnf_lark.resolve.linked_rules import Linked


def departures(reading: Reading, limits: Limits) -> Iterator[Diagnostic]:
    linked = Linked(bundled("rfc7405", "recipient"))
    recognizer = Recognizer(parser_spec(linked, linked.key_of("rulelist"), [], limits))
    in_rules = {line.number for definition in reading.definitions for line in definition.lines}
    reported = {problem.line for problem in reading.diagnostics if problem.severity == "error"}
    fragments: list[Sequence[Line]] = [d.lines for d in reading.definitions if not d.error]
    covered = in_rules | reported
    fragments += ([line] for line in reading.lines if line.number not in covered)
    for lines in fragments:
        # In a document the margin is the page's, not the grammar's (section 2.2).
        margin = len(lines[0].text) - len(lines[0].text.lstrip()) if reading.is_document else 0
        cuts = [min(margin, len(line.text) - len(line.text.lstrip())) for line in lines]
        text = "".join(f"{line.text[cut:]}\r\n" for line, cut in zip(lines, cuts, strict=True))
        try:
            recognizer.matching(text)
        except ParseError as error:
            index = min(error.line, len(lines)) - 1
            at = lines[index].at(cuts[index] + error.column - 1)
            message = f"against RFC 5234 section 4: {error.message}"
            yield finding(at, "error", "not-rfc5234", message)
