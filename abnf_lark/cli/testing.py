"""`test`: examples in TOML files, run against a grammar or a draft."""

import json
import re
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import click

from abnf_lark import GrammarError, LimitError, Limits, Node, Parser
from abnf_lark.cli.formats import plain
from abnf_lark.cli.options import (
    GrammarOptions,
    decode_option,
    encoding_option,
    grammar_options,
    names_in,
    object_names,
    omit_option,
    rule_option,
    tolerant_option,
)
from abnf_lark.cli.output import FAILED, REJECTED, annotation, format_option, verdict_at_stake
from abnf_lark.errors import InputError
from abnf_lark.text.display import Content, printable, quoted, suggestion
from abnf_lark.text.saved import lines_of, read_text
from abnf_lark.tools.coverage import Untaken

_KEYS = {
    "rule": str,
    "accept": list,
    "reject": list,
    "text": str,
    "fields": dict,
    "tree": str,
    "defects": list,
    "omit": list,
    "tolerant": bool,
    "decode": bool,
}
_SHAPE_NAME = re.compile(r"<[^<>]+>|[^\s(),]+")
_SHAPE_WORD = re.compile(rf"{_SHAPE_NAME.pattern}|[()]")
_TYPE_NAMES = {str: "a string", list: "a list of strings", dict: "a table", bool: "true or false"}


class _Place(NamedTuple):
    file: str
    case: int
    line: int | None
    """That of its `[[case]]`, if it has one."""

    def __str__(self) -> str:
        return f"{printable(self.file)}: case {self.case}"


class _Failure(NamedTuple):
    place: _Place
    rule: str
    text: str
    message: str


class _Example(NamedTuple):
    place: _Place
    rule: str | None
    text: str
    is_valid: bool
    fields: dict[str, Any]
    case: dict[str, Any]
    """Its table, which may set `tolerant`, `decode` and `omit`, and may list the `defects`."""
    shape: str = ""
    """That of its tree, as in `sum(term term(n))`."""


@click.command()
@click.argument("grammar")
@click.argument("files", nargs=-1, required=True, metavar="CASES.toml...")
@rule_option
@encoding_option
@tolerant_option
@omit_option
@decode_option
@format_option("text", "json", "github", help="Text, one JSON object, or GitHub's annotations.")
@grammar_options
def test(
    grammar: str,
    files: tuple[str, ...],
    rule: str | None,
    encoding: str | None,
    tolerant: bool,
    omit: tuple[str, ...],
    decode: bool,
    view: str,
    reader: GrammarOptions,
) -> int:
    """Run examples, and list the alternatives that none of them takes.

    \b
    Examples:
      abnf-lark test draft.md cases.toml
    """
    loaded = reader.load(grammar)
    is_abnf = loaded.dialect == "abnf"
    examples = [each for file in files for each in _examples(file, reader.limits)]
    failures, passed, is_past_limit = [], [], False

    @cache
    def parser_for(
        start: str | None, keep: tuple[str, ...], omitted: tuple[str, ...], **modes: bool
    ) -> Parser:
        return loaded.parser(
            start,
            keep,
            encoding=encoding if is_abnf else None,
            omit=omitted,
            decode=modes["decode"] and is_abnf,
            tolerant=modes["tolerant"],
        )

    for example in examples:
        try:
            parser = parser_for(
                example.rule or rule,
                tuple(example.fields),
                tuple(example.case.get("omit", names_in(omit))),
                tolerant=example.case.get("tolerant", tolerant),
                decode=example.case.get("decode", decode),
            )
            names = tuple(dict.fromkeys(_SHAPE_NAME.findall(example.shape)))
            modes = {"tolerant": example.case.get("tolerant", tolerant), "decode": False}
            shaper = parser_for(parser.start, names, (), **modes) if names else None
        except GrammarError as error:
            raise InputError(f"{example.place}: {error}") from None
        data = example.text if is_abnf else object_names(example.text, str(example.place))
        try:
            failure = _failure(example, parser, data) or _other_shape(example, shaper, data)
        except LimitError as error:
            failure, is_past_limit = f"has no verdict: {error}", True
        if failure:
            message = f"`{printable(parser.start)}` {failure}"
            failures.append(_Failure(example.place, parser.start, example.text, message))
        elif example.is_valid:
            passed.append((parser, data))

    untaken = loaded.untaken(passed)
    with verdict_at_stake():
        for line in _report(view, len(examples), failures, untaken):
            print(line)
    if is_past_limit:
        return FAILED
    return REJECTED if failures else 0


