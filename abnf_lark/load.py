"""The way in: files and texts to what was read from them."""

from dataclasses import dataclass
from pathlib import Path

from abnf_lark.limits import Limits, enforce
from abnf_lark.model.rules import Dialect
from abnf_lark.read import read_text
from abnf_lark.read.reading import Reading
from abnf_lark.read.source import decode
from abnf_lark.resolve.lists import ListForm

_MOST_BYTES_IN_A_CHARACTER = 4


@dataclass(frozen=True)
class Options:
    dialect: Dialect | None
    lenient: bool
    lists: ListForm
    limits: Limits

    def __post_init__(self) -> None:
        if self.dialect not in (None, "abnf", "rbnf"):
            raise ValueError(f'dialect must be "abnf" or "rbnf", not {self.dialect!r}')
        if self.lists not in ("recipient", "sender"):
            raise ValueError(f'lists must be "recipient" or "sender", not {self.lists!r}')


def read_file(path: Path, options: Options) -> Reading:
    most = _MOST_BYTES_IN_A_CHARACTER * options.limits.grammar_size
    with path.open("rb") as file:
        data = file.read(most + 1)
    enforce(options.limits, "grammar_size", -(-len(data) // _MOST_BYTES_IN_A_CHARACTER), str(path))
    return read_source(decode(data, str(path)), str(path), options)


def read_source(text: str, source: str, options: Options) -> Reading:
    if not isinstance(text, str):
        raise TypeError(f"a grammar is a str, not {type(text).__name__}; Grammar.open reads files")
    return read_text(text, source, options.dialect or "abnf", options.lenient, options.limits)
