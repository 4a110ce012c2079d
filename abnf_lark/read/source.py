"""Cuts a text into lines that know where they came from."""

from abnf_lark.model.rules import Line
from abnf_lark.saved import lines_of


def split_lines(text: str, source: str) -> list[Line]:
    return [Line(source, number, line, line) for number, line in enumerate(lines_of(text), 1)]
