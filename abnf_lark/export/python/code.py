"""Lays out the calls, strings and comments of a generated module."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.algebra import EMPTY, NOTHING, choice
from abnf_lark.model.expressions import CharacterSet, Expression, Literal, Prose, Reference
from abnf_lark.model.rules import Definition
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.printer import print_definition
from abnf_lark.text import printable

WIDTH = 88
_PATTERN_TOKEN = re.compile(r"\\.|.")
_TERMS = re.compile(r'(?:%s)?"[^"]*" ?|\S+ ?')


class Call(NamedTuple):
    head: str
    arguments: "Sequence[Call | str]"
    tail: str = ")"

    def __str__(self) -> str:
        return f"{self.head}{', '.join(map(str, self.arguments))}{self.tail}"

    def lines(self, indent: str = "") -> str:
        """On one line, or else with a line for each argument."""
        if len(line := f"{indent}{self}") < WIDTH and "\n" not in line:
            return line
        inner = f"{indent}    "
        lines = (
            each.lines(inner) if isinstance(each, Call) else textwrap.indent(each, inner)
            for each in self.arguments
        )
        return "\n".join([indent + self.head, *(f"{each}," for each in lines), indent + self.tail])


def raw_strings(source: str) -> str:
    """A pattern as raw strings, each short enough for a line."""
    lines = _in_lines(_PATTERN_TOKEN.findall(source.replace('"', r"\x22")))
    return "\n".join(f'r"{line}"' for line in lines)


def term_strings(terms: str) -> str:
    lines = _in_lines(_TERMS.findall(terms))
    return "\n".join(repr(line) if '"' in line else f'"{line}"' for line in lines)


def _in_lines(tokens: list[str]) -> list[str]:
    lines = [""]
    for token in tokens:
        lines += [""] if len(lines[-1] + token) > WIDTH - 16 else []
        lines[-1] += token
    return lines


def union_of(head: str, kinds: list[str], tail: str = "") -> str:
    """A union of types, on one line or else with a line for each."""
    if len(line := f"{head}{' | '.join(kinds)}{tail}") < WIDTH:
        return line
    indent = head[: len(head) - len(head.lstrip())]
    lines = f"\n{indent}    | ".join(kinds)
    opening, closing = ("", tail) if tail else ("(", ")")
    return f"{head}{opening}\n{indent}    {lines}\n{indent}{closing}"


def set_of(names: Iterable[str]) -> "Call | str":
    items = [f'"{name}"' for name in sorted(names)]
    return Call("{", items, "}") if items else "set()"


def comment(lines: list[str]) -> str:
    return "".join(f"# {line}\n" for line in lines)


def docstring(lines: list[str]) -> str:
    """That of a class."""
    text = "\n    ".join(lines).replace("\\", "\\\\").replace('"""', r"\"\"\"")
    ending = "\n    " if lines[1:] or text.endswith('"') else ""
    return f'    """{text}{ending}"""'


def abnf_lines(name: str, part: Expression, spec: ParserSpec) -> list[str]:
    """A name alone stands for its rule."""
    rules = spec.rules
    if not name and isinstance(part, Reference):
        name, part = rules[part.name].name, rules[part.name].body

    def as_written(each: Expression) -> Expression:
        if each in (EMPTY, NOTHING):
            return Literal(()) if each == EMPTY else Prose("nothing")
        if isinstance(each, CharacterSet) and each.words:
            return choice(Literal((), spelling=word.text) for word in each.words)
        if isinstance(each, Reference) and each.name in spec.tokens:
            return rewrite(rules[each.name].body, as_written)
        return Reference(rules[each.name].name) if isinstance(each, Reference) else each

    lines = print_definition(Definition(name, rewrite(part, as_written)), spec.dialect)
    lines[0] = lines[0] if name else lines[0].removeprefix(" = ")
    return list(map(printable, lines))
