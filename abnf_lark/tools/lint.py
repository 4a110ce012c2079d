"""The findings that come from the rules themselves."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import assert_never

from abnf_lark.engine.rejection import C_ESCAPES, backslash_advice, between_advice
from abnf_lark.errors import AbnfLarkError, Diagnostic, Position, finding
from abnf_lark.limits import Limits
from abnf_lark.lower.recursion import without_recursion
from abnf_lark.model.analysis import reached_from, shortest_lengths, without_faults
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Reference,
    Repetition,
    alternatives,
)
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Definition, LinkedRule, rewrite_rules
from abnf_lark.model.traversal import children, first_place, fold, references, walk
from abnf_lark.notation.printer import print_briefly
from abnf_lark.notation.regex import rule_patterns
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.library import core
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import shape
from abnf_lark.resolve.scope import Part
from abnf_lark.text.display import listing

_EMPTY_STRINGS = (Literal((), fold=True), Literal((), fold=False))
_BRACKETS = (b"()", b"[]", b"{}", b"<>")
_ABOUT_ESCAPES = re.compile(r"(?i)\besc(?:ap|\b)|backslash|solidus|encod|two char")
_MOST_UNUSED_LISTED = 5
_MOST_STARTS_COMPARED = 50


def _reads_as_grouped(others: Sequence[Expression], last: Concatenation[Expression]) -> bool:
    """In `a / b c`, whether the layout sets `c` apart: on a line of its own, or after `a/b`."""
    head, tail = map(first_place, last.items[:2])
    if any(children(item) or item.at.line != head.line for item in (*others, last.items[0])):
        return False
    before = head.line_text[: head.column - 1]
    return tail.line > head.line or (before.endswith("/") and not before.endswith(" /"))


def _parted_brackets(items: Sequence[Expression]) -> tuple[Literal, Literal] | None:
    """A bracket that one alternative leaves open, and its twin that a later one never opened."""
    left_open: dict[int, Literal] = {}
    for item in (item for item in items if isinstance(item, Concatenation) and not item.grouped):
        counts = Counter(v for p in walk(item) if isinstance(p, Literal) for v in p.values)
        strings = [part for part in item.items if isinstance(part, Literal)]
        for opening, closing in _BRACKETS:
            last = item.items[-1]
            is_closed = isinstance(last, Literal) and last.values == (closing,)
            if opening in left_open and is_closed and not counts[opening]:
                return left_open[opening], strings[-1]
            if not counts[closing] and (found := [s for s in strings if opening in s.values]):
                left_open[opening] = found[0]
    return None


def _backslashes(definition: Definition) -> Iterator[Diagnostic]:
    """Strings that hold C's escape for a control character, unless the rule is about escapes."""
    strings = {
        "".join(map(chr, part.values)): part
        for part in walk(definition.body)
        if isinstance(part, Literal) and part.spelling.endswith('"')
    }
    others = [C_ESCAPES.sub("", text) for text in strings]
    said = " ".join([definition.name, *definition.comment_texts])
    if any("\\" in text for text in others) or _ABOUT_ESCAPES.search(said):
        return
    for text, string in strings.items():
        if found := C_ESCAPES.search(text):
            yield _warning(string.at, "backslash", backslash_advice(text, found[0]))


def _warning(at: Position, code: str, message: str) -> Diagnostic:
    return finding(at, "warning", code, message)


