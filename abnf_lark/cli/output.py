"""Where the command's results, notes, annotations for GitHub and progress go."""

import io
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import click

from abnf_lark.errors import Diagnostic
from abnf_lark.text.display import printable

REJECTED = 1
FAILED = 2
_DESCRIPTOR = re.compile(r"/dev/std(?:out|err)|/(?:dev|proc/[\w-]+)/fd/\d+")

output_option = click.option(
    "-o", "--output", type=click.Path(path_type=Path), metavar="FILE", help="Write to this file."
)


def format_option(*views: str, help: str, has_default: bool = True) -> Callable[[Any], Any]:
    """`--format`, whose first view is the default."""
    default = views[0] if has_default else None
    kind = click.Choice(views)
    return click.option("-f", "--format", "view", type=kind, default=default, help=help)


class CutShortError(Exception):
    """The reader went away before the verdict was known or shown."""


class NothingToWriteError(Exception):
    """Every input was rejected, so an output file stays as it was."""


@contextmanager
def verdict_at_stake() -> Iterator[None]:
    """Around output whose loss must not look like success."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise CutShortError from None


def complaint(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"abnf-lark: {printable(str(error.filename))}: {error.strerror}"
    return f"abnf-lark: {error}"


def is_terminal(output: Path | None) -> bool:
    return (output is None or str(output) == "-") and sys.stdout.isatty()


def shown_message(text: str) -> str:
    """For a terminal: only its line ends act."""
    return re.sub(r"[^\r\n]+|\r(?!\n)", lambda run: printable(run[0]), text)


def note(message: str) -> None:
    with suppress(OSError):  # A lost note must not change the verdict.
        print(message, file=sys.stderr)


def deliver(
    text: Iterable[str], output: Path | None, inputs: Iterable[str], encoding: str | None = None
) -> None:
    """Print the text, or put all of it into a file or none of it.

    With an `encoding`, the text stands for the octets of a file that had that one.
    """
    chunks = [text] if isinstance(text, str) else text
    errors = "surrogateescape" if encoding else "backslashreplace"
    encoding = encoding or "utf-8"
    with suppress(NothingToWriteError):
        if output is None or str(output) == "-":
            if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe gets what a file would, anywhere.
                encoding = sys.stdout.encoding if sys.stdout.isatty() else encoding
                sys.stdout.reconfigure(encoding=encoding, errors=errors, newline="")
            sys.stdout.writelines(chunks)
            return
        if output.is_file() and any(_is_input(output, name) for name in inputs):
            raise click.UsageError(f"-o {output} would overwrite the input; choose another name")
        # A device, a pipe or a file that the shell has opened cannot be replaced.
        is_open = output.exists() and (not output.is_file() or _DESCRIPTOR.fullmatch(str(output)))
        with (
            nullcontext(output) if is_open else replacing(output) as path,
            path.open("a", encoding=encoding, errors=errors, newline="") as file,
        ):
            file.writelines(chunks)


@contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """An empty file to write, which takes the place of `output` once it is whole."""
    target = output.resolve()
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
    try:
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):  # It is about an input.
            raise
        raise OSError(error.errno, error.strerror, str(output)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _is_input(output: Path, name: str) -> bool:
    if name == "-":
        return os.path.samestat(output.stat(), os.fstat(sys.stdin.fileno()))
    return Path(name).exists() and output.samefile(name)


@contextmanager
def progress(task: str, unit: str = "", delay: float = 1.0) -> Iterator[Callable[[int], None]]:
    """On a terminal, show after `delay` seconds that work goes on. Yields a counter to advance."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import console, progress  # Slow to import, and most runs have no terminal.

    display = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn(f"{task} {{task.completed:,}} {unit}" if unit else task),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    job = display.add_task("", total=None)
    timer = threading.Timer(delay, display.start)
    timer.start()
    try:
        yield lambda amount: display.advance(job, amount)
    finally:
        timer.cancel()
        timer.join()
        if display.live.is_started:
            display.stop()


def annotation(severity: str, message: str, **properties: object) -> str:
    """A property that is `None` is left out."""
    given = (
        f"{name}={_escaped(str(value), '%:,')}"
        for name, value in properties.items()
        if value is not None
    )
    lines = (_escaped(line, "%") for line in message.split("\n"))
    return f"::{severity} {','.join(given)}::{'%0A'.join(lines)}"


def finding_annotation(problem: Diagnostic) -> str:
    return annotation(
        problem.severity,
        problem.message,
        file=problem.source,
        line=problem.line,
        col=problem.column,
        endLine=problem.end_line,
        endColumn=problem.end_column,
        title=problem.code,
    )


def _escaped(text: str, special: str) -> str:
    return re.sub(f"[{special}]", lambda found: f"%{ord(found[0]):02X}", printable(text))
