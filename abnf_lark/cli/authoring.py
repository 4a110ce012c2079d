"""The commands for people who write grammars: `check`, `generate`, `diagram` and `diff`."""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import click

from abnf_lark import Change, Diagnostic
from abnf_lark.cli.options import (
    GrammarOptions,
    flag,
    grammar_options,
    names_in,
    number_option,
    repeatable,
    rule_option,
)
from abnf_lark.cli.output import (
    FAILED,
    REJECTED,
    deliver,
    finding_annotation,
    format_option,
    note,
    output_option,
    progress,
    verdict_at_stake,
)
from abnf_lark.errors import CODES, GrammarError, LimitError, habit_of
from abnf_lark.resolve.dialects import DIALECTS
from abnf_lark.text.display import Content, as_characters, printable, quoted, spelt, suggestion
from abnf_lark.text.saved import STANDARD_INPUT
from abnf_lark.tools.check import Selection

_FIELDS = ("source", "line", "column", "severity", "code", "message", "end_line", "end_column")
_SEVERITIES = ("warning", "error")
_MOST_ALIKE = 10
_SHOWN_OF_MANY = 3


@click.command("check")
@click.argument("grammars", nargs=-1, required=True, metavar="GRAMMAR...")
@click.option("-r", "--rule", metavar="RULE", help="Judge what is unused or reachable from here.")
@flag("--strict", help="Hold the text to RFC 5234 or RFC 5511 to the letter.")
@flag("--ambiguity", help="Also search for inputs with two trees.")
@repeatable("--select", metavar="CODES", help="Show only these findings.")
@repeatable("--ignore", metavar="CODES", help="Do not show these findings.")
@repeatable(
    "--fail-on",
    metavar="WHAT",
    help="What gives the status 1, besides an error: warning, or some codes. Or just: error.",
)
@format_option("text", "json", "github", help="Text, one JSON list, or GitHub's annotations.")
@grammar_options
def check_command(
    grammars: tuple[str, ...],
    rule: str | None,
    strict: bool,
    ambiguity: bool,
    select: tuple[str, ...],
    ignore: tuple[str, ...],
    fail_on: tuple[str, ...],
    view: str,
    reader: GrammarOptions,
) -> int:
    """List everything that is wrong or doubtful in grammars and documents.

    Any finding in ABNF gives the exit status 1. In RBNF only an error does. `-` is standard input.

    \b
    Examples:
      abnf-lark check my.abnf --ignore unused,case-mismatch
      abnf-lark check rfc3986 --ambiguity --rule URI
      abnf-lark check draft-pcep-extension.txt --strict
    """
    status = 0
    findings: list[Diagnostic] = []
    codes = frozenset(names_in(select)), frozenset(names_in(ignore))
    fatal = set(names_in(fail_on))
    for word in sorted(fatal - {*CODES, *_SEVERITIES}):
        hint = suggestion(word, [*CODES, *_SEVERITIES])
        raise click.UsageError(
            printable(f"--fail-on takes a severity or a code, not `{word}`{hint}")
        )

    def check(name: str) -> int:
        name = str(STANDARD_INPUT) if name == "-" else name
        grammar = reader.load(name, defer_errors=True)
        dialect = DIALECTS[grammar.dialect]
        try:
            wanted = Selection(dialect, strict, ambiguity, *codes)
        except ValueError as error:
            raise click.UsageError(printable(str(error))) from None
        for code in (code for code in sorted(fatal & CODES.keys()) if code not in wanted):
            raise click.UsageError(
                f"--fail-on {code} is for a finding that is not shown; --select it"
            )
        with progress("Checking"):
            found = grammar.check(
                start=rule, strict=strict, ambiguity=ambiguity, select=codes[0], ignore=codes[1]
            )
        if not found and not grammar.rule_names:
            note(printable(f"abnf-lark: {name} has no rules"))
            return FAILED
        if "ambiguous" in wanted and not any(problem.code == "ambiguous" for problem in found):
            note(printable(f"{name}: the search found no ambiguity, which is no proof of none"))
        warnings_count = "warning" in fatal if fatal else not dialect.cited_standard
        findings.extend(found)
        fails = any(p.severity == "error" or warnings_count or p.code in fatal for p in found)
        return REJECTED if fails else 0

    for name in grammars:
        try:
            status = max(status, check(name))
        except LimitError as error:
            note(f"abnf-lark: {printable(name)}: {error}")
            status = FAILED
    with suppress(BrokenPipeError):  # The verdict is known, whoever reads the findings.
        if view == "json":
            print(json.dumps([{f: getattr(p, f) for f in _FIELDS} for p in findings], indent=2))
        elif view == "github":
            sys.stdout.writelines(f"{finding_annotation(problem)}\n" for problem in findings)
        else:
            shown = findings if select else _folded(findings)
            sys.stdout.writelines(f"{line}\n" for line in shown)
    return status


