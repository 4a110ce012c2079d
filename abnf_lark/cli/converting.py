"""The commands that print a grammar in some form: `convert`, `extract` and `list`."""

from pathlib import Path

import click

from abnf_lark.cli.options import GrammarOptions, grammar_options, rule_option
from abnf_lark.cli.output import deliver, output_option


@click.command()
@click.argument("grammar")
@rule_option
@click.option(
    "--to", "form", type=click.Choice(["lark", "regex"]), default="lark", help="By default Lark."
)
@click.option("--optimize", is_flag=True, help="Lark: fuse terminals, for this start rule only.")
@output_option
@grammar_options
def convert(
    grammar: str,
    rule: str | None,
    form: str,
    optimize: bool,
    output: Path | None,
    reader: GrammarOptions,
) -> None:
    """Print a grammar as Lark source, a regular expression, or tidy ABNF or RBNF.

    \b
    Examples:
      abnf-lark convert toml.abnf -o toml.lark
      abnf-lark convert rfc3986 --rule IPv6address --to regex
    """
    if optimize and form != "lark":
        raise click.UsageError("--optimize is for --to lark")
    loaded = reader.load(grammar)
    if form == "lark":
        text = loaded.to_lark(rule, optimize=optimize)
    else:
        text = loaded.parser(rule).to_regex() + "\n"
    deliver(text, output, reader.files(grammar))
