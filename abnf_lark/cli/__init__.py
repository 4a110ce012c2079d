"""The `abnf-lark` command."""

import io
import os
import sys
import warnings
from importlib import import_module
from typing import NoReturn

import click

from abnf_lark import AbnfLarkError, GrammarWarning, __version__
from abnf_lark.cli.output import FAILED, complain, note
from abnf_lark.text import printable, suggestion

_INTERRUPTED = 130
_COMMANDS = {
    "parse": "parsing.parse",
    "match": "parsing.match",
    "find": "parsing.find",
    "convert": "converting.convert",
    "extract": "converting.extract",
    "list": "converting.list_command",
    "fetch": "fetching.fetch",
    "check": "authoring.check_command",
    "generate": "authoring.generate",
    "diagram": "authoring.diagram",
}


class _Commands(click.Group):
    """Imports only the command that is run, because start-up time counts."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            ctx.fail(
                printable(f"there is no command `{cmd_name}`{suggestion(cmd_name, _COMMANDS)}")
            )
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
      abnf-lark parse rfc3986 --rule URI --text 'https://example.com/a'
      abnf-lark parse rfc9112.txt --rule HTTP-message request.bin
      abnf-lark convert toml.abnf -o toml.lark
    """


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("always", GrammarWarning)
    warnings.showwarning = lambda message, *_, **__: note(_labelled(message))
    try:
        status = _run()
        sys.stdout.flush()
    except BrokenPipeError:
        # Python would otherwise complain when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except (AbnfLarkError, OSError) as error:
        complain(error)
        status = FAILED
    except KeyboardInterrupt:
        status = _INTERRUPTED
    sys.exit(status)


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


def _labelled(warning: Warning | str) -> str:
    is_finding = isinstance(warning, GrammarWarning) and warning._is_finding
    return str(warning) if is_finding else f"warning: {warning}"
