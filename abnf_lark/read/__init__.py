"""Grammar text to definitions."""

from abnf_lark.limits import Limits, enforce
from abnf_lark.model.rules import Dialect
from abnf_lark.read.abnf import read_abnf
from abnf_lark.read.reading import Reading
from abnf_lark.read.source import split_lines


def read_text(text: str, source: str, dialect: Dialect, lenient: bool, limits: Limits) -> Reading:
    """Read a grammar file. What is wrong with it is in the result's diagnostics."""
    enforce(limits, "grammar_size", len(text), source)
    reading = Reading(source, dialect, lenient, limits)
    read_abnf(split_lines(text, source), reading)
    return reading
