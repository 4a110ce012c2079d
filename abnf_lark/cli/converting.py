"""The commands that print a grammar in some form: `convert`, `extract` and `list`."""

import sys
from pathlib import Path

import click

from abnf_lark.cli.options import (
    GrammarOptions,
    ast_option,
    collapse_option,
    encoding_option,
    flag,
    grammar_options,
    keep_option,
    names_in,
    omit_option,
    repeatable,
    rule_option,
)
from abnf_lark.cli.output import REJECTED, deliver, note, output_option
from abnf_lark.export.targets import TARGETS, takers_of
from abnf_lark.notation.regex import FLAVOR_NAMES
from abnf_lark.read.resources import bundled_paths, title_of
from abnf_lark.text.display import listing, printable


@click.command()
@click.argument("grammar")
@repeatable("-r", "--rule", metavar="RULE", help="A start rule; else the first. Repeatable.")
@click.option(
    "--to",
    "form",
    type=click.Choice(list(TARGETS)),
    default="lark",
    help="By default Lark, for its Earley parser.",
)
@flag("--optimize", help="Lark: long tokens, and nodes only for rules that nest.")
@keep_option
@ast_option
@omit_option
@collapse_option
@flag("--typed", help="Python: a dataclass for each kind of node.")
@encoding_option
@click.option("--flavor", type=click.Choice(FLAVOR_NAMES), help="Of a regex; by default Python's.")
@click.option(
    "--max-depth",
    type=click.IntRange(1),
    metavar="N",
    help="Let rules nest in themselves only so deep.",
)
@flag("--unsafe", help="Give a regex or an LALR file even if it is not proved safe or exact.")
@output_option
@grammar_options
def convert(
    grammar: str,
    rule: tuple[str, ...],
    form: str,
    optimize: bool,
    keep: tuple[str, ...],
    ast: bool,
    omit: tuple[str, ...],
    collapse: tuple[str, ...],
    typed: bool,
    encoding: str | None,
    flavor: str | None,
    max_depth: int | None,
    unsafe: bool,
    output: Path | None,
    reader: GrammarOptions,
) -> None:
    """Print a grammar for Lark, Python, llguidance, llama.cpp, a regex or JSON Schema, or tidily.

    \b
    Examples:
      abnf-lark convert toml.abnf -o toml.lark
      abnf-lark convert rfc8259 --to lalr --keep object,array,string,number
      abnf-lark convert rfc3986 --to python --keep scheme,host,port --ast -o uri.py
      abnf-lark convert rfc3986 --rule IPv6address --to regex
    """
    options: dict[str, object] = {"flavor": flavor, "max_depth": max_depth, "unsafe": unsafe}
    options |= {"ast": ast, "omit": names_in(omit), "collapse": names_in(collapse)}
    options |= {"optimize": optimize, "typed": typed, "encoding": encoding}
    for option, value in {**options, "keep": keep, "rule": rule}.items():
        if value and form not in takers_of(option):
            takers = listing(takers_of(option), "and")
            raise click.UsageError(f"--{option.replace('_', '-')} is for --to {takers}")
    text = reader.load(grammar).export(form, rule, names_in(keep) if keep else None, **options)
    deliver(text, output, reader.files(grammar))


@click.command()
@click.argument("document")
@output_option
@grammar_options
def extract(document: str, output: Path | None, reader: GrammarOptions) -> int:
    """Print the rules of a document: text, xml2rfc, HTML, Markdown, reST or AsciiDoc.

    Exit 1 if it has no rules, or if one of them cannot be read.

    \b
    Examples:
      abnf-lark extract rfc9112.txt -o http.abnf
      abnf-lark extract rfc5440.html --dialect rbnf
    """
    grammar = reader.load(document, defer_errors=True, as_document=True)
    for problem in grammar.problems:
        note(str(problem))
    if not grammar.rule_names:
        note(printable(f"{document}: found no {grammar.dialect.upper()} rules"))
        return REJECTED
    deliver(grammar.export(grammar.dialect), output, reader.files(document))
    return REJECTED if any(problem.severity == "error" for problem in grammar.problems) else 0


@click.command("list")
@click.argument("grammar", required=False)
@rule_option
@flag("--ast", help="List the rules that --ast chooses, in a form for --keep.")
@omit_option
@grammar_options
def list_command(
    grammar: str | None, rule: str | None, ast: bool, omit: tuple[str, ...], reader: GrammarOptions
) -> None:
    """List the bundled grammars, or the rules of GRAMMAR.

    \b
    Examples:
      abnf-lark list
      abnf-lark list rfc9110
      abnf-lark list rfc3986 --rule URI --ast
    """
    if (rule or omit or ast) and not (grammar and ast):
        raise click.UsageError("--rule and --omit go with --ast, and that needs a GRAMMAR")
    if grammar and ast:
        print(printable(",".join(reader.load(grammar).chosen_rules(rule, names_in(omit)))))
        return
    if grammar:
        sys.stdout.writelines(f"{printable(name)}\n" for name in reader.load(grammar).rule_names)
        return
    for name, path in bundled_paths().items():
        print(f"{name}  {path.suffix[1:].upper()}  {title_of(path)}")
