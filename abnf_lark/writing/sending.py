"""Says whether a value is one that a sender may write."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

from abnf_lark.engine.defects import faults_in
from abnf_lark.engine.inputs import Key
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.analysis import holders_of
from abnf_lark.model.faults import without_faults, without_obsolete
from abnf_lark.writing.parts import PartReaders

_FORBIDDEN = "receivers read that, but no sender may write it"


class Sender:
    def __init__(self, spec: ParserSpec) -> None:
        spec, rules = replace(spec, folds=()), spec.rules
        self.readers = PartReaders(spec, without_obsolete(without_faults(rules, lambda _: True)))
        """By the rules that senders may use."""
        self._receivers = PartReaders(spec, rules)
        self._unfit = {
            key: rule.notes.fault.message if rule.notes.fault else f"`{rule.name}` is obsolete"
            for key, rule in rules.items()
            if rule.notes.fault or rule.notes.is_obsolete
        }
        self._has_doubts = spec.tolerant or bool(self._unfit)
        catch_alls = (key for key, rule in rules.items() if rule.notes.is_catch_all)
        self._with_catch_alls = holders_of(rules, catch_alls) & holders_of(rules, self._unfit)
        self._unfit_in = cache(
            lambda key: frozenset(self._unfit.keys() & self._receivers[key].spec.rules)
        )

    def objection(self, keys: Iterable[str], value: Any, key: Key | None = None) -> str:
        """Why none of those rules takes the value from a sender; empty if one does.

        The value must have been read by one of them already.
        """
        if not self._has_doubts:
            return ""
        errors = []
        for each in (each for each in keys if each in self.readers.rules):
            if not (error := self.readers[each].rejection_of(value, key)):
                return self.misread(each, value, key)
            errors.append(error)
        if not errors:
            return ""
        error = max(errors, key=lambda error: error.pos)
        cause = "" if "nothing at all" in error.message else f" (at {error.pos}: {error.message})"
        return _FORBIDDEN + cause

    def misread(self, rule: str, value: Any, key: Key | None) -> str:
        """The objection to a value that only a catch-all takes from a sender.

        `Max-Age=-1` is a valid extension of a cookie, but receivers read it as a `Max-Age`.
        """
        if rule not in self._with_catch_alls:
            return ""
        events = self._receivers[rule].matching(value, key).derivation(self._unfit_in(rule))
        causes = (each.message for each in faults_in(events, self._unfit) if each.start < each.end)
        return next((f"{_FORBIDDEN} ({cause})" for cause in causes), "")
