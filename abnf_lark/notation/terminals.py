"""What Lark's notation says about a rule, beyond its body."""

from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto

from abnf_lark.model.expressions import Core
from abnf_lark.model.rules import CoreRule, LinkedRule, Rule


class Form(Enum):
    PATTERN = auto()
    """One regular expression."""
    INLINED = auto()
    """No definition: it is only spelt out inside patterns."""
    COMPOSED = auto()
    """Built from strings, classes and other terminals."""
    STRING = auto()
    """No definition: a rule has it as a string, which Lark drops from the tree."""
    REGEX = auto()
    """No definition: a rule has it as a regular expression."""
    OBJECT = auto()
    """An RBNF object's `<NAME>`. White space between objects is ignored."""
    DECLARED = auto()
    """Our own lexer hands it to Lark."""


@dataclass(frozen=True, slots=True)
class LarkRule(Rule[Core]):
    priority: int = field(default=0, kw_only=True)
    is_collapsed: bool = field(default=False, kw_only=True)
    keeps_all: bool = field(default=False, kw_only=True)
    """Whether it keeps even the terminals that others drop."""


@dataclass(frozen=True, slots=True)
class LarkTerminal(LarkRule):
    form: Form = field(default=Form.COMPOSED, kw_only=True)
    is_dropped: bool = field(default=False, kw_only=True)
    """Whether its text is left out of the tree."""
    ending: str = field(default="", kw_only=True)
    """A lookahead, as a pattern."""


def for_lark(rule: CoreRule) -> LarkRule:
    if isinstance(rule, LarkRule):
        return rule
    return LarkRule(**{each.name: getattr(rule, each.name) for each in fields(rule) if each.init})


def ranked(rule: CoreRule, priority: int) -> LarkRule:
    return replace(for_lark(rule), priority=priority)


def is_dropped(rule: LinkedRule) -> bool:
    return isinstance(rule, LarkTerminal) and rule.is_dropped


def form_of(rule: LinkedRule) -> Form | None:
    return rule.form if isinstance(rule, LarkTerminal) else None
