"""Trees as the command prints them: for people, and as JSON."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from abnf_lark import Node
from abnf_lark.text import printable

_LONGEST_SUMMARY = 60
_DEEPEST_INDENT = 40
_LINES = ("\u251c\u2500 ", "\u2514\u2500 ", "\u2502  ")
_ASCII_LINES = ("|- ", "`- ", "|  ")


def plain_text(text: Any) -> str | list[str]:
    """Octets as Latin-1 characters, so that JSON can hold them."""
    return text.decode("latin-1") if isinstance(text, bytes) else text


def spelt(text: Any) -> str:
    """Matched input on one line, with nothing in it that a terminal would act on."""
    if isinstance(text, list):
        return printable(" ".join(f"<{name}>" for name in text))
    if isinstance(text, bytes):
        return printable(text.decode("ascii", "backslashreplace"))
    return printable(text)


def _quoted(text: Any, most: int | None) -> str:
    more = "..." if most and len(text) > most else ""
    text = text[:most]
    if isinstance(text, list):
        return spelt(text) + more
    escaped = plain_text(text)
    assert isinstance(escaped, str)
    escaped = escaped.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{spelt(escaped.encode("latin-1") if isinstance(text, bytes) else escaped)}"{more}'


def subnodes(node: Node) -> list[Node]:
    return [child for child in node.children if isinstance(child, Node)]


def json_pieces(tree: Node, **extra: int) -> Iterator[str]:
    """One JSON object, in pieces; `json` itself cannot take deep trees."""
    pending: list[Node | str] = [tree]
    while pending:
        part = pending.pop()
        if isinstance(part, str):
            yield part
            continue
        fields = {**extra, "rule": part.name, "text": plain_text(part.text), "span": part.span}
        extra = {}
        yield json.dumps(fields)[:-1] + ', "children": ['
        pending.append("]}")
        for index, child in enumerate(reversed(subnodes(part))):
            pending += [", ", child] if index else [child]
    yield "\n"


def tree_lines(tree: Node, encoding: str) -> Iterator[str]:
    """Leaves out empty nodes, joins chains of nodes with one text, and folds runs of characters."""
    middle, last, onward = _LINES if encoding.lower().startswith("utf") else _ASCII_LINES
    pending = [([tree], "", "", 0)]
    while pending:
        run, lead, indent, depth = pending.pop()
        label, text, inner = _row(run)
        yield f"{lead}{printable(label)} {_quoted(text, _LONGEST_SUMMARY if inner else None)}\n"
        is_deep = depth >= _DEEPEST_INDENT
        for index, child in enumerate(reversed(inner)):
            branch, below = (middle, onward) if index else (last, "   ")
            if is_deep:
                branch, below = f"[depth {depth + 1}] ", ""
            pending.append((child, indent + branch, indent + below, depth + 1))


def _row(run: list[Node]) -> tuple[str, Any, list[list[Node]]]:
    """The label and text of one line, and the runs of nodes below it."""
    node = run[0]
    if len(run) > 1:
        return f"{len(run)}*{node.name}", node.text[:0].join(part.text for part in run), []
    names = [node.name]
    while len(inner := _filled(node)) == 1 and inner[0].span == node.span:
        names.append((node := inner[0]).name)
    runs: list[list[Node]] = []
    for _, group in groupby(enumerate(inner), _run_key):
        runs.append([child for _, child in group])
    return " > ".join(names), node.text, runs


def _filled(node: Node) -> list[Node]:
    return [child for child in subnodes(node) if child.span[0] < child.span[1]]


def _run_key(entry: tuple[int, Node]) -> object:
    """Equal for neighbours of one rule that hold one character each, with none between them."""
    index, node = entry
    start, end = node.span
    is_character = end - start == 1 and not isinstance(node.text, list)
    return (node.name, start - index) if is_character else index
