"""A `Writer` keeps what one parser has prepared for writing."""

from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.writing.building import Builder
from abnf_lark.writing.locating import fields_named
from abnf_lark.writing.replacing import Edit, Replacer
from abnf_lark.writing.sending import Sender
from abnf_lark.writing.unparsing import unparse

_MOST_KEPT = 32


class Writer:
    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer
        self.replacer = lru_cache(_MOST_KEPT)(partial(Replacer, recognizer))
        self._builder = lru_cache(_MOST_KEPT)(self._new_builder)

    def edit(self, data: Any, changes: Mapping[str, Any], key: Key | None = None) -> Edit:
        return Edit(self.replacer(tuple(changes)), data, list(changes.values()), key)

    def build(self, values: Mapping[str, Any], key: Key | None = None) -> Any:
        """With no `keep`, the keys of the values are the fields."""
        return self._builder(tuple(self._recognizer.spec.keep or values)).build(values, key)

    def unparse(self, tree: Any, key: Key | None = None) -> Any:
        return unparse(self._recognizer, self._sender, tree, key)

    @cached_property
    def _sender(self) -> Sender:
        return Sender(self._recognizer.spec)

    def _new_builder(self, names: tuple[str, ...]) -> Builder:
        spec = self._recognizer.spec
        return Builder(self._recognizer, spec.keep or fields_named(spec, names))
