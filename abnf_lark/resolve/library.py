"""The core rules and the bundled grammars, read once and never changed."""

import re
from functools import cache
from pathlib import Path

from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits
from abnf_lark.model.rules import Dialect
from abnf_lark.read.reading import Reading
from abnf_lark.read.resources import GRAMMARS, bundled_paths, split_lines
from abnf_lark.resolve.dialects import DIALECTS
from abnf_lark.resolve.namespace import ListForm, Namespace
from abnf_lark.text.display import suggestion

_OWN_RULE = re.compile(r"^(?:([\w-]+)\s*=(?!/|\s*<)|(<[^<>]+>)\s*::=)", re.MULTILINE)


def _read(path: Path, source: str) -> Reading:
    reading = Reading(source, DIALECTS[path.suffix[1:]], False, Limits())
    reading.read(split_lines(path.read_text(encoding="utf-8"), source))
    return reading


def _load(path: Path, lists: ListForm) -> Namespace:
    reading = _read(path, path.stem)
    if path.stem.startswith("rfc"):
        reading.rfc = int(path.stem.removeprefix("rfc"))
    if (tolerant := GRAMMARS / "tolerant" / path.name).is_file():
        reading.tolerant = _read(tolerant, f"tolerant/{path.stem}")
    return Namespace([reading], lists=lists)


@cache
def core() -> Namespace:
    return _load(GRAMMARS / "core.abnf", "recipient")


@cache
def bundled(name: str, lists: ListForm) -> Namespace:
    paths = bundled_paths()
    if name not in paths:
        raise GrammarError(f"no bundled grammar is called `{name}`{suggestion(name, paths)}")
    return _load(paths[name], lists)


def bundled_rfc(number: int, dialect: Dialect, lists: ListForm) -> Namespace | None:
    name = f"rfc{number}"
    return bundled(name, lists) if (GRAMMARS / f"{name}.{dialect.name}").is_file() else None


@cache
def _heads() -> dict[str, list[str]]:
    """The bundled grammars that have a rule of each name. Reading them all would be slow."""
    homes: dict[str, list[str]] = {}
    for name, path in bundled_paths().items():
        for abnf, rbnf in _OWN_RULE.findall(path.read_text(encoding="utf-8")):
            homes.setdefault(abnf.lower() or rbnf, []).append(name)
    return homes


def bundled_homes(name: str) -> list[str]:
    """The bundled grammars that define this name themselves."""
    return _heads().get(name if name.startswith("<") else name.lower(), [])


def is_bundled_name(name: str) -> bool:
    """Whether a user who writes `name` means a bundled grammar, or tries to, and not a file."""
    looks_like_one = re.fullmatch(r"rfc\w*|[a-z -]{0,4}\d{3,5}", name, re.IGNORECASE)
    return bool(looks_like_one) and not Path(name).is_file()