def _report(
    view: str, count: int, failures: list[_Failure], untaken: list[Untaken]
) -> Iterator[str]:
    if view == "json":
        failed = [
            {**f.place._asdict(), "rule": f.rule, "text": f.text, "message": f.message}
            for f in failures
        ]
        counts = {"examples": count, "passed": count - len(failures)}
        yield json.dumps(
            {**counts, "failures": failed, "untaken": [u._asdict() for u in untaken]}, indent=2
        )
        return
    for place, _, _, message in failures:
        if view == "github":
            yield annotation(
                "error", message, file=place.file, line=place.line, title=f"case {place.case}"
            )
        else:
            yield f"{place}: {message}"
    for each in untaken:
        if view == "github":
            yield annotation(
                "notice", each.message, file=each.source, line=each.line, col=each.column
            )
        else:
            yield printable(f"{each.source}:{each.line}:{each.column}: {each.message}")
    yield f"{count - len(failures):,} of {count:,} examples passed"


def _failure(example: _Example, parser: Parser, data: Content) -> str:
    error, text = parser.validate(data), quoted(example.text, 60)
    if not example.is_valid:
        return "" if error else f"accepts {text}, and should not"
    if error:
        return f"rejects {text}: {error}"
    found = parser.fields(data) if example.fields else {}
    found = dict(zip(example.fields, found.values(), strict=True))  # A key may have a label.
    expected = dict(example.fields)
    if "defects" in example.case:
        found["@defects"] = [defect.message for defect in parser.defects(data)]
        expected["@defects"] = example.case["defects"]
    differences = [
        "\n  "
        + printable(
            f"{name.removeprefix('@')}: expected {_shown(wanted)}, got {_shown(found[name])}"
        )
        for name, wanted in expected.items()
        if found[name] != (None if wanted is False else wanted)
    ]
    return f"gives other fields for {text}:{''.join(differences)}" if differences else ""


def _other_shape(example: _Example, parser: Parser | None, data: Content) -> str:
    """Only the rules that the shape names make nodes."""
    if not parser:
        return ""
    words, pending = [], list[Node | str]([parser.parse(data)])
    while pending:
        if isinstance(part := pending.pop(), Node):
            pending += [")", *reversed(part.nodes), "("] if part.nodes else []
            words.append(f"<{part.name}>" if " " in part.name else part.name)
        else:
            words.append(part)
    if list(map(str.lower, words)) == _SHAPE_WORD.findall(example.shape.lower()):
        return ""
    found = re.sub(r" ?\( | (?=\))", lambda gap: gap[0].strip(), " ".join(words))
    difference = printable(f"expected {example.shape}, got {found}")
    return f"gives another tree for {quoted(example.text, 60)}:\n  {difference}"


def _shown(value: object) -> str:
    is_absent = value is None or value is False
    return "nothing" if is_absent else json.dumps(value, ensure_ascii=False, default=plain)


def _examples(file: str, limits: Limits) -> Iterator[_Example]:
    name = printable(file)
    try:
        table = tomllib.loads("\n".join(lines := lines_of(read_text(Path(file), limits))))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not TOML: {printable(str(error))}") from None
    cases = table.get("case")
    if set(table) != {"case"} or not isinstance(cases, list) or not cases:
        raise InputError(f"{name} must have `[[case]]` tables, and nothing else")
    heads = [n for n, line in enumerate(lines, 1) if re.match(r"\s*\[\[\s*case\s*]]", line)]
    for number, case in enumerate(cases, 1):
        place = _Place(file, number, heads[number - 1] if len(heads) == len(cases) else None)
        if fault := _fault(case):
            raise InputError(f"{place}: {printable(fault)}")
        for key in ("accept", "reject"):
            for text in case.get(key, ()):
                yield _Example(place, case.get("rule"), text, key == "accept", {}, case)
        if "text" in case:
            yield _Example(
                place,
                case.get("rule"),
                case["text"],
                True,
                case.get("fields", {}),
                case,
                case.get("tree", ""),
            )


def _fault(case: object) -> str:
    if not isinstance(case, dict):
        return "a case must be a table"
    for key, value in case.items():
        if key not in _KEYS:
            return f"a case has no key `{key}`{suggestion(key, _KEYS)}"
        items = value if isinstance(value, list) else ()
        if not isinstance(value, _KEYS[key]) or not all(isinstance(item, str) for item in items):
            return f"`{key}` must be {_TYPE_NAMES[_KEYS[key]]}"
    for key in ("fields", "tree"):
        if key in case and "text" not in case:
            return f"`{key}` needs a `text`"
    has_example = "text" in case or case.get("accept") or case.get("reject")
    return "" if has_example else "it needs `accept`, `reject` or `text`"
