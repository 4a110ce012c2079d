"""A folder of RFCs, each read only when a name may be in it."""

import os
import re
import shlex
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from abnf_lark.errors import GrammarError
from abnf_lark.extract.document import Document
from abnf_lark.limits import Limits
from abnf_lark.model.rules import Dialect
from abnf_lark.read.reading import Reading
from abnf_lark.read.resources import split_lines
from abnf_lark.text.saved import read_text

FOLDER_VARIABLE = "ABNF_LARK_RFCS"
_HEAD = re.compile(r"^[ \t]*(?:<([^<>]+)>|([A-Za-z][\w-]*))\s*(?:;.*\s*)?:{0,2}=", re.MULTILINE)


@dataclass(frozen=True)
class RfcStore:
    chosen: Path | None
    """The user's folder. Without one, it is the cache that `fetch` fills."""
    limits: Limits

    @classmethod
    def at(cls, folder: str | os.PathLike[str] | None, limits: Limits) -> Self:
        if not (folder := folder or os.environ.get(FOLDER_VARIABLE)):
            return cls(None, limits)
        if not Path(folder).is_dir():
            raise GrammarError(f"the folder of RFCs, {folder}, does not exist or is no folder")
        return cls(Path(folder).absolute(), limits)

    @property
    def folder(self) -> Path:
        if self.chosen:
            return self.chosen
        import platformdirs  # Most grammars cite nothing, and start-up time counts.

        return platformdirs.user_cache_path("abnf-lark") / "rfcs"

    def path(self, number: int) -> Path | None:
        paths = (self.folder / f"rfc{number}{suffix}" for suffix in (".txt", ".txt.gz"))
        return next(filter(Path.is_file, paths), None)

    def advice(self, numbers: list[int]) -> str:
        """What to do about RFCs that are not here."""
        where = f" --rfcs {shlex.quote(str(self.chosen))}" if self.chosen else ""
        return f"run `abnf-lark fetch {' '.join(map(str, numbers))}{where}`"

    def may_define(self, number: int, name: str) -> bool:
        """A quick look, to spare the reading of most references."""
        path = self.path(number)
        return bool(path and name.lower() in _heads(path, path.stat().st_mtime_ns, self.limits))

    def reading(self, number: int, dialect: Dialect) -> Reading | None:
        path = self.path(number)
        if path is None:
            return None
        return _read(path, path.stat().st_mtime_ns, self.limits, number, dialect)


# The time of the last change is an argument, so that a new file is read anew.
@lru_cache(1024)
def _heads(path: Path, _changed: int, limits: Limits) -> frozenset[str]:
    heads = _HEAD.findall(read_text(path, limits).replace("\r", "\n"))
    return frozenset(" ".join((long or short).lower().split()) for long, short in heads)


@lru_cache(64)
def _read(path: Path, _changed: int, limits: Limits, number: int, dialect: Dialect) -> Reading:
    document = Document(split_lines(read_text(path, limits), str(path)), path.name)
    reading = document.read_into(Reading(str(path), dialect, True, limits))
    reading.rfc = number
    return reading