def _folded(findings: list[Diagnostic]) -> Iterator[str]:
    """The first few warnings of each kind, and a count of the rest."""
    kinds = [(p.source, p.code, habit_of(p)) if p.severity == "warning" else p for p in findings]
    totals = Counter(kinds)
    seen: Counter[object] = Counter()
    for problem, kind in zip(findings, kinds, strict=True):
        seen[kind] += 1
        if totals[kind] <= _MOST_ALIKE or seen[kind] < _SHOWN_OF_MANY:
            yield str(problem)
        elif seen[kind] == _SHOWN_OF_MANY:
            more = totals[kind] - _SHOWN_OF_MANY
            yield f"{problem} (and {more:,} more; --select {problem.code} lists them)"


@click.command()
@click.argument("grammar")
@rule_option
@number_option("-n", "--count", least=0, default=10, help="How many; by default 10.")
@click.option("--seed", type=int, metavar="N", help="The same seed gives the same inputs.")
@flag("--cover", help="A small set that takes every alternative and bound.")
@flag("--invalid", help="Near misses that the parser rejects.")
@flag("--bytes", "as_bytes", help="Only values up to 255, as octets.")
@format_option(
    "text",
    "json",
    "raw",
    help="One a line, with control characters escaped; JSON Lines; or exact and unparted.",
)
@grammar_options
def generate(
    grammar: str,
    rule: str | None,
    count: int,
    seed: int | None,
    cover: bool,
    invalid: bool,
    as_bytes: bool,
    view: str,
    reader: GrammarOptions,
) -> None:
    """Print inputs that a rule accepts, or nearly accepts.

    \b
    Examples:
      abnf-lark generate rfc3339 --count 5 --seed 1
      abnf-lark generate rfc3986 --rule IPv6address --cover
      abnf-lark generate rfc9112 --bytes --count 1 --format raw > message.bin
    """
    if cover and invalid:
        raise click.UsageError("choose --cover or --invalid, not both")
    parser = reader.load(grammar).parser(rule)
    with progress("Generating"):
        if cover:
            inputs = parser.cover(seed or 0, as_bytes=as_bytes)
        else:
            inputs = parser.generate(count, seed, as_bytes=as_bytes, invalid=invalid)
    for data in inputs:
        if view == "raw" and not isinstance(data, list):
            sys.stdout.buffer.write(data if as_bytes else data.encode(errors="surrogatepass"))
        else:
            print(json.dumps(as_characters(data)) if view == "json" else spelt(data))
    if view == "text" and any(map(_needs_escapes, inputs)):
        note("some characters are shown as escapes; --format json gives the inputs exactly")


def _needs_escapes(data: Content) -> bool:
    return not isinstance(data, list) and spelt(data) != as_characters(data)


@click.command()
@click.argument("grammar")
@click.option("-r", "--rule", metavar="RULE", help="Only this rule, and on a page what it uses.")
@output_option
@grammar_options
def diagram(grammar: str, rule: str | None, output: Path | None, reader: GrammarOptions) -> None:
    """Draw railroad diagrams: a page for the grammar, or with -o x.svg one picture.

    \b
    Examples:
      abnf-lark diagram rfc3986 -o uri.html
      abnf-lark diagram rfc5440 --rule request -o request.svg
    """
    is_picture = output is not None and output.suffix.lower() == ".svg"
    if is_picture and not rule:
        raise click.UsageError("a picture shows one rule; name it with --rule")
    text = reader.load(grammar).diagram(rule, as_svg=is_picture)
    deliver(text, output, reader.files(grammar))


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
