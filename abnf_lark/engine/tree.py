"""A `Node` is a parse tree. Nothing here recurses, because a tree is as deep as its input."""

import html
from collections import Counter
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from itertools import islice
from operator import itemgetter, sub
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from lark import Token, Tree
from lark.tree import Meta

from abnf_lark.engine.inputs import Input, Leaf, Span
from abnf_lark.errors import GrammarError
from abnf_lark.limits import EVENT_BYTES, LEAF_BYTES, NODE_BYTES, TEXT_BYTES
from abnf_lark.text.display import printable, quoted, suggestion
from abnf_lark.values.events import Derivation, node_count

_DEEPEST_BRANCH = 14
_MOST_LINES_SHOWN = 500

if TYPE_CHECKING:
    import typing_extensions

    Text_co = typing_extensions.TypeVar("Text_co", covariant=True, default=Any)
else:  # Before Python 3.13, only a type checker knows of defaults.
    Text_co = TypeVar("Text_co", covariant=True)


class _Hashed:
    """Stands for a subtree whose hash is known."""

    def __init__(self, value: int) -> None:
        self._value = value

    def __hash__(self) -> int:
        return self._value


class NodeMeta(Meta):
    """Lark's Transformers pass this on, so the trees that they build have the text too."""

    _input: Input
    _span: Span

    @property
    def text(self) -> Any:
        return self._input.cut(*self._span)

    def __deepcopy__(self, memo: dict[int, Any]) -> "NodeMeta":
        memo[id(self._input)] = self._input  # It never changes, and may be large.
        twin = object.__new__(NodeMeta)
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


