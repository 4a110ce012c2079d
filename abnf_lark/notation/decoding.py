"""Grammars for constrained decoding: llguidance's Lark and llama.cpp's GBNF, and their escapes."""

from collections.abc import Callable, Sequence

from abnf_lark.model.characters import ignores_case, terminal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    CharacterSet,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key, rewrite_rules
from abnf_lark.model.traversal import walk
from abnf_lark.notation.ebnf import Ebnf, Phrase, either
from abnf_lark.notation.lark import Names, form_of, header_lines, safe_name

# llama.cpp writes each iteration of a count out, and refuses two thousand.
_LARGEST_GBNF_COUNT = 500
_NOTHING_MORE = '""'


class _DecodingEbnf(Ebnf):
    start: str
    """The name that the tool gives its start rule."""
    defined_as: str
    comment: str
    joint: str

    def __init__(self, rules: CoreRules) -> None:
        self._rules, pool, names = rules, Names(), {}
        for reserved in (self.start, "true", "false"):  # xgrammar reads those two as values.
            pool.claim(reserved)
        for key, rule in rules.items():
            stem = safe_name(rule.name).upper() if form_of(rule) else safe_name(rule.name)
            names[key] = pool.claim(stem).replace("_", self.joint)
        super().__init__(names)

    def source(self, start: str, header: Sequence[str]) -> str:
        lines = [*header_lines(header, self.comment), ""]
        lines.append(f"{self.start}{self.defined_as}{self.names[start]}")
        for key, rule in self._rules.items():
            body = self.phrase(rule.body).text or _NOTHING_MORE
            lines.append(f"{self.names[key]}{self.defined_as}{body}")
        return "\n".join(lines) + "\n"


class Llguidance(_DecodingEbnf):
    start, defined_as, comment, joint, never = "start", ": ", "//", "_", r"/[^\s\S]/"

    def terminal(self, part: Literal | CharacterSet) -> str:
        classes = (_class(each, lambda value: f"\\x{{{value:X}}}") for each in terminal_sets(part))
        return _plain_string(part) or f"/{''.join(classes)}/"


class Gbnf(_DecodingEbnf):
    start, defined_as, comment, joint, never = "root", " ::= ", "#", "-", r"[^\u0000-\U0010FFFF]"

    def __init__(self, rules: CoreRules) -> None:
        """For rules with no left recursion."""
        super().__init__(_with_small_counts(rules))

    def alternation(self, items: Sequence[Core]) -> Phrase:
        """An option around the others would keep a stack entry for each step of a DFA."""
        return either(
            [Phrase(_NOTHING_MORE) if item == EMPTY else self.phrase(item) for item in items]
        )

    def terminal(self, part: Literal | CharacterSet) -> str:
        def escape(value: int) -> str:
            """xgrammar reads any number of digits after `\\x`."""
            return f"\\u{value:04X}" if value <= 0xFFFF else f"\\U{value:08X}"

        classes = [_class(ranges, escape) for ranges in terminal_sets(part)]
        return _plain_string(part) or (f"({' '.join(classes)})" if classes[1:] else classes[0])


def _plain_string(terminal: Literal | CharacterSet) -> str | None:
    if isinstance(terminal, CharacterSet) or ignores_case(terminal):
        return None
    text = "".join(map(chr, terminal.values))
    is_plain = text.isascii() and text.isprintable() and not {'"', "\\"} & set(text)
    return f'"{text}"' if is_plain else None


def _class(ranges: Ranges, escape: Callable[[int], str]) -> str:
    def spelt(value: int) -> str:
        return chr(value) if chr(value).isascii() and chr(value).isalnum() else escape(value)

    return f"[{''.join('-'.join(map(spelt, sorted({*span}))) for span in ranges)}]"


def _is_counted(part: Core) -> bool:
    return isinstance(part, Repetition) and max(part.min, part.max or 0) > 1


def _with_small_counts(rules: CoreRules) -> dict[str, CoreRule]:
    """A large count is one of blocks, and each counted group is a rule, so nothing multiplies."""
    helpers: dict[str, CoreRule] = {}

    def named(body: Core) -> Core:
        helpers[key := helper_key("block", len(helpers))] = helper(body, "block")
        return Reference(key)

    def small(item: Core, least: int, most: int | None) -> Core:
        if max(least, most or 0) <= _LARGEST_GBNF_COUNT:
            return repeat(item, least, most)
        block = named(repeat(item, _LARGEST_GBNF_COUNT, _LARGEST_GBNF_COUNT))
        blocks, rest = divmod(least or most or 0, _LARGEST_GBNF_COUNT)
        whole = small(block, blocks, blocks)
        if least:
            more = small(item, 0, most and most - least)
            return sequence([whole, repeat(item, rest, rest), more])
        fewer = sequence([small(block, 0, blocks - 1), repeat(item, 0, _LARGEST_GBNF_COUNT - 1)])
        return choice([fewer, sequence([whole, repeat(item, 0, rest)])])

    def changed(part: Core) -> Core:
        if not isinstance(part, Repetition):
            return part
        if max(part.min, part.max or 0) < 2 and not any(map(_is_counted, walk(part.item))):
            return part
        is_atom = isinstance(part.item, Reference | CharacterSet)
        return small(part.item if is_atom else named(part.item), part.min, part.max)

    return rewrite_rules(rules, changed) | helpers
