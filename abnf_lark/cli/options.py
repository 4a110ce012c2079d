"""The options that the commands share: those that name a grammar, and those for an input."""

import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, Literal

import click

import abnf_lark
from abnf_lark import Limits, Parser
from abnf_lark.cli.output import note
from abnf_lark.errors import InputError
from abnf_lark.files.reader import Gap, Part, Reader, entries_of
from abnf_lark.text.charsets import codec_of
from abnf_lark.text.display import printable, split_outside_brackets, suggestion
from abnf_lark.text.saved import CTRL_Z, without_mark

Command = Callable[..., int | None]
Decorator = Callable[[Command], Command]


flag = partial(click.option, is_flag=True)
repeatable = partial(click.option, multiple=True)


def number_option(*names: str, least: int, default: int, help: str) -> Decorator:
    return click.option(*names, type=click.IntRange(least), default=default, metavar="N", help=help)


@dataclass(frozen=True)
class GrammarOptions:
    imports: tuple[str, ...]
    overrides: tuple[str, ...]
    extensions: tuple[str, ...]
    dialect: Literal["abnf", "rbnf"] | None
    lenient: bool
    lists: Literal["recipient", "sender"]
    limits: Limits
    rfcs: str | None
    implied_whitespace: bool
    between: str | None
    tokens: tuple[str, ...]

    def load(
        self, name: str, *, defer_errors: bool = False, as_document: bool = False
    ) -> "abnf_lark.Grammar":
        modes: dict[str, Any] = {"defer_errors": defer_errors, "as_document": as_document}
        modes["tokens"] = names_in(self.tokens)
        return abnf_lark.Grammar.open(name, **vars(self) | modes)

    def files(self, name: str) -> list[str]:
        return [name, *self.imports, *self.overrides, *self.extensions]


