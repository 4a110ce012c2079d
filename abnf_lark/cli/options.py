"""The options that name a grammar, shared by the commands."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial, wraps
from typing import Any, Literal

import click

import abnf_lark
from abnf_lark import Limits
from abnf_lark.charsets import codec_of
from abnf_lark.text import split_outside_brackets, suggestion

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
