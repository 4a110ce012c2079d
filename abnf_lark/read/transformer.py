"""What both dialects share on the way from the lines of a rule to the model."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import lark

from abnf_lark.errors import Position
from abnf_lark.limits import enforce, exceeded
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Alternation, Concatenation, Expression, Repetition
from abnf_lark.model.rules import Line
from abnf_lark.read.reading import Reading, UnreadableError
from abnf_lark.resources import GRAMMARS
from abnf_lark.text import name_character

_CLOSERS = {"(": ")", "[": "]"}
_BRACKETS = frozenset("()[]")


@cache
def _meta_parser(dialect: Dialect) -> lark.Lark:
    source = (GRAMMARS / f"{dialect.name}.lark").read_text(encoding="utf-8")
    return lark.Lark(source, parser="lalr", lexer="basic")


class RuleTransformer:
    """Turns the lines of one rule into the model, with a method for each rule of the Lark grammar.

    A subclass adds its dialect's constructs.
    """

    def __init__(self, lines: Sequence[Line], reading: Reading) -> None:
        self.lines = lines
        self.reading = reading
        self.text = "\n".join(line.text for line in lines)
        self.tokens: list[lark.Token] = []

    def at(self, place: lark.Token | lark.UnexpectedCharacters) -> Position:
        assert place.line and place.column
        return self.lines[place.line - 1].at(place.column - 1)

    def read(self) -> Any:
        parser = _meta_parser(self.reading.dialect).parse_interactive(self.text)
        tokens = parser.lexer_thread.lex(parser.parser_state)  # type: ignore[no-untyped-call]
        brackets: list[lark.Token] = []
        reading, feed = self.reading, parser.parser_state.feed_token
        try:
            for token in self.mended(tokens) if reading.lenient else tokens:
                if token.value in _BRACKETS:
                    self._match_bracket(token, brackets)
                self.tokens.append(token)
                feed(token)
                reading.elements += 1
                if reading.elements > reading.limits.elements:
                    raise exceeded(reading.limits, "elements", reading.source)
            if brackets:
                opener = brackets[-1]
                raise UnreadableError(self.at(opener), f"this `{opener}` is never closed")
            tree = parser.feed_eof()  # type: ignore[no-untyped-call]
        except lark.UnexpectedCharacters as error:
            raise UnreadableError(self.at(error), self.explain_character(error.char)) from None
        except lark.UnexpectedToken as error:
            culprit = None if error.token.type == "$END" else self.tokens.pop()
            at = self.at(culprit or self.tokens[-1])
            raise UnreadableError(at, self.explain_token(culprit)) from None
        return self._transformed(tree)

    def _transformed(self, tree: lark.Tree[lark.Token]) -> Any:
        """From the leaves up. Lark's own transformers would take a third of the time to read."""
        pending, order = [tree], []
        while pending:
            order.append(node := pending.pop())
            pending += [child for child in node.children if isinstance(child, lark.Tree)]
        done: dict[int, Any] = {}
        for node in reversed(order):
            parts = [done.get(id(child), child) for child in node.children]
            done[id(node)] = getattr(self, node.data)(parts)
        return done[id(tree)]

    def mended(self, tokens: Iterator[lark.Token]) -> Iterator[lark.Token]:
        """In lenient reading, a dialect may repair habits that its meta-grammar does not take."""
        return tokens

    def _match_bracket(self, token: lark.Token, brackets: list[lark.Token]) -> None:
        if token in _CLOSERS:
            brackets.append(token)
            if len(brackets) > self.reading.limits.nesting:
                enforce(self.reading.limits, "nesting", len(brackets), f"{self.at(token)}: nesting")
        else:
            if not brackets:
                raise UnreadableError(self.at(token), f"`{token}` closes nothing")
            if token != _CLOSERS[opener := brackets.pop()]:
                raise UnreadableError(
                    self.at(token),
                    f"`{token}` cannot close the `{opener}` on line {self.at(opener).line}; "
                    f"write `{_CLOSERS[opener]}`",
                )

    def explain_token(self, token: lark.Token | None) -> str:
        """Why this token, or the end of the rule, cannot follow `self.tokens`."""
        previous = self.tokens[-1]
        if len(self.tokens) == 2 and not token:
            return f"the rule `{self.tokens[0]}` has nothing after `{previous}`"
        place = f"between `{previous}` and `{token}`" if token else f"after `{previous}`"
        return f"an element is missing {place}"

    def explain_character(self, char: str) -> str:
        if char == "<":
            return "this `<` is never closed with `>`"
        advice = "; write a plain space" if char.isspace() else ""
        return f"{name_character(char)} is not {self.reading.dialect.title}{advice}"

    def forgive(self, token: lark.Token, habit: str, remedy: str = "") -> None:
        if not self.reading.lenient:
            message = f"{habit}; {remedy}" if remedy else habit
            raise UnreadableError(self.at(token), f"{message}, or pass --lenient (lenient=True)")
        self.reading.forgive(self.at(token), habit, remedy)

    def alternation(self, parts: list[Any]) -> Expression:
        items: tuple[Expression, ...] = tuple(parts[::2])
        return Alternation(items, at=items[0].at)

    def concatenation(self, items: list[Expression]) -> Expression:
        return Concatenation(tuple(items), at=items[0].at)

    def option(self, parts: list[Any]) -> Expression:
        return Repetition(parts[1], 0, 1, at=self.at(parts[0]))

    def group(self, parts: list[Any]) -> Expression:
        inner: Expression = parts[1]
        if isinstance(inner, Alternation | Concatenation):
            return type(inner)(inner.items, at=inner.at, grouped=True)
        return inner
