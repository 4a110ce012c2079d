"""Says whether a value is one that a sender may write."""

from collections.abc import Iterable
from typing import Any

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.faults import without_obsolete
from abnf_lark.writing.parts import PartReaders


class Sender:
    def __init__(self, spec: ParserSpec) -> None:
        self._spec = spec
        self._readers = PartReaders(spec, without_obsolete(spec.rules))
        self._has_obsolete = any(rule.notes.is_obsolete for rule in spec.rules.values())

    def objection(self, keys: Iterable[str], value: Any, key: Key | None = None) -> str:
        """Why none of those rules takes the value from a sender; empty if one does.

        The value must have been read by one of them already.
        """
        readers = self._readers
        if not self._has_obsolete and not self._spec.tolerant:
            return ""
        errors = []
        for each in (each for each in keys if each in readers.rules):
            if not (error := readers[each].rejection_of(value, key)):
                return ""
            errors.append(error)
        if not errors:
            return ""
        error = max(errors, key=lambda error: error.pos)
        cause = "" if "nothing at all" in error.message else f" (at {error.pos}: {error.message})"
        return f"receivers read that, but no sender may write it{cause}"
