"""Cuts a text into lines that know where they came from."""

import re

from abnf_lark.model.rules import Line
from abnf_lark.saved import CTRL_Z, without_mark

_LINE_END = re.compile(r"\r\n|\r|\n")


def split_lines(text: str, source: str) -> list[Line]:
    text = without_mark(text)
    if (content := text.rstrip()).endswith(CTRL_Z):
        text = content.rstrip(CTRL_Z)
    return [Line(source, i, line, line) for i, line in enumerate(_LINE_END.split(text), 1)]
