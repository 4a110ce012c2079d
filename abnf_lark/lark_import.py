"""`lark_loader`, with which a Lark grammar can `%import` ABNF rules."""

import errno
import sys
from pathlib import Path

from abnf_lark.grammar import Grammar
from abnf_lark.resources import bundled_paths


def lark_loader(base_path: object, grammar_path: str) -> tuple[str, str]:
    """For `lark.Lark(source, import_paths=[lark_loader])`.

    `%import rfc3986.uri` finds a bundled grammar, and `%import .mine.rule` finds `mine.abnf`,
    unless there is a `mine.lark`.
    """
    from abnf_lark.export.lark_files import lark_module
    from abnf_lark.export.request import Request

    wanted = Path(base_path if isinstance(base_path, str) else "", grammar_path)
    path = wanted.with_suffix(".abnf")
    if base_path is None and bundled_paths().get(wanted.stem, wanted).name == str(path):
        grammar, path = Grammar.bundled(wanted.stem), bundled_paths()[wanted.stem]
    elif isinstance(base_path, str) and not wanted.exists():
        grammar = Grammar.open(path, dialect="abnf")
    else:
        raise FileNotFoundError(errno.ENOENT, "Lark's own loaders go on from here", str(path))
    # Lark does not say which names it wants, and to prove every terminal safe can take a minute.
    aliases = sys._getframe(1).f_locals.get("aliases")
    terminals = sorted(filter(str.isupper, aliases)) if isinstance(aliases, dict) else None
    text = lark_module(Request(grammar._linked_with(), grammar._limits), terminals)
    # Lark expects one text for each name that it is given.
    return " ".join([str(path), *(terminals or ())]), text
