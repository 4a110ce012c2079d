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
    """Built from other terminals, or one of those."""
    LOOKAHEAD = auto()
    """What must follow another terminal."""
    OBJECT = auto()
    """An RBNF object's `<NAME>`. White space between objects is ignored."""
    DECLARED = auto()
    """Our own lexer hands it to Lark."""


@dataclass(frozen=True, slots=True)
class LarkRule(Rule[Core]):
    priority: int = field(default=0, kw_only=True)
    is_quiet: bool = field(default=False, kw_only=True)
    """Whether its text is left out of the tree."""


@dataclass(frozen=True, slots=True)
class LarkTerminal(LarkRule):
    form: Form = field(kw_only=True)


def _for_lark(rule: CoreRule) -> LarkRule:
    if isinstance(rule, LarkRule):
        return rule
    return LarkRule(**{each.name: getattr(rule, each.name) for each in fields(rule) if each.init})


def ranked(rule: CoreRule, priority: int) -> LarkRule:
    return replace(_for_lark(rule), priority=priority)


def quiet(rule: CoreRule) -> LarkRule:
    return replace(_for_lark(rule), is_quiet=True)


def priority_of(rule: LinkedRule) -> int:
    return rule.priority if isinstance(rule, LarkRule) else 0


def is_quiet(rule: LinkedRule) -> bool:
    return isinstance(rule, LarkRule) and rule.is_quiet


def form_of(rule: LinkedRule) -> Form | None:
    return rule.form if isinstance(rule, LarkTerminal) else None
