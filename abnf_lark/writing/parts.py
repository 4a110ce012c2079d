"""Reads one value by one rule, apart from any message."""

from dataclasses import replace
from typing import Any

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.expressions import Counted, Expression, Repetition
from abnf_lark.model.rules import LinkedRules, rewrite_rules
from abnf_lark.model.traversal import children


class PartReaders:
    """A recognizer for each of some rules. A count that lies outside the rule may be any."""

    def __init__(self, spec: ParserSpec, rules: LinkedRules, *, tolerant: bool = False) -> None:
        self._spec = replace(spec, tolerant=tolerant, forgiving=False, doubts=())
        self.rules = rules
        self._known: dict[str, Recognizer] = {}

    def __getitem__(self, key: str) -> Recognizer:
        if key not in self._known:
            self._known[key] = self.reader(key)
        return self._known[key]

    def reader(self, key: str, **changes: Any) -> Recognizer:
        """A new one, with those changes to its `ParserSpec`."""
        inside = reached_from(self.rules, [key])

        def uncounted(part: Expression) -> Expression:
            is_cut_off = isinstance(part, Counted) and part.size not in inside
            return Repetition(children(part)[0], 0, None) if is_cut_off else part

        rules = rewrite_rules(inside, uncounted)
        return Recognizer(replace(self._spec, tolerant_rules=rules, start=key, **changes))
