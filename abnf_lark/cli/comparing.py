"""`diff`: which rules accept something else in a new grammar, or than a regex."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict

import click

from abnf_lark import Change
from abnf_lark.cli.options import GrammarOptions, grammar_options, names_in, repeatable
from abnf_lark.cli.output import REJECTED, format_option, progress, verdict_at_stake
from abnf_lark.errors import GrammarError
from abnf_lark.text import printable, quoted

_ORDER = ("changed", "removed", "added", "inherited", "undecided", "same")


@click.command()
@click.argument("old")
@click.argument("new", required=False)
@repeatable("-r", "--rule", "rules", metavar="RULE", help="Only these rules. Repeatable.")
@click.option("--regex", metavar="PATTERN", help="In place of NEW: a pattern for re.fullmatch.")
@format_option("text", "json", help="Text, or one JSON list.")
@grammar_options
def diff(
    old: str,
    new: str | None,
    rules: tuple[str, ...],
    regex: str | None,
    view: str,
    reader: GrammarOptions,
) -> int:
    """List the rules that accept something else in NEW, each with an input that shows it.

    Exit 0 only if all are proved the same.

    \b
    Examples:
      abnf-lark diff rfc4566.txt rfc8866.txt
      abnf-lark diff rfc3986 --rule dec-octet --regex '[0-9]{1,3}'
    """
    names = names_in(rules)
    if (new is None) == (regex is None):
        raise click.UsageError("compare with a NEW grammar or with --regex, and not with both")
    if regex is not None and len(names) > 1:
        raise click.UsageError("--regex is compared with one rule")
    loaded = reader.load(old)
    with progress("Comparing"):
        changes = loaded.diff((regex or "") if new is None else reader.load(new), names or None)
    if not changes:
        raise GrammarError(f"neither {old} nor {new} has a rule")
    changes.sort(key=lambda change: _ORDER.index(_heading(change)))
    with verdict_at_stake():
        if view == "json":
            print(json.dumps(list(map(asdict, changes)), indent=2))
        else:
            for line in _lines(changes, ("old", "new") if new else ("the rule", "the regex")):
                print(line)
    return 0 if all(change.kind == "same" for change in changes) else REJECTED


def _heading(change: Change) -> str:
    return "inherited" if change.kind == "changed" and change.is_inherited else change.kind


def _lines(changes: list[Change], sides: tuple[str, str]) -> Iterator[str]:
    for change in changes:
        if change.kind != "same":
            yield f"{_heading(change):9}  {printable(change.rule)}"
        for side, text in zip(sides, (change.only_old, change.only_new), strict=True):
            if text is not None:
                yield f"  only {side}: {quoted(text, None) or 'no objects'}"
    yield ", ".join(f"{count:,} {kind}" for kind, count in Counter(map(_heading, changes)).items())