class Linter:
    def __init__(self, linked: Linked, start: str | None) -> None:
        self.linked = linked
        self.root = linked.root
        self.start = linked.key_of(start) if start else None
        self.own = list(dict.fromkeys(linked.own.values()))
        mine = (self.root, *self.root.overrides)
        self.parts = {k: [p for p in linked.written(k) if p.home in mine] for k in self.own}
        self.mentions = {
            key: [
                (node, meant)
                for p in parts
                for node in walk(p.definition.body)
                for meant in linked.mentions(p, node)
            ]
            for key, parts in self.parts.items()
        }
        # Prose stands for something, so it neither empties a rule nor makes it impossible.
        self.rules = without_faults(linked.tolerant_rules, lambda fault: fault.is_bundled)
        hopeful = rewrite_rules(
            self.rules, lambda p: Literal((0,)) if isinstance(p, Prose | Counted) else p
        )
        self.lengths = shortest_lengths(hopeful)

    def findings(self) -> Iterator[Diagnostic]:
        unusable = self.linked.unusable()
        reached = reached_from(self.rules, [self.start] if self.start else self.own)
        for key, rule in reached.items():
            if key in self.linked.set_aside:
                yield _warning(first_place(rule.body), "prose", self.linked.doubts([key])[0])
            elif not any(part.definition.error for part in self.linked.written(key)):
                yield from self._prose(rule)
            if key not in self.parts:
                yield from self.linked.problems(key)
        for key in self.own:
            rule = self.linked.rules[key]
            yield from self.linked.problems(key)
            if self.lengths[key] == math.inf and key not in unusable:
                cause = "no alternative of it can be completed"
                message = f"`{rule.name}` can match nothing at all: {cause}"
                yield finding(self._place(key), "error", "matches-nothing", message)
            bodies = (part.definition.body for part in self.parts[key])
            yield from self._duplicates([each for body in bodies for each in alternatives(body)])
            for part in self.parts[key]:
                yield from self._expressions(part)
                yield from _backslashes(part.definition)
        yield from self._unused()
        for code, check in (
            ("name-drift", self._name_drift),
            ("case-mismatch", self._case_mismatches),
            ("core-changed", self._changed_core_rules),
        ):
            if code in self.root.dialect.checks:
                yield from check()

    def entry_points(self) -> list[str]:
        """The first rule, and those that no other uses."""
        used = {meant for key in self.own for _, meant in self.mentions[key] if meant != key}
        return [key for key in self.own if key not in used or key == self.own[0]]

    def _place(self, key: str) -> Position:
        return self.parts[key][0].definition.at

    def _prose(self, rule: LinkedRule) -> Iterator[Diagnostic]:
        for part in walk(rule.body):
            if isinstance(part, Prose):
                cited = cited_rfcs(part.text, self.root.citations)
                advice = self.linked.scope.lookup.absence(cited)
                message = f"<{part.text}> is prose, and matches nothing"
                yield _warning(part.at, "prose", f"{message}; {advice}" if advice else message)

    def _expressions(self, part: Part) -> Iterator[Diagnostic]:
        found: list[Diagnostic] = []
        definition = part.definition

        def can_be_empty(node: Expression, inner: list[bool]) -> bool:
            is_body = node is definition.body
            match node:
                case Repetition():
                    found.extend(self._repetition(node, inner[0], is_body, definition.name))
                    return inner[0] or not node.min
                case Alternation():
                    found.extend(() if is_body else self._duplicates(node.items))
                    found.extend(self._ungrouped(node, is_body))
                    return any(inner)
                case Concatenation() | Permutation():
                    return all(inner)
                case Literal() | CharacterSet() | Reference() | Prose() | Object():
                    meant = self.linked.meaning(part, node)
                    return not self.lengths[meant] if meant else node in _EMPTY_STRINGS
            assert_never(node)

        fold(definition.body, can_be_empty)
        return iter(found)

    def _repetition(
        self, node: Repetition[Expression], is_nullable: bool, is_body: bool, owner: str
    ) -> Iterator[Diagnostic]:
        # `path-empty = 0<pchar>` is how RFCs write the empty string.
        is_idiom = is_body and "empty" in owner.lower()
        if node.max == 0 and not is_idiom:
            message = (
                f"`{self._spelt(node)}` repeats zero times, so it matches only the empty string"
            )
            yield _warning(node.at, "zero-repeat", message)
        # RFC 5511 section 2.2.5 itself writes `[ [<A> | <B>] ... ]`.
        is_rbnf_style = self.root.dialect.notation.repeat_suffix is not None
        is_idiom = is_rbnf_style and isinstance(node.item, Repetition)
        if is_nullable and node.max not in (0, 1, node.min) and not is_idiom:
            message = f"`{self._spelt(node)}` repeats something that can be empty"
            yield _warning(node.at, "empty-repeat", message)

    def _ungrouped(self, node: Alternation[Expression], is_body: bool) -> Iterator[Diagnostic]:
        loose = [p for p in node.items if isinstance(p, Concatenation) and not p.grouped]
        if loose and not self.root.dialect.cited_standard:
            message = "put a concatenation among alternatives in ( ) (RFC 5234 section 3.10)"
            yield _warning(loose[0].at, "ungrouped-alternative", message)
            if pair := _parted_brackets(node.items):
                left, right = map(self._spelt, pair)
                message = f"a `/` parts `{left}` from `{right}`; is `{left} ( ... ) {right}` meant?"
                yield _warning(pair[0].at, "misleading-layout", message)
            *others, last = node.items
            if is_body and loose == [last] and _reads_as_grouped(others, loose[0]):
                head, *tail = map(self._spelt, loose[0].items)
                group = " / ".join([*map(self._spelt, others), head])
                message = f"`{tail[0]}` follows only `{head}`; is `({group}) {tail[0]}` meant?"
                yield _warning(first_place(loose[0].items[1]), "misleading-layout", message)

    def _duplicates(self, items: Sequence[Expression]) -> Iterator[Diagnostic]:
        dialect = self.root.dialect
        # Only those that start alike are compared whole, which keeps deep nesting cheap.
        alike: dict[object, list[Expression]] = {}
        for item in items:
            first_leaf = next(part for part in walk(item) if not children(part))
            alike.setdefault(shape(first_leaf, dialect), []).append(item)
        seen: dict[object, Expression] = {}
        for item in (item for group in alike.values() if len(group) > 1 for item in group):
            if (first := seen.setdefault(shape(item, dialect), item)) is not item:
                line = first.at.line
                message = f"`{self._spelt(item)}` is already an alternative, on line {line}"
                yield _warning(item.at, "duplicate-alternative", message)

    def _unused(self) -> Iterator[Diagnostic]:
        rules = self.linked.rules
        graph = {key: list(rule.uses) for key, rule in self.rules.items()}
        for key, mentions in self.mentions.items():
            graph[key] += (meant for _, meant in mentions)
        roots = [self.start] if self.start else self._likely_starts(graph)
        folds = (key for key in self.own if rules[key].notes.is_fold)
        used = set(reachable([*roots, *folds, *self.linked.spacing_keys[:1]], graph.__getitem__))
        unused = [key for key in self.own if key not in used and not core().base(rules[key].name)]
        if not self.start:  # What an unused rule uses is no news.
            tops = set(self.entry_points()).intersection(unused)
            below = set(reachable(tops, graph.__getitem__)) - tops
            unused = [key for key in unused if key not in below]
        if spare := self.linked.spare_white_space:
            key = self.linked.key_of(spare[0])
            unused = [each for each in unused if each != key]
            yield _warning(self._place(key), "unused", between_advice(spare[0]))
        if len(unused) > _MOST_UNUSED_LISTED and not self.start:
            names = [f"`{rules[key].name}`" for key in unused[:3]] + [f"{len(unused) - 3} more"]
            message = f"{listing(names, 'and')} are unused, or are entry points; --rule lists them"
            yield _warning(self._place(unused[0]), "unused", message)
            return
        for key in unused:
            message = f"`{rules[key].name}` is not used by `{rules[roots[0]].name}`"
            yield _warning(self._place(key), "unused", message)

    def _likely_starts(self, graph: dict[str, list[str]]) -> list[str]:
        first = self.own[:1]
        if self.root.rfc or any(reading.is_document for reading in self.root.readings):
            return self.own  # An RFC is a collection of rules.
        if self.root.dialect.reads_objects:  # By custom, messages have capitals.
            return first + [key for key in self.own if key[:1].isupper()]
        # Some grammars begin with their smallest rules, and build up to the main one.
        tops = set(self.entry_points()).intersection(reachable(first, inverted(graph).__getitem__))
        sizes = {
            key: len(self.parts.keys() & reachable([key], graph.__getitem__))
            for key in islice(filter(tops.__contains__, self.own), _MOST_STARTS_COMPARED)
        }
        main = max(sizes, key=sizes.__getitem__, default=None)
        return [main] if main and sizes[main] > 2 * sizes[first[0]] else first

    def _case_mismatches(self) -> Iterator[Diagnostic]:
        rules = self.linked.rules
        reported = set()
        for node, meant in (mention for key in self.own for mention in self.mentions[key]):
            if (
                isinstance(node, Reference)
                and node.name != rules[meant].name
                and node.name not in reported
            ):
                reported.add(node.name)
                message = f"`{node.name}` is defined as `{rules[meant].name}`; names ignore case"
                yield _warning(node.at, "case-mismatch", message)

    def _changed_core_rules(self) -> Iterator[Diagnostic]:
        rules = self.linked.rules
        changed = [key for key in self.own if core().base(rules[key].name)]
        standard = Linked(core()) if changed else self.linked
        for key in changed:
            if _pattern(self.linked, key) != _pattern(standard, name := rules[key].name.lower()):
                own = rules[key].name
                message = f"`{own}` differs from the core rule {name.upper()} of RFC 5234"
                yield _warning(self._place(key), "core-changed", message)

    def _name_drift(self) -> Iterator[Diagnostic]:
        """RBNF names that differ only in case, hyphens or spaces stay apart, perhaps by mistake."""
        spellings = {_loosely(rule.name): rule.name for rule in self.linked.rules.values()}
        parts = (part for key in reversed(self.own) for part in self.parts[key])
        used = ((part, node) for part in parts for node in references(part.definition.body))
        objects = {node.name: node for part, node in used if not self.linked.meaning(part, node)}
        # `<ERROR>` beside `<error>` is the custom: an object and a construct.
        capitals = {_loosely(name): name for name in objects if name.isupper()}
        for name, node in objects.items():
            known = capitals if name.isupper() else capitals | spellings
            if (meant := known.get(_loosely(name), name)) != name:
                message = f"<{name}> has no definition, so it is an object; did you mean <{meant}>?"
                yield _warning(node.at, "name-drift", message)

    def _spelt(self, expression: Expression) -> str:
        return print_briefly(expression, self.root.dialect)


def _loosely(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _pattern(linked: Linked, key: str) -> str | None:
    try:
        return rule_patterns(without_recursion(linked.needed_by(key), key), Limits())[key]
    except AbnfLarkError:
        return None
