"""How Lark is to write a rule that is a terminal there."""

from dataclasses import dataclass, field
from enum import Enum, auto

from abnf_lark.model.expressions import Core
from abnf_lark.model.rules import LinkedRule, Rule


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
class LarkTerminal(Rule[Core]):
    form: Form = field(kw_only=True)


def form_of(rule: LinkedRule) -> Form | None:
    return rule.form if isinstance(rule, LarkTerminal) else None
