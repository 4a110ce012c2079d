"""Grammar text to definitions."""

from collections.abc import Sequence

from abnf_lark.model.rules import Line
from abnf_lark.read.abnf import read_abnf
from abnf_lark.read.rbnf import read_rbnf
from abnf_lark.read.reading import Reading


def read(lines: Sequence[Line], reading: Reading) -> None:
    """Add the rules of a grammar file, and all that is wrong with them, to `reading`."""
    reading.lines = lines
    (read_rbnf if reading.dialect == "rbnf" else read_abnf)(lines, reading)