def _read_limits(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> Limits:
    known = [limit.name for limit in fields(Limits)]
    chosen = {}
    for setting in settings:
        name, _equals, value = setting.partition("=")
        if (name := name.replace("-", "_")) not in known:
            hint = suggestion(name, known) or f"; there are {', '.join(known)}"
            raise click.BadParameter(f"there is no limit {name!r}{hint}")
        try:
            chosen[name] = int(value.replace(",", ""))
            Limits(**chosen)
        except ValueError:
            raise click.BadParameter(f"write {name}=N, with a whole number above 0") from None
    return Limits(**chosen)


def _known_charset(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name and not codec_of(name):
        raise click.BadParameter(f"no charset is called {name!r}")
    return name


def bundle(kind: type[Any], name: str, *options: Decorator) -> Decorator:
    """Add options to a command, which gets their values as one dataclass called `name`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_bundle(**values: Any) -> int | None:
            own = {
                field.name: values.pop(field.name) for field in fields(kind) if not field.kw_only
            }
            return command(**{name: kind(**own)}, **values)

        result: Command = with_bundle
        for option in reversed(options):
            result = option(result)
        return result

    return decorate


rfcs_option = click.option(
    "--rfcs", metavar="FOLDER", help="The RFCs' texts; else $ABNF_LARK_RFCS, or the cache."
)
grammar_options = bundle(
    GrammarOptions,
    "reader",
    repeatable("--with", "imports", metavar="GRAMMAR", help="Take undefined names from here."),
    repeatable("--override", "overrides", metavar="FILE", help="Replace or extend rules by these."),
    repeatable("--extend", "extensions", metavar="FILE", help="The same, but =/ goes first."),
    rfcs_option,
    click.option(
        "--dialect",
        type=click.Choice(["abnf", "rbnf"]),
        help="The notation. By default the content tells it.",
    ),
    flag("--lenient", help="Read |, _, ::= and the like, with a warning."),
    flag("--implied-whitespace", help="Allow white space as RFCs 822 and 2616 imply it."),
    click.option("--between", metavar="RULE", help="This may stand before and after each token."),
    repeatable("--tokens", metavar="A,B", help="With --between: the rules that are one token."),
    click.option(
        "--lists",
        type=click.Choice(["recipient", "sender"]),
        default="recipient",
        help="Whether HTTP's # lists may have empty elements (recipient, the default).",
    ),
    repeatable(
        "--limit",
        "limits",
        metavar="NAME=N",
        callback=_read_limits,
        help="Change a limit on size, work or memory. Repeatable.",
    ),
)
keep_option = repeatable("-k", "--keep", metavar="A,B", help="These rules, or paths, only.")
encoding_option = click.option(
    "--encoding",
    type=click.Choice(["utf-8"], case_sensitive=False),
    help="For a grammar over octets: match text as its octets.",
)
ast_option = flag("--ast", help="No punctuation. With no --keep, the grammar chooses the nodes.")
tolerant_option = flag("--tolerant", help="Read what is malformed where possible, and list it.")
omit_option = repeatable("--omit", metavar="A,B", help="Leave these rules out, and all in them.")
collapse_option = repeatable(
    "--collapse", metavar="A,B", help="A node of these gives way to its only child."
)
decode_option = flag("--decode", help="Give values: unquoted, unescaped, numbers and dates.")
filename_option = flag("-H", "--filename", help="Begin each row with the file that it is from.")
allow_formulas_option = flag(
    "--allow-formulas", help="CSV: leave cells such as =1+1 for a spreadsheet to run."
)
charset_option = click.option(
    "--charset",
    metavar="NAME",
    callback=_known_charset,
    help="That of decoded text which declares none; by default UTF-8.",
)
rule_option = click.option("-r", "--rule", metavar="RULE", help="The start rule; else the first.")


def names_in(settings: tuple[str, ...]) -> list[str]:
    """The names in a repeatable option whose values are separated by commas."""
    names = (name.strip() for each in settings for name in split_outside_brackets(each, ","))
    return list(filter(None, names))


_UNDECODED = re.compile("[\udc80-\udcff]")


class _Flushing:
    """A file whose reads may wait. What has been printed goes out first."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        sys.stdout.flush()
        return bytes(self._file.read1(size))


@dataclass(frozen=True)
class InputOptions:
    text: str | None
    as_bytes: bool
    exact: bool
    crlf: bool
    reads_objects: bool = field(default=False, kw_only=True)
    allows_octets: bool = field(default=False, kw_only=True)
    """Whether what is not UTF-8 goes to the parser as octets, and is no error."""

    def suited_to(self, parser: Parser, *, tolerant: bool) -> "InputOptions":
        is_loose = tolerant or self.allows_octets
        allows_octets = self.as_bytes or (is_loose and parser.reads == "octets")
        reads_objects = parser.reads == "objects"
        return replace(self, reads_objects=reads_objects, allows_octets=allows_octets)

    def name(self, file: str) -> str:
        return "<text>" if self.text is not None else "<stdin>" if file == "-" else printable(file)

    def reader(self, parser: Parser, per: str = "file") -> Reader:
        # A stream has one type, and only octets can hold whatever may come.
        as_octets = per == "message" and self.allows_octets
        reads_wide = not self.as_bytes and not self.exact
        return Reader(parser, per, as_octets, self.exact, reads_wide, "\r\n" if self.crlf else None)

    def parts(self, reader: Reader, file: str) -> Iterator[Part | Gap]:
        for part in reader.parts_of(file, self._opened):
            if isinstance(part, Gap) and part.deed:
                part = part._replace(deed=forgiving_note(self.name(file), part.deed))
            yield part

    def data(self, text: str, name: str, first_line: int = 1) -> Any:
        """What the parser gets."""
        bad = None if text.isascii() else _UNDECODED.search(text)
        if bad and not self.allows_octets and _UNDECODED.search(_unfolded(text)):
            line = first_line + text.count("\n", 0, bad.start())
            column = bad.start() - text.rfind("\n", 0, bad.start())
            raise InputError(
                f"{name}:{line}:{column}: the byte 0x{ord(bad[0]) - 0xDC00:02X} is not UTF-8; "
                "pass --bytes to parse the input as octets"
            )
        if self.reads_objects:
            return object_names(text, name)
        return text.encode(errors="surrogateescape") if bad or self.as_bytes else text

    @contextmanager
    def _opened(self, file: str) -> Iterator[Any]:
        if self.text is not None and file != "-":
            raise click.UsageError("give the input as a FILE or with --text, not both")
        if self.text is not None:
            yield io.BytesIO(os.fsencode(self.text))
            return
        with nullcontext(sys.stdin.buffer) if file == "-" else Path(file).open("rb") as opened:
            yield _Flushing(opened)


input_options = bundle(
    InputOptions,
    "source",
    click.option("-t", "--text", metavar="TEXT", help="The input itself, in place of FILE."),
    flag("--bytes", "as_bytes", help="Read octets, not UTF-8."),
    flag("--exact", help="Do not forgive a BOM, a final newline or UTF-16."),
    flag("--crlf", help="Turn the input's line ends into CRLF."),
)


def forgiving_note(name: str, deed: str) -> str:
    return f"{name}: {deed}; --exact turns this off"


def _unfolded(text: str) -> str:
    """A fold may cut a character in two."""
    octets = re.sub(r"\r?\n[ \t]", "", text).encode(errors="surrogateescape")
    return octets.decode(errors="surrogateescape")


def files_in(paths: Iterable[str]) -> list[str]:
    """The paths, with the files at any depth of a folder in its place, but no hidden ones."""
    files = []
    for path in paths:
        if path == "-" or not Path(path).is_dir():
            files.append(path)
            continue
        if not (inside := entries_of(Path(path), note)):
            raise InputError(f"{printable(path)} is a folder with no files in it")
        files += map(str, inside)
    return files


def object_names(text: str, name: str) -> list[str]:
    """The input of an RBNF grammar: a JSON list, `<A> <B>`, or one name on each line."""
    text = without_mark(text).rstrip().removesuffix(CTRL_Z)
    if text.lstrip().startswith("["):
        try:
            names = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} starts like a JSON list, but is not one: {error}") from None
        if not all(isinstance(item, str) for item in names):
            raise InputError(f"{name}: each item of the list must be a string, an object's name")
        return list(names)
    if not text.lstrip().startswith("<"):
        return [line.strip() for line in text.splitlines() if line.strip()]
    if stray := re.sub("<[^<>\n]*>", " ", text).split():
        raise InputError(printable(f"{name}: `{stray[0]}` is not a name between `<` and `>`"))
    return re.findall("<([^<>\n]*)>", text)
