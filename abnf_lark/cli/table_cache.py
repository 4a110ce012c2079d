"""Keeps the latest table of each bundled grammar, as reading and linking is half of a short run.

A file starts with a digest of its JSON, of the call, and of the package. If that does not fit, the
table is made anew. So the cache changes nothing but the time.
"""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import suppress

import platformdirs

from abnf_lark.cli.output import replacing
from abnf_lark.resources import GRAMMARS, PACKAGE
from abnf_lark.table.as_json import from_json, to_json
from abnf_lark.table.table import Table
from abnf_lark.version import __version__


def cached_table(name: str, call: object, make: Callable[[], Table]) -> Table:
    """`call` has all else that `make` depends on."""
    path = platformdirs.user_cache_path("abnf-lark") / "tables" / f"{name}.json"
    key = ascii([__version__, name, call, _file_times()]).encode()
    with suppress(OSError):
        digest, _, text = path.read_bytes().partition(b"\n")
        if digest == _digest(key + text):
            return from_json(text)
    with warnings.catch_warnings(record=True) as doubts:
        table = make()
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if not doubts:  # Else the next run has to warn too.
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                text = to_json(table).encode()
                draft.write_bytes(_digest(key + text) + b"\n" + text)
    return table


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


def _file_times() -> list[int]:
    """Two commits can have one version."""
    folders = (*os.walk(PACKAGE), *os.walk(GRAMMARS))
    sources = (f"{path}/{name}" for path, _, names in folders for name in names)
    return sorted(os.stat(each).st_mtime_ns for each in sources if not each.endswith(".pyc"))  # noqa: PTH116
