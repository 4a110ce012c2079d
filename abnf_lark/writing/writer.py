"""A `Writer` keeps what one parser has prepared for writing. `unparse` gives a tree's text."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import chain
from operator import itemgetter
from typing import Any

from lark import Token, Tree

from abnf_lark.engine.inputs import Key, Leaf, Span, Utf8Input
from abnf_lark.engine.matched import OnDefect
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.tree import Node, build_tree, descend
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.writing.building import Builder
from abnf_lark.writing.checking import (
    Folder,
    Framing,
    Sender,
    fields_named,
    joined,
    mismatch,
    shown,
)
from abnf_lark.writing.replacing import Replacer

_Place = tuple[str, int, int]
"""A node's `.data`, its start and its end."""


def unparse(
    recognizer: Recognizer, sender: Sender, framing: Framing, tree: Any, key: Key | None
) -> Any:
    text, places, edited = _text_and_places(tree, reads_objects=not recognizer.alphabet.plain_types)
    spec = recognizer.spec
    try:
        matched = recognizer.matching(text, key)
    except ParseError as error:
        around = [data for data, start, end in places if start <= error.pos <= end]
        cause = mismatch(error, recognizer.strict.engine.counts)
        name = around[-1] if around else spec.name
        raise WriteError(f"the text of `{name}` does not fit: {cause}", name) from None
    if isinstance(tree, Node) and text == tree.text:
        return text  # It was not edited, and may be any of the input's trees.
    # A node with a name of the user's own just groups its children.
    names = {data for data, _, _ in places}
    visible = frozenset(key for key, data in spec.data_names.items() if data in names)
    names.intersection_update(spec.data_names.values())
    read = build_tree(matched.derivation(visible), matched.source)
    known = {(node.data, *node.span) for node, _ in descend(read) if isinstance(node, Node)}
    if lost := [place for place in places if place[0] in names and place not in known]:
        data, start, end = min(reversed(lost), key=itemgetter(2))  # The first, and the innermost.
        cause = "it would be read as something else"
        raise WriteError(f"`{data}` cannot be {shown(text[start:end])}: {cause}", data)

    for data, start, end in _innermost(edited, [each for each in places if each[0] in names]):
        keys = [each for each in visible if spec.data_names[each] == data]
        value = text[start:end]
        if isinstance(matched.source, Utf8Input):
            value = value.encode(errors="surrogatepass")
        if cause := sender.objection(keys, value, key):
            raise WriteError(f"`{data}` cannot be {shown(text[start:end])}: {cause}", data)
    if isinstance(tree, Node) and (cause := framing.objection(tree.text, matched.source.data)):
        raise WriteError(cause)
    # The leaves have lost the folds that could stand anywhere, so all lines need them again.
    folded = Folder(recognizer).folded(text, [(0, len(text))] if spec.folds else edited)
    if folded.objection:
        raise WriteError(f"a new leaf cannot be sent: {folded.objection}")
    return folded.text


def _innermost(spans: list[Span], places: list[_Place]) -> set[_Place]:
    """The smallest place around each span. Both are in document order."""
    found, around, waiting = set(), [], places[::-1]
    for start, end in spans:
        while waiting and waiting[-1][1] <= start:
            around.append(waiting.pop())
        while around and around[-1][2] < end:
            around.pop()
        found.update(around[-1:])
    return found


def _text_and_places(tree: Any, *, reads_objects: bool) -> tuple[Any, list[_Place], list[Span]]:
    """The leaves joined, the place of each node, and the spans of the leaves that are new."""
    leaves: list[Any] = []
    places: list[_Place] = []
    edited: list[Span] = []
    opened: list[int] = []
    length = 0
    for part, depth in chain(descend(tree), [(Tree[Any]("", []), 0)]):
        while len(opened) > depth:
            data, start, _ = places[opened[-1]]
            places[opened.pop()] = data, start, length
        if isinstance(part, Tree):
            opened.append(len(places))
            places.append((str(part.data), length, length))
            continue
        leaf = part.value if isinstance(part, Token) else part
        if not reads_objects and not isinstance(leaf, str | bytes):
            name = places[opened[-1]][0] if opened else None
            raise WriteError(f"a leaf of `{name}` is {type(leaf).__name__}, not text", name)
        leaves.append([leaf] if reads_objects else leaf)
        start, length = length, length + len(leaves[-1])
        if start < length and not (isinstance(part, Leaf) and part.is_unchanged()):
            edited.append((start, length))
    if reads_objects or not any(isinstance(leaf, bytes) for leaf in leaves):
        return joined(list if reads_objects else str, leaves), places[:-1], edited
    if wide := [leaf for leaf in leaves if isinstance(leaf, str) and not leaf.isascii()]:
        raise WriteError(f"the tree is of bytes, so {shown(wide[0])} has to be encoded")
    octets = [leaf.encode() if isinstance(leaf, str) else leaf for leaf in leaves]
    return joined(bytes, octets), places[:-1], edited


_MOST_KEPT = 32


class Writer:
    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer
        self._sender = Sender(recognizer.spec)
        self._replacer = lru_cache(_MOST_KEPT)(self._new_replacer)
        self._builder = lru_cache(_MOST_KEPT)(self._new_builder)

    def replace(
        self, data: Any, changes: Mapping[str, Any], key: Key | None, on_defect: OnDefect | None
    ) -> Any:
        return self._replacer(tuple(changes)).replace(data, [*changes.values()], key, on_defect)

    def build(self, values: Mapping[str, Any], key: Key | None = None) -> Any:
        """With no `keep`, the keys of the values are the fields."""
        return self._builder(tuple(self._recognizer.spec.keep or values)).build(values, key)

    def unparse(self, tree: Any, key: Key | None = None) -> Any:
        return unparse(self._recognizer, self._sender, self._framing, tree, key)

    @cached_property
    def _framing(self) -> Framing:
        return Framing(self._recognizer.spec)

    def _new_replacer(self, paths: tuple[str, ...]) -> Replacer:
        return Replacer(self._recognizer, self._sender, self._framing, paths)

    def _new_builder(self, names: tuple[str, ...]) -> Builder:
        spec = self._recognizer.spec
        return Builder(self._recognizer, self._sender, spec.keep or fields_named(spec, names))