class Node(Tree[Token], Generic[Text_co]):
    """A `lark.Tree` that knows its rule's name as written, and the input that it matched."""

    __slots__ = ("_end", "_input", "_start", "children", "data", "name")
    name: str
    _start: int
    _end: int
    _input: Input
    _meta: NodeMeta | None = None

    @property
    def span(self) -> tuple[int, int]:
        source = self._input
        return source.span(self._start, self._end) if source.edits else (self._start, self._end)

    @property
    def text(self) -> Text_co:
        """The matched input, of the input's type."""
        text: Text_co = self._input.cut(self._start, self._end)
        return text

    @property
    def meta(self) -> NodeMeta:
        if self._meta is None:
            meta = object.__new__(NodeMeta)
            meta._input, meta._span = self._input, (self._start, self._end)
            meta.empty = False
            meta.start_pos, meta.end_pos = self.span
            meta.line, meta.column = self._input.place(meta.start_pos)
            meta.end_line, meta.end_column = self._input.place(meta.end_pos)
            self._meta = meta
        return self._meta

    @property
    def nodes(self) -> "list[Node[Text_co]]":
        """The children that are nodes."""
        return [child for child in self.children if isinstance(child, Node)]

    def find(self, name: str) -> "Node[Text_co] | None":
        """The first node of that rule at or below this one."""
        return next(self._named(name), None)

    def find_all(self, name: str) -> "list[Node[Text_co]]":
        """Every node of that rule at or below this one, in document order."""
        return list(self._named(name))

    def _named(self, name: str) -> "Iterator[Node]":
        spellings, known = self._input.spellings, self._input.rule_names
        names, is_known = spellings(name), False
        for node in self.iter_subtrees_topdown():  # type: ignore[no-untyped-call]
            if isinstance(node, Node) and (node.data in names or node.name in names):
                is_known = True
                yield node
        if not is_known and not any(spellings(each)[0] in names for each in known):
            raise GrammarError(f"the grammar has no rule `{name}`{suggestion(name, known)}")

    def scan_values(self, pred: Any) -> Iterator[Token]:
        return (part for part, _ in descend(self) if not isinstance(part, Tree) and pred(part))

    def pretty(self, indent_str: str = "  ") -> str:
        lines: list[str] = []
        inline = False
        for part, depth in descend(self):
            if inline:
                lines[-1] += f"\t{part}"
            else:
                lines.append(f"{indent_str * depth}{part.data if isinstance(part, Tree) else part}")
            inline = isinstance(part, Tree) and len(part.children) == 1
            inline = inline and not isinstance(part.children[0], Tree)
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        parts = []
        open_nodes = 0
        for part, depth in descend(self):
            parts.append("])" * (open_nodes - depth))
            if len(parts) > 1 and (open_nodes > depth or not parts[-2].endswith(", [")):
                parts.append(", ")
            is_tree = isinstance(part, Tree)
            parts.append(f"Tree({part.data!r}, [" if is_tree else repr(part))
            open_nodes = depth + 1 if is_tree else depth
        return "".join(parts) + "])" * open_nodes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and _flat(self) == _flat(other)

    def __hash__(self) -> int:
        """The same as that of the equal `lark.Tree`."""
        done: list[Any] = []
        for part, _ in reversed(list(descend(self))):
            if isinstance(part, Tree):
                part = _Hashed(hash((part.data, tuple([done.pop() for _ in part.children]))))
            done.append(part)
        return hash(done[0])

    def __rich__(self, parent: Any = None) -> Any:
        """Past a depth that no terminal is wide enough for, lines say their depth instead."""
        from rich.text import Text
        from rich.tree import Tree as Branch

        path = [parent] if parent else []
        above = len(path)
        for part, depth in descend(self):
            text = printable(part.data if isinstance(part, Tree) else str(part))
            lead = f"[depth {depth}] " if depth > _DEEPEST_BRANCH else ""
            label = Text(lead + text, "bold" if isinstance(part, Tree) else "green")
            del path[above + min(depth, _DEEPEST_BRANCH) :]
            path.append(path[-1].add(label) if path else Branch(label))
        return path[above]

    def _repr_html_(self) -> str:
        """For a notebook: the first lines of it."""
        lines = []
        for part, depth in islice(descend(self), _MOST_LINES_SHOWN):
            is_tree = isinstance(part, Tree)
            text = html.escape(printable(part.data) if is_tree else quoted(str(part), 200))
            lines.append("  " * min(depth, 40) + (f"<b>{text}</b>" if is_tree else text))
        lines += ["..."] if len(lines) == _MOST_LINES_SHOWN else []
        # A notebook would read the text between two `$` as mathematics, but not in a `pre`.
        return "<pre>" + "\n".join(lines) + "</pre>"

    def copy(self) -> "Node[Text_co]":
        span = self._start, self._end
        return _node(self.name, self.data, span, self._meta, self._input, self.children)

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return _unflatten(self._input, _flatten(self, partial(deepcopy, memo=memo)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (self._input, _flatten(self))


def descend(tree: Tree[Any]) -> Iterator[tuple[Any, int]]:
    """Each node and leaf in document order, with its depth."""
    pending: list[tuple[Any, int]] = [(tree, 0)]
    while pending:
        part, depth = entry = pending.pop()
        yield entry
        if isinstance(part, Tree):
            pending += [(child, depth + 1) for child in reversed(part.children)]


def _flat(tree: Tree[Any]) -> list[Any]:
    return [(p.data, len(p.children)) if isinstance(p, Tree) else p for p, _ in descend(tree)]


def _node(name: str, data: str, span: Span, meta: Any, source: Input, children: list[Any]) -> Node:
    node = object.__new__(Node)
    node.name, node.data, node._input, node.children = name, data, source, children
    node._start, node._end = span
    if meta:
        node._meta = meta
    return node


def _flatten(tree: Node, copied: Callable[[Any], Any] = lambda same: same) -> list[tuple[Any, ...]]:
    """One record for each part: its number of children, its kind, and what remakes it."""
    records: list[tuple[Any, ...]] = []
    for part, _ in descend(tree):
        if isinstance(part, Node):
            source = None if part._input is tree._input else part._input
            span = part._start, part._end
            fields = part.name, part.data, span, part._meta and copied(part._meta), source
            records.append((len(part.children), "node", *fields))
        elif isinstance(part, Tree):
            records.append((len(part.children), "tree", part.data, copied(part._meta)))
        elif isinstance(part, Leaf) and part._input is tree._input and part.is_as_parsed():
            records.append((0, "leaf", part.start_pos, part.end_pos))
        else:
            records.append((0, "other", copied(part)))
    return records


def _unflatten(source: Input, records: list[tuple[Any, ...]]) -> Any:
    built: list[Any] = []
    for count, kind, *fields in reversed(records):
        children = [built.pop() for _ in range(count)]
        if kind == "node":
            name, data, span, meta, own_source = fields
            built.append(_node(name, data, span, meta, own_source or source, children))
        elif kind == "leaf":
            source.add_leaves(built, *fields)
        else:
            built.append(Tree(fields[0], children, fields[1]) if kind == "tree" else fields[0])
    return built[0]


def build_tree(events: Derivation, source: Input) -> Node:
    """The tree of a derivation. Every parse ends in this loop, so it makes no call it can avoid."""
    new, new_string, data = object.__new__, str.__new__, source.data
    is_plain = type(data) is str and not source.offset and not source.edits
    if spelt := source.offset:
        events = [(spelt + pos, marks) for pos, marks in events]
    roots: list[Any] = []
    children = roots
    parents: list[list[Any]] = []
    for pos, marks in events:
        if spelt < pos and marks:
            if is_plain:  # `Input.add_leaves` again: the call would add a tenth to a full tree.
                leaf = new_string(Leaf, text := data[spelt:pos])
                leaf.type = "TEXT"
                leaf.value = text
                leaf.start_pos = spelt
                leaf.end_pos = pos
                leaf._input = source
                children.append(leaf)
            else:
                source.add_leaves(children, spelt, pos)
            spelt = pos
        for mark in marks:
            if mark.opens:
                node = new(Node)
                node.name = mark.name
                node.data = mark.data
                node._input = source
                node._start = pos
                children.append(node)
                parents.append(children)
                node.children = children = []
            else:
                children = parents.pop()
                children[-1]._end = pos
    root: Node = roots[0]
    return root


class Shape(NamedTuple):
    """What a tree leaves out."""

    branches: frozenset[str]
    """The `.data` of the nodes that have no text but their tokens."""
    collapsed: frozenset[str]
    """The `.data` of those that give way to an only child."""
    omitted: frozenset[str]
    """The keys of the rules in which nothing makes a node."""
    drops_omitted: bool
    """Whether their text goes too."""


def build_shaped_tree(events: Derivation, source: Input, shape: Shape) -> Node:
    branches, collapsed, omitted, drops_omitted = shape
    roots: list[Any] = []
    children, has_text, depth_omitted = roots, True, 0
    around: list[tuple[list[Any], bool]] = []
    spans: list[Span] = []  # Those of the leaf that is under way.
    done = offset = source.offset

    def end_leaf() -> None:
        if len(spans) == 1:
            source.add_leaves(children, *spans[0])
        else:
            source.add_joined(children, spans)
        spans.clear()
        if not has_text:
            children[-1].type = "TOKEN"

    for pos, marks in events:
        if done < (pos := pos + offset) and marks:
            if has_text and not (depth_omitted and drops_omitted):
                spans.append((spans.pop()[0] if spans and spans[-1][1] == done else done, pos))
            done = pos
        for mark in marks:
            if mark.key in omitted and (around if mark.opens else depth_omitted):
                depth_omitted += 1 if mark.opens else -1
            elif depth_omitted:
                continue
            elif not mark.data and mark.opens:
                if spans and not has_text and spans[-1][1] < pos:
                    end_leaf()
                around.append((children, has_text))
                has_text = True
            elif not mark.data:
                has_text = around.pop()[1]
            else:
                if spans:
                    end_leaf()
                if mark.opens:
                    children.append(node := object.__new__(Node))
                    node.name, node.data, node._input = mark.name, mark.data, source
                    node._start = pos
                    around.append((children, has_text))
                    node.children = children = []
                    has_text = mark.data not in branches
                    continue
                inner, (children, has_text) = children, around.pop()
                children[-1]._end = pos
                if mark.data in collapsed and len(inner) == 1 and type(inner[0]) is Node:
                    children[-1] = inner[0]
    root: Node = roots[0]
    return root


def tree_size(events: Derivation) -> int:
    """The bytes that a derivation and its tree will hold."""
    positions, later = (map(itemgetter(0), islice(events, skip, None)) for skip in (0, 1))
    # A leaf is a string, and has its value as another; those of one character are shared.
    lengths = Counter(filter(None, map(sub, later, positions)))
    leaves = sum(count * (LEAF_BYTES + length) for length, count in lengths.items())
    leaves += sum(count * (TEXT_BYTES + n) for n, count in lengths.items() if n > 1)
    return EVENT_BYTES * len(events) + NODE_BYTES * node_count(events) + leaves
