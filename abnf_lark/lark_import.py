"""`lark_loader`, with which a Lark grammar can `%import` ABNF rules."""

import errno
import sys
from pathlib import Path

from lark.load_grammar import sha256_digest

from abnf_lark.grammar import Grammar
from abnf_lark.read.resources import bundled_paths
from abnf_lark.version import __version__


class _Loader:
    """For `lark.Lark(source, import_paths=[lark_loader])`.

    `%import rfc3986.uri` finds a bundled grammar, and `%import .mine.rule` finds `mine.abnf`,
    unless there is a `mine.lark`.
    """

    def __repr__(self) -> str:
        """This is a part of the key of Lark's cache."""
        return f"<abnf_lark.lark_loader {__version__}>"

    def __call__(self, base_path: object, grammar_path: str) -> tuple[str, str]:
        from abnf_lark.export.lark_files import lark_module
        from abnf_lark.export.request import Request

        wanted = Path(base_path if isinstance(base_path, str) else "", grammar_path)
        path = wanted.with_suffix(".abnf")
        if base_path is None and bundled_paths().get(wanted.stem, wanted).name == str(path):
            grammar = Grammar.bundled(wanted.stem)
        elif isinstance(base_path, str) and not wanted.exists():
            grammar = Grammar.open(path.absolute(), dialect="abnf")
        else:
            raise FileNotFoundError(errno.ENOENT, "Lark's own loaders go on from here", str(path))
        # Lark tells a loader neither which names it wants, nor how to name the files that its
        # cache rests on. To prove every terminal safe can take a minute, so we look at its frame.
        caller, linked = sys._getframe(1).f_locals, grammar._linked_with()
        aliases, used_files = caller.get("aliases"), getattr(caller.get("self"), "used_files", {})
        terminals = sorted(filter(str.isupper, aliases)) if isinstance(aliases, dict) else None
        for source in {Path(rule.at.source) for rule in linked.rules.values()}:
            if source.is_absolute():
                used_files[str(source)] = sha256_digest(source.read_text("utf-8", "replace"))
        text = lark_module(Request(linked, grammar._limits), terminals)
        # Lark expects one text for each name that it is given.
        return " ".join([str(path), "as Lark", *(terminals or ())]), text


lark_loader = _Loader()
