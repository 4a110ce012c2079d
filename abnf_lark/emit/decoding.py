"""Grammars for constrained decoding: llguidance's Lark and llama.cpp's GBNF, and their escapes."""

from collections.abc import Callable, Sequence

from abnf_lark.emit.ebnf import Ebnf
from abnf_lark.emit.lark import header_lines
from abnf_lark.emit.names import Names, safe_name
from abnf_lark.model.characters import is_letter, literal_sets
from abnf_lark.model.expressions import (
    CharacterSet,
    Expression,
    Literal,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import Origin, Rule, Rules, rewrite_rules

# llama.cpp writes each round of a count out, and refuses two thousand.
_LARGEST_GBNF_COUNT = 500
_NOTHING_MORE = '""'


def llguidance_source(rules: Rules, start: str, header: Sequence[str]) -> str:
    names = _names(rules, "start", "_")
    ebnf = Ebnf(names, _llguidance_terminal, _braces, r"/[^\s\S]/")
    lines = [
        f"{names[key]}: {ebnf.spell(rule.body) or _NOTHING_MORE}" for key, rule in rules.items()
    ]
    return "\n".join([*header_lines(header, "//"), "", f"start: {names[start]}", *lines]) + "\n"


def gbnf_source(rules: Rules, start: str, header: Sequence[str]) -> str:
    """For rules with no left recursion."""
    rules = _with_small_counts(rules)
    names = _names(rules, "root", "-")
    ebnf = Ebnf(names, _gbnf_terminal, _braces, r"[^\x00-\U0010FFFF]")
    lines = [
        f"{names[key]} ::= {ebnf.spell(rule.body) or _NOTHING_MORE}" for key, rule in rules.items()
    ]
    return "\n".join([*header_lines(header, "#"), "", f"root ::= {names[start]}", *lines]) + "\n"


def _names(rules: Rules, reserved: str, joint: str) -> dict[str, str]:
    pool = Names()
    pool.claim(reserved)
    stems = {key: safe_name(rule.name) for key, rule in rules.items()}
    return {
        key: pool.claim(stem.upper() if rules[key].origin is Origin.SPELT else stem).replace(
            "_", joint
        )
        for key, stem in stems.items()
    }


def _braces(atom: str, least: int, most: int | None) -> str:
    return f"{atom}{{{least}}}" if least == most else f"{atom}{{{least},{most or ''}}}"


def _sets(terminal: Literal | CharacterSet) -> list[Ranges]:
    return literal_sets(terminal) if isinstance(terminal, Literal) else [terminal.ranges]


def _plain_string(terminal: Literal | CharacterSet) -> str | None:
    if isinstance(terminal, CharacterSet) or (
        terminal.fold and any(map(is_letter, terminal.values))
    ):
        return None
    text = "".join(map(chr, terminal.values))
    return (
        f'"{text}"'
        if text.isascii() and text.isprintable() and not {'"', "\\"} & set(text)
        else None
    )


def _class(ranges: Ranges, escape: Callable[[int], str]) -> str:
    def spelt(value: int) -> str:
        return chr(value) if chr(value).isascii() and chr(value).isalnum() else escape(value)

    return f"[{''.join('-'.join(map(spelt, sorted({*span}))) for span in ranges)}]"


def _llguidance_terminal(terminal: Literal | CharacterSet) -> str:
    classes = (_class(ranges, lambda value: f"\\x{{{value:X}}}") for ranges in _sets(terminal))
    return _plain_string(terminal) or f"/{''.join(classes)}/"


def _gbnf_terminal(terminal: Literal | CharacterSet) -> str:
    def escape(value: int) -> str:
        return f"\\x{value:02X}" if value <= 0xFF else f"\\U{value:08X}"

    classes = [_class(ranges, escape) for ranges in _sets(terminal)]
    return _plain_string(terminal) or (
        classes[0] if len(classes) == 1 else f"({' '.join(classes)})"
    )


def _with_small_counts(rules: Rules) -> dict[str, Rule]:
    """A large count is one of blocks, and each counted group is a rule, so nothing multiplies."""
    helpers: dict[str, Rule] = {}

    def named(body: Expression) -> Expression:
        helpers[key := f">block{len(helpers)}"] = Rule("block", body, Origin.HELPER)
        return Reference(key)

    def small(item: Expression, least: int, most: int | None) -> Expression:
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

    def changed(part: Expression) -> Expression:
        if not isinstance(part, Repetition) or max(part.min, part.max or 0) < 2:
            return part
        is_atom = isinstance(part.item, Reference | CharacterSet)
        return small(part.item if is_atom else named(part.item), part.min, part.max)

    return rewrite_rules(rules, changed) | helpers
