"""Railroad diagrams of a grammar's rules, as one page or as one picture."""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import railroad

from abnf_lark.errors import GrammarError
from abnf_lark.model.analysis import without_names
from abnf_lark.model.characters import spell_values
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Expression,
    HttpList,
    Literal,
    Prose,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Dialect
from abnf_lark.model.traversal import depth_of, fold, rewrite, walk
from abnf_lark.notation.lark import Names, safe_name
from abnf_lark.notation.printer import print_definition, print_expression
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.scope import Part
from abnf_lark.text.display import printable
from abnf_lark.tools.page import as_ascii, asset, escape, page

_WIDEST_ROW = 820
# The drawing library recurses on the nesting.
_DEEPEST = 60


def diagram_page(linked: Linked, start: str | None, title: str) -> str:
    """Every rule, or those that `start` reaches, and after them the ones from other grammars."""

    def mentioned(key: str) -> list[str]:
        parts = _drawn(linked, key)
        nodes = ((part, node) for part in parts for node in walk(part.definition.body))
        return list(dict.fromkeys(key for pair in nodes for key in linked.mentions(*pair)))

    own = (key for key in linked.own.values() if not linked.is_defect(key))
    keys = reachable([linked.key_of(start)] if start else own, mentioned)
    users = inverted({key: mentioned(key) for key in keys})
    pool = Names()
    anchors = {key: "rule-" + pool.claim(safe_name(linked.rules[key].name)) for key in keys}
    sections = []
    for key in keys:
        name, parts = escape(linked.rules[key].name), _drawn(linked, key)
        home = parts[0].home
        origin = "" if home is linked.root else f" <small>from {escape(home.source)}</small>"
        text = "\n".join(line for _, rule in parts for line in print_definition(rule, home.dialect))
        links = [f'<a href="#{anchors[u]}">{escape(linked.rules[u].name)}</a>' for u in users[key]]
        used_by = f"<p><small>Used by</small> {', '.join(links)}</p>\n" if links else ""
        sections.append(
            f'<section id="{anchors[key]}" data-name="{name}">\n<h2>{name}{origin}</h2>\n'
            f"{_svg(linked, key, anchors) or ''}\n<pre>{escape(text)}</pre>\n"
            f"{used_by}</section>"
        )
    header = (
        f'<header><h1>{escape(title)}</h1><input id="filter" type="search" '
        'placeholder="Filter by name" aria-label="Filter by name">'
        '<small id="count"></small></header>'
    )
    return page(title, "\n".join([header, *sections]), "diagram")


def diagram_picture(linked: Linked, start: str | None) -> str:
    rule = linked.rules[key := linked.key_of(start)]
    svg = _svg(linked, key, {})
    if svg is None:
        raise GrammarError(f"`{rule.name}` is unreadable or nests too deeply to draw", rule.at)
    style = "".join(re.findall(r"^svg[^}]*}\n", asset("diagram.css"), re.MULTILINE))
    opening, _, rest = svg.partition(">")
    return (
        f'{opening} xmlns="http://www.w3.org/2000/svg" style="background:#fff">'
        f"<title>{escape(rule.name)}</title><style>\n{style}</style>{rest}\n"
    )


def _drawn(linked: Linked, key: str) -> list[Part]:
    """A rule's definitions, with no error production in them."""

    def is_defect(part: Part, name: Reference) -> bool:
        return bool((meant := linked.meaning(part, name)) and linked.is_defect(meant))

    parts = []
    for part in (written := linked.written(key)):
        fault = part.definition.annotations.fault if part.definition.incremental else None
        body = without_names(part.definition.body, partial(is_defect, part))
        if body != NOTHING and (not fault or fault.is_suspect):
            body = rewrite(body, lambda each: Literal((), spelling='""') if each == EMPTY else each)
            is_same = body is part.definition.body
            parts.append(part if is_same else Part(part.home, replace(part.definition, body=body)))
    return parts or written[:1]


def _svg(linked: Linked, key: str, anchors: dict[str, str]) -> str | None:
    parts = _drawn(linked, key)
    if any(part.definition.error or depth_of(part.definition.body) > _DEEPEST for part in parts):
        return None
    options = [_drawing(linked, part, anchors) for part in parts]
    markup = io.StringIO()
    whole = railroad.Choice(0, *options) if len(options) > 1 else options[0]
    railroad.Diagram(whole).writeSvg(markup.write)
    # The library leaves `>` as it is, but XML forbids `]]>` in text.
    return as_ascii(markup.getvalue().replace("xlink:href=", "href=").replace("]]>", "]]&gt;"))


def _drawing(linked: Linked, part: Part, anchors: dict[str, str]) -> Any:
    dialect = part.home.dialect

    def draw(node: Expression, inner: list[Any]) -> Any:
        match node:
            case Alternation():
                return railroad.Choice(0, *inner)
            case Concatenation():
                return _rows(inner)
            case Repetition():
                return _loop(node, inner[0])
        label = printable(node.name) if isinstance(node, Reference) else _label(node, dialect)
        if meant := linked.meaning(part, node):
            return railroad.NonTerminal(label, f"#{anchors[meant]}" if meant in anchors else None)
        if isinstance(node, Prose) or (isinstance(node, Reference) and not dialect.reads_objects):
            return railroad.NonTerminal(label)
        return railroad.Skip() if node == Reference("empty") else railroad.Terminal(label)

    return fold(part.definition.body, draw)


def _label(terminal: Expression, dialect: Dialect) -> str:
    """With characters for the numbers of printable ones."""
    if isinstance(terminal, Literal) and terminal.spelling[:2].lower() in ("%x", "%d", "%b"):
        return "'\"'" if terminal.values == (0x22,) else spell_values(terminal.values, fold=False)
    if isinstance(terminal, CharacterSet) and len(terminal.ranges) == 1:
        ends = dict.fromkeys(map(chr, terminal.ranges[0]))
        if all(" " <= end <= "~" for end in ends):
            return " to ".join("'\"'" if end == '"' else f'"{end}"' for end in ends)
    return print_expression(terminal, dialect)


def _rows(items: list[Any]) -> Any:
    rows: list[list[Any]] = [[]]
    for item in items:
        if rows[-1] and sum(each.width + 20 for each in [*rows[-1], item]) > _WIDEST_ROW:
            rows.append([])
        rows[-1].append(item)
    sequences = [railroad.Sequence(*row) for row in rows]
    return railroad.Stack(*sequences) if len(rows) > 1 else sequences[0]


def _loop(node: Repetition[Expression], item: Any) -> Any:
    if node.max == 0:
        return railroad.Skip()
    if node.max is None:
        notes = [f"at least {node.min}"] if node.min > 1 else []
    else:
        notes = [f"{node.min} times" if node.min == node.max else f"{node.min} to {node.max}"]
    if isinstance(node, HttpList):
        notes.append("comma-separated")
    if node.max != 1:
        item = railroad.OneOrMore(item, railroad.Comment(", ".join(notes)) if notes else None)
    return item if node.min else railroad.Optional(item)
