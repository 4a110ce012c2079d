"""Some start rules take all that follows a message's head as its body, whatever the head says.

Their `@framed` comment names the rules that know where such a message ends.
"""

from itertools import islice
from typing import Any

from abnf_lark.engine.make_spec import parser_spec
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.stream import split
from abnf_lark.errors import ParseError, WriteError
from abnf_lark.resolve import library
from abnf_lark.resolve.linked_rules import Linked


class Framing:
    def __init__(self, spec: ParserSpec) -> None:
        self._spec = spec
        self._framers: list[Recognizer] = []
        self._grammar, *names = spec.tolerant_rules[spec.start].notes.framed or [""]
        if names:
            linked = Linked(library.bundled(self._grammar, "recipient"))
            modes: dict[str, Any] = {"tolerant": spec.tolerant, "forgiving": True}
            for key in map(linked.key_of, names):
                self._framers.append(Recognizer(parser_spec(linked, key, [], spec.limits, **modes)))

    def refuse_several(self, data: Any) -> None:
        for framer in self._framers:
            if _count(framer, data) > 1:
                options = "--stream --tolerant" if self._spec.tolerant else "--stream"
                raise WriteError(
                    "this is several messages, and only the first would be changed; "
                    f"use `abnf-lark replace {self._grammar} --rule {framer.spec.name} {options}`, "
                    "or `Parser.split` with that rule"
                )

    def objection(self, old: Any, new: Any) -> str:
        """Why a receiver would take the old text for one message, and not the new one."""
        for framer in self._framers:
            if _count(framer, old) == 1 and _count(framer, new) != 1:
                return (
                    f"the result would not be one `{framer.spec.name}`; "
                    "if a field gives its length, set that too"
                )
        return ""


def _count(framer: Recognizer, data: Any) -> int:
    """How many messages the data is: 0, 1, or 2 for more."""
    try:
        return len(list(islice(split(framer, [data]), 2)))
    except ParseError:
        return 0
