"""Finds the inputs in a folder."""

from collections.abc import Callable
from pathlib import Path

from abnf_lark.text import printable


def entries_of(folder: Path, say: Callable[[str], object]) -> list[Path]:
    """The files at any depth, but no hidden ones. It says what else it skips.

    What cannot be read, such as a dangling link, is given too, so that it is reported.
    """
    try:
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError:
        return [folder]
    files = []
    for entry in entries:
        if entry.is_dir() and not entry.is_symlink():
            files += entries_of(entry, say)
        elif entry.is_file() or not entry.exists():
            files.append(entry)
        else:
            say(f"{printable(str(entry))}: skipped, as it is a link to a folder or is no file")
    return files
