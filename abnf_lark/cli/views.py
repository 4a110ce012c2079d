"""Trees as the command prints them: for people, as JSON, and as a page."""

import json
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import Any, NamedTuple

from abnf_lark import Node, ParseError
from abnf_lark.text import as_characters, printable, quoted
from abnf_lark.tools.page import escape, page

_LONGEST_SUMMARY = 60
_DEEPEST_INDENT = 40
_LINES = ("\u251c\u2500 ", "\u2514\u2500 ", "\u2502  ")
_ASCII_LINES = ("|- ", "`- ", "|  ")


class _Row(NamedTuple):
    lead: str
    label: str
    text: str
    span: tuple[int, int]


class _Token(NamedTuple):
    """Text that `--ast` keeps among the nodes. The views take it for a node with no name."""

    text: Any
    span: tuple[int, int]
    name: str = ""
    children: tuple[()] = ()


def _shown_children(node: Node) -> list[Any]:
    return [
        child if isinstance(child, Node) else _Token(child.value, (child.start_pos, child.end_pos))
        for child in list[Any](node.children)
        if isinstance(child, Node) or child.type == "TOKEN"
    ]


def json_chunks(tree: Node, **extra: Any) -> Iterator[str]:
    """One JSON object, in chunks; `json` itself cannot take deep trees."""
    pending: list[Node | str] = [tree]
    while pending:
        part = pending.pop()
        if isinstance(part, str):
            yield part
            continue
        fields = {**extra, "rule": part.name, "text": as_characters(part.text), "span": part.span}
        extra = {}
        if tokens := [each for each in _shown_children(part) if not each.name]:
            fields["tokens"] = [{"text": as_characters(t.text), "span": t.span} for t in tokens]
        yield json.dumps(fields)[:-1] + ', "children": ['
        pending.append("]}")
        for index, child in enumerate(reversed(part.nodes)):
            pending += [", ", child] if index else [child]
    yield "\n"


def tree_lines(tree: Node, encoding: str) -> Iterator[str]:
    lines = _LINES if encoding.lower().startswith("utf") else _ASCII_LINES
    return (f"{row.lead}{row.label}{row.label and ' '}{row.text}\n" for row in _rows(tree, *lines))


def tree_chunks(trees: Iterator[Node], view: str, encoding: str) -> Iterator[str]:
    """Several trees of one input. Each after the first says where it parts from that."""
    from abnf_lark.tools.ambiguity import contrast, parting  # Only `--all` needs it.

    first = None
    for number, tree in enumerate(trees, 1):
        if view == "json":
            yield from json_chunks(tree)
            continue
        if first is None:
            first = tree
        else:
            one, other = parting(first, tree) or (first, tree)
            place = f"{one.name} {quoted(one.text, 30)} at {one.meta.line}:{one.meta.column}"
            difference = printable(f"{place}, read {contrast(one, other)}")
            yield f"\nTree {number} parts from tree 1 in {difference}\n"
        yield from tree_lines(tree, encoding)


def tree_page(tree: Node, title: str) -> str:
    """The input beside its tree. Pointing at a node marks its text."""
    chunks = _chunks_of(tree.text)
    offsets = [0, *accumulate(map(len, chunks))]
    rows = "".join(
        f'<div class="node" tabindex="0" data-start="{offsets[start]}" data-end="{offsets[end]}">'
        f"<span>{escape(lead)}</span><b>{escape(label)}</b> <span>{escape(shown)}</span></div>\n"
        for lead, label, shown, (start, end) in _rows(tree, *_LINES)
    )
    body = (
        f"<header><h1>{escape(title)}</h1>"
        "<small>Point at a node to mark its text.</small></header>\n"
        f'<main><div id="input">{escape("".join(chunks))}</div>\n'
        f'<div id="tree">\n{rows}</div></main>'
    )
    return page(title, body, "tree")


def rejection_page(data: Any, error: ParseError, title: str) -> str:
    """The input, marked where no valid one goes on, beside what was expected there."""
    chunks, pos = _chunks_of(data), error.pos
    read, found, rest = (
        escape("".join(each)) for each in (chunks[:pos], chunks[pos : pos + 1], chunks[pos + 1 :])
    )
    expected = "".join(f"<li>{escape(term)}</li>" for term in sorted(error.expected))
    notes = "".join(f"<p>{escape(note)}</p>" for note in (error.inside, error.advice) if note)
    body = (
        f"<header><h1>{escape(title)}</h1>"
        f"<small>Rejected at {error.line}:{error.column}</small></header>\n"
        f'<main><div id="input">{read}<mark class="error">{found}</mark>'
        f'<span class="unread">{rest}</span></div>\n<div id="tree">'
        f"<p><b>{escape(error.message.partition('; expected ')[0])}</b></p>"
        f"<p>Expected:</p><ul>{expected}</ul>{notes}</div></main>"
    )
    return page(title, body, "tree")


def _chunks_of(data: Any) -> list[str]:
    """How each item of an input is shown."""
    if isinstance(text := as_characters(data), str):
        return [char if char == "\n" else printable(char) for char in text]
    return [f"<{printable(name)}>\n" for name in text]


def _rows(tree: Node, middle: str, last: str, onward: str) -> Iterator[_Row]:
    """Leaves out empty nodes, joins chains of nodes with one text, and folds runs of characters."""
    pending = [([tree], "", "", 0)]
    while pending:
        run, lead, indent, depth = pending.pop()
        label, text, inner = _folded(run)
        shown = quoted(text, _LONGEST_SUMMARY if inner else None)
        yield _Row(lead, printable(label), shown, (run[0].span[0], run[-1].span[1]))
        for index, child in enumerate(reversed(inner)):
            branch, below = (middle, onward) if index else (last, "   ")
            if depth >= _DEEPEST_INDENT:
                branch, below = f"[depth {depth + 1}] ", ""
            pending.append((child, indent + branch, indent + below, depth + 1))


def _folded(run: list[Node]) -> tuple[str, Any, list[list[Node]]]:
    """The label and text of one row, and the runs of nodes below it."""
    node = run[0]
    if len(run) > 1:
        return f"{len(run)} x {node.name}", node.text[:0].join(part.text for part in run), []
    names = [node.name]
    while len(inner := _non_empty(node)) == 1 and inner[0].span == node.span:
        names.append((node := inner[0]).name)
    runs = [[child for _, child in group] for _, group in groupby(enumerate(inner), _run_key)]
    if len(runs) == 1 and len(inner) == len(node.text):
        return " > ".join([*names, _folded(inner)[0]]), node.text, []
    return " > ".join(names), node.text, runs


def _non_empty(node: Node) -> list[Node]:
    shown = [child for child in _shown_children(node) if child.span[0] < child.span[1]]
    return shown if any(child.name for child in shown) else []


def _is_character(node: Node) -> bool:
    return node.span[1] - node.span[0] == 1 and not isinstance(node.text, list)


def _run_key(entry: tuple[int, Node]) -> object:
    """Equal for neighbours of one rule that hold one character each, with none between them."""
    index, node = entry
    return (node.name, node.span[0] - index) if node.name and _is_character(node) else index
