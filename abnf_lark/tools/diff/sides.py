"""A side is one of the two grammars. Its keys have a prefix, so that both fit in one rule set."""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from functools import cached_property
from typing import assert_never

from abnf_lark.automata.dfa import Dfa, dfa_of
from abnf_lark.automata.scanner import matches
from abnf_lark.engine.alphabets import InputAlphabet
from abnf_lark.engine.make_spec import parser_spec
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import lower
from abnf_lark.lower.alphabets import Alphabet
from abnf_lark.model.algebra import NOTHING, repeat
from abnf_lark.model.analysis import holders_of, keys_with, self_embedding, shortest_text, solve
from abnf_lark.model.characters import ALL_CODE_POINTS, END_OF_TEXT
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Expression,
    Literal,
    Permutation,
    Prose,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRules, LinkedRules, rewrite_rules
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.tools.generate import Generator

_ANY_TEXT = Repetition(CharacterSet(ALL_CODE_POINTS), 0, None)


class Symbols:
    """Values past the last code point, which stand for prose and for whole rules."""

    def __init__(self) -> None:
        self._values: dict[str, int] = {}
        self.names: dict[int, str] = {}

    def __getitem__(self, name: str) -> CharacterSet:
        value = self._values.setdefault(name, END_OF_TEXT + 1 + len(self._values))
        self.names[value] = name
        return CharacterSet(((value, value),))


class Side:
    def __init__(
        self,
        prefix: str,
        rules: LinkedRules,
        alphabet: InputAlphabet,
        symbols: Symbols,
        limits: Limits,
        linked: Linked | None = None,
    ) -> None:
        """A pattern has no `linked`."""
        self._prefix, self._limits, self._linked, self.alphabet = prefix, limits, linked, alphabet

        def prefixed(part: Expression) -> Expression:
            if isinstance(part, Counted):
                return replace(part, size=prefix + part.size)
            if isinstance(part, Reference):
                return Reference(prefix + part.name)
            return Alphabet(ALL_CODE_POINTS).clipped(part)

        self._written = {prefix + key: rule for key, rule in rewrite_rules(rules, prefixed).items()}
        self.rules = self._lowered(lambda prose: symbols[" ".join(prose.text.split())])
        """Prose is a symbol here, which is the same for the same words."""
        self.unusable = {prefix + key for key in (linked.unusable() if linked else ())}
        self.counting, self.with_prose = map(self._reaching, (Counted, Prose))
        self.nesting = self_embedding(self.rules)
        self._recognizers: dict[str, Recognizer] = {}

    def key_of(self, name: str) -> str | None:
        key = self._linked.find(name) if self._linked else name
        return key and self._prefix + key

    def folds(self, key: str) -> list[str]:
        own = key.removeprefix(self._prefix)
        return [self._prefix + fold for fold in self._linked.folds_for(own)] if self._linked else []

    def accepts(self, key: str, text: str) -> bool:
        """What its parser says."""
        if self._linked and (key in self.counting or self.folds(key)):
            return self._recognizer(key).matches(self.alphabet.data(text))
        return matches(self._least, key, text, Budget(self._limits))

    def rejects(self, key: str, text: str) -> bool:
        """Whatever its prose may mean."""
        if key in self.with_prose and matches(self._most, key, text, Budget(self._limits)):
            return False
        return not self.accepts(key, text)

    def cover(self, key: str) -> list[str]:
        """Texts that take each of its alternatives and bounds."""
        if not self._linked:
            return []
        try:
            generator = Generator(recognizer := self._recognizer(key), 0, as_bytes=False)
            texts = generator.cover(together=False)
        except (GrammarError, LimitError):
            return []
        if codes := self.alphabet.codes:  # Its parser numbers the objects in its own way.
            return ["".join(map(codes.__getitem__, recognizer.alphabet.data(t))) for t in texts]
        return texts

    def contexts(self, key: str, closed: Container[str]) -> Iterator[tuple[str, str, str]]:
        """Each use of a `closed` rule in that rule, between the shortest texts around it."""
        texts = self.shortest_texts
        pending: list[tuple[str, Core, str]] = [("", self._least.nfa.rules[key].body, "")]
        entered = {key}
        for before, part, after in pending:
            match part:
                case Reference(name) if name in closed:
                    yield before, name, after
                case Reference(name):
                    if name not in entered:
                        entered.add(name)
                        pending.append((before, self._least.nfa.rules[name].body, after))
                case Alternation(items):
                    pending += ((before, item, after) for item in items)
                case Concatenation(items) | Permutation(items):
                    inner = [shortest_text(item, texts) or "" for item in items]
                    for index, item in enumerate(items):
                        left, right = "".join(inner[:index]), "".join(inner[index + 1 :])
                        pending.append((before + left, item, right + after))
                case Repetition(item, least):
                    others = shortest_text(repeat(item, max(least - 1, 0), None), texts)
                    pending.append((before, item, (others or "") + after))
                case Literal() | CharacterSet():
                    pass
                case _:
                    assert_never(part)

    @cached_property
    def shortest_texts(self) -> dict[str, str | None]:
        return solve(self._least.nfa.rules, None, shortest_text)

    def _reaching(self, kind: type) -> set[str]:
        return holders_of(self._written, keys_with(self._written, kind))

    def _lowered(self, meaning: Callable[[Prose], Expression]) -> CoreRules:
        rules = rewrite_rules(self._written, lambda p: meaning(p) if isinstance(p, Prose) else p)
        return lower(rules, *rules, alphabet=self.alphabet).rules

    @cached_property
    def _least(self) -> Dfa:
        return self._automaton(NOTHING)

    @cached_property
    def _most(self) -> Dfa:
        return self._automaton(_ANY_TEXT)

    def _automaton(self, prose: Core) -> Dfa:
        rules = self._lowered(lambda _: prose)
        return dfa_of(rules, next(iter(rules)), self._limits)

    def _recognizer(self, key: str) -> Recognizer:
        if key not in self._recognizers:
            assert self._linked
            spec = parser_spec(self._linked, key.removeprefix(self._prefix), None, self._limits)
            self._recognizers[key] = Recognizer(spec)
        return self._recognizers[key]
