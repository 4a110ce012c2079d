"""The `abnf-lark` command."""

import gc
import io
import os
import signal
import sys
import warnings
from importlib import import_module
from typing import NoReturn

import click

from abnf_lark import AbnfLarkError, GrammarWarning, __version__
from abnf_lark.cli.output import FAILED, CutShortError, complaint, note
from abnf_lark.errors import labelled
from abnf_lark.text.display import printable, suggestion

# A shell gives a command that a signal ends this status, plus the signal's number.
_SIGNALLED = 128
_SIGPIPE = 13
_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_OBJECTS_PER_COLLECTION = 50_000
"""An automaton is many small objects that stay. Python's default would search them in vain."""
_COMMANDS = {
    "parse": "parsing.parse",
    "convert": "converting.convert",
    "match": "parsing.match",
    "find": "parsing.find",
    "list": "converting.list_command",
    "extract": "converting.extract",
    "fetch": "fetching.fetch",
    "check": "authoring.check_command",
    "test": "testing.test",
    "diff": "authoring.diff",
    "generate": "authoring.generate",
    "diagram": "authoring.diagram",
    "table": "tabling.table",
    "replace": "writing.replace_command",
    "build": "writing.build",
}


class _Commands(click.Group):
    """Imports only the command that is run, because start-up time counts."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            hint = suggestion(cmd_name, _COMMANDS)
            ctx.fail(printable(f"there is no command `{cmd_name}`{hint}"))
        module, name = _COMMANDS[cmd_name].split(".")
        found: click.Command = getattr(import_module(f"{__name__}.{module}"), name)
        return found


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="abnf-lark", message="%(prog)s %(version)s")
def command() -> None:
    """Parse with ABNF and RBNF grammars, and convert them to Lark.

    GRAMMAR is a grammar file, an RFC or draft, or a bundled name such as rfc3986. The exit status
    is 0 for success, 1 for rejected input or findings, and 2 for any other trouble.

    \b
    Examples:
      abnf-lark parse rfc3986 --ast --text 'https://example.com/a'
      abnf-lark parse rfc9112.txt --rule HTTP-message request.bin
      abnf-lark convert toml.abnf -o toml.lark
      abnf-lark table inbox.mbox
    """


def main() -> NoReturn:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    _stand_in_for_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in _STOPPING:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)
    warnings.simplefilter("always", GrammarWarning)
    warnings.showwarning = lambda message, *_, **__: note(labelled(message))
    status = 0
    try:
        status = _run()
        sys.stdout.flush()
    except CutShortError:
        status = _SIGNALLED + _SIGPIPE
    except BrokenPipeError:
        pass  # The reader has all that it wants, and no verdict depends on the rest.
    except (AbnfLarkError, OSError) as error:
        note(complaint(error))
        status = FAILED
    except MemoryError:
        note("abnf-lark: there is not enough memory")
        status = FAILED
    finally:
        _settle_output()
    gc.freeze()  # Else Python would search all the automata once more as it exits.
    sys.exit(status)


def _stop(number: int, _: object) -> NoReturn:
    """Unwinds, so that workers and half-written files go. A second signal must not cut that."""
    for each in _STOPPING:
        signal.signal(each, signal.SIG_IGN)
    _discard_output()  # A full pipe would block.
    sys.exit(_SIGNALLED + number)


def _stand_in_for_closed_streams() -> None:
    """Input and output are opened the wrong way round, so that using one is an `OSError`."""
    for name, flags, mode in (
        ("stdin", os.O_WRONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, flags)
            os.set_inheritable(descriptor, True)  # Else a worker's first file would take its place.
            setattr(sys, name, os.fdopen(descriptor, mode))


def _settle_output() -> None:
    """Python would complain, and change the status, if its own last flush failed."""
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()


def _run() -> int:
    """Click's own runner would turn a closed pipe into the status of a rejection."""
    try:
        with command.make_context("abnf-lark", sys.argv[1:]) as context:
            return int(command.invoke(context) or 0)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return FAILED


def _discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
