"""A `Writer` keeps what one parser has prepared for writing."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

from abnf_lark.engine.defects import OnDefect
from abnf_lark.engine.inputs import Key
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.writing.building import Builder
from abnf_lark.writing.framing import Framing
from abnf_lark.writing.locating import fields_named
from abnf_lark.writing.replacing import Replacer
from abnf_lark.writing.sending import Sender
from abnf_lark.writing.unparsing import unparse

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
