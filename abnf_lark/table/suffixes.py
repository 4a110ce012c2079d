"""Which bundled grammar reads a file."""

import re
from functools import cache
from pathlib import Path

from abnf_lark.errors import GrammarError
from abnf_lark.resources import bundled_paths
from abnf_lark.text import listing, printable


@cache
def bundled_suffixes() -> dict[str, str]:
    """Each with the name of the grammar that reads it."""
    return {
        suffix: name
        for name, path in bundled_paths().items()
        for suffixes in re.findall(r"; @suffix((?: \.\w+)+)", path.read_text(encoding="utf-8"))
        for suffix in suffixes.split()
    }


def grammar_for(file: str, option: str = "grammar=") -> str:
    if name := bundled_suffixes().get(Path(file).suffix.lower()):
        return name
    known = listing(sorted(bundled_suffixes()), "and")
    message = f"the suffix names no grammar; there are {known}, or give one with {option}"
    raise GrammarError(f"{printable(file)}: {message}")
