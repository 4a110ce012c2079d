"""Decides which rules become nodes, hidden rules or terminals in a Lark file.

Each keeps its name, its place and its structure. A rule with no node in it is a terminal wherever
that is right. A terminal is never empty, so `ws = *SP` becomes `WS: SP+`, and is used as `WS?`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from abnf_lark.engine.one_pass import prefers_longest
from abnf_lark.errors import Position
from abnf_lark.export.fragments import FragmentProver, takes_longest
from abnf_lark.lower.recursion import non_empty
from abnf_lark.model.analysis import reached_from, rules_of, shortest, size_of
from abnf_lark.model.characters import WHITE_SPACE, is_subset
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Reference,
    Repetition,
    alternatives,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper, helper_key
from abnf_lark.model.traversal import (
    children,
    first_place,
    fold,
    inlined,
    is_option,
    references,
    with_children,
)
from abnf_lark.notation.lark import (
    Form,
    LarkRule,
    LarkTerminal,
    as_string,
    described,
    for_lark,
    form_of,
    is_dropped,
)

_MOST_TRIED_APART = 3
"""Alternatives of a leaf. With more, one terminal is notably quicker."""
_MOST_COMPOSED = 150
"""With more elements and no name among them, a terminal is written as one pattern."""
_MOST_GROWTH = 4
"""A terminal that has to be written anew, for `re`'s sake, may be so many times as large."""


class Roles(NamedTuple):
    """The keys of the rules that shape a tree."""

    nodes: set[str]
    branches: Collection[str] = ()
    """The nodes that have no text but their `tokens`."""
    tokens: Collection[str] = ()
    dropped: Collection[str] = ()
    collapsed: Collection[str] = ()

    @property
    def visible(self) -> set[str]:
        return {*self.nodes, *self.tokens, *self.dropped}

    def with_copies(self, originals: Mapping[str, str]) -> "Roles":
        return Roles(*({*keys, *(k for k in originals if originals[k] in keys)} for keys in self))


class Terminals(Enum):
    """Which parts may become terminals."""

    FIXED = auto()
    """Core rules and objects. They have one length, so they are right in any grammar."""
    PROVED = auto()
    """Those whose longest match is the right one in this grammar."""
    ALL = auto()
    """All that can be. The file is then still to be proved."""


def lark_rules(
    rules: CoreRules, starts: Collection[str], roles: Roles, terminals: Terminals
) -> dict[str, CoreRule]:
    cutter = _Cutter(rules, roles, terminals)
    written = _without_needless_twins(reached_from(cutter.written(starts), starts))
    written = with_endings(written, cutter.endings)
    commented: set[Position] = set()
    for key, rule in written.items():  # Of a rule's several forms, the first has its comments.
        written[key] = replace(rule, comments=(), remarks=()) if rule.at in commented else rule
        commented.update([rule.at] if rule.comments else [])
    return written


def with_endings(rules: CoreRules, endings: Mapping[str, str]) -> dict[str, CoreRule]:
    """Each of those terminals gets its lookahead, but not where it is a part of another."""
    outer = [r for r in rules.values() if form_of(r) and not is_dropped_twin(r)]
    inside = {key for rule in outer for key in rule.uses if key in endings}
    parts: dict[str, Core] = {key: Reference(helper_key(key, "text")) for key in inside}
    result: dict[str, CoreRule] = {}
    for key, rule in rules.items():
        result[key] = rule = rule.with_body(inlined(rule.body, parts)) if rule in outer else rule
        if isinstance(rule, LarkTerminal) and key in endings:
            body = parts.get(key, rule.body)
            result[key] = replace(rule, body=body, ending=endings[key], form=Form.COMPOSED)
            if key in parts:
                result[helper_key(key, "text")] = LarkTerminal(f"{rule.name}-text", rule.body)
    return result


def is_dropped_twin(rule: CoreRule) -> bool:
    return is_dropped(rule) and isinstance(rule.body, Reference) and rule.origin is Origin.HELPER


def _without_needless_twins(rules: dict[str, CoreRule]) -> dict[str, CoreRule]:
    """A terminal whose text no rule keeps is itself the dropped one."""
    kept = {key for rule in rules.values() if not form_of(rule) for key in rule.uses}
    twins = {k: r.body for k, r in rules.items() if is_dropped_twin(r) and r.uses[0] not in kept}
    dropped = {rules[key].uses[0] for key in twins}
    return {
        key: replace(rule, is_dropped=True)
        if key in dropped and isinstance(rule, LarkTerminal)
        else rule.with_body(inlined(rule.body, twins))
        for key, rule in rules.items()
        if key not in twins
    }


class _Cutter:
    """Its methods are told of the rule that a part is in, and of what can follow the part."""

    def __init__(self, rules: CoreRules, roles: Roles, terminals: Terminals) -> None:
        self._given, self._roles, self._terminals = rules, roles, terminals
        self._following = Following(rules)
        self._fragments = FragmentProver(rules, roles.visible, self._following)
        self._rewriter = self._fragments.rewriter
        self._made: dict[str, CoreRule] = {}
        self._keys: dict[str, list[str]] = {key: [] for key in rules}
        """Those of what is made from each rule."""
        self._pending: list[tuple[str, str, bool]] = []
        self._calls: dict[str, Core] = {}
        self._terminal_for = cache(self._new_terminal)
        self._takes_longest = cache(lambda key: takes_longest(Reference(key), self._made))
        self.endings: dict[str, str] = {}

    def written(self, starts: Iterable[str]) -> dict[str, CoreRule]:
        for key in starts:
            self._rule_call(key, keeps_text=key not in self._roles.branches)
        for key, new_key, keeps_text in self._pending:
            rule, after = self._given[key], self._following.of_rule[key]
            is_node = key in self._roles.nodes
            if is_node and keeps_text:
                body = self._token(rule.body, after, key)
            else:
                body = self._part(rule.body, after, key, keeps_text)
            self._made[new_key] = replace(
                for_lark(rule),
                body=body,
                origin=Origin.OWN if is_node else Origin.HELPER,
                is_collapsed=is_node and key in self._roles.collapsed,
            )
        return {key: self._made[key] for keys in self._keys.values() for key in keys}

    def _token(self, part: Core, after: Ahead, owner: str) -> Core:
        """For text that our tree has as one token."""
        if _is_one_token(part) and len(alternatives(part)) <= _MOST_TRIED_APART:
            return self._part(part, after, owner, True)
        if terminal := self._terminal(part, after, owner, True):
            return terminal
        if _is_one_token(part) or not (longest := self._likely_terminal(part, owner)):
            return self._part(part, after, owner, True)
        # A shorter match is right only where the longest leads nowhere, so it has a price.
        places = zip(children(part), self._following.of_children(part, after), strict=True)
        body = _rebuilt(part, [self._part(*place, owner, True) for place in places])
        rule = LarkRule(
            self._given[owner].name, body, Origin.HELPER, first_place(part), priority=-1
        )
        return choice([longest, self._added(helper_key(owner, "shorter", part), owner, rule)])

    def _likely_terminal(self, part: Core, owner: str) -> Core | None:
        """One for the longest match, if we prefer that."""
        if self._terminals is not Terminals.PROVED or not self._fragments.is_regular(part):
            return None
        rules = rules_of(part, self._fragments.rules)
        call = self._terminal_for(part, owner) if prefers_longest(rules, "") else None
        return call if call and all(self._takes_longest(r.name) for r in references(call)) else None

    def _part(self, part: Core, after: Ahead, owner: str, keeps_text: bool) -> Core:
        if isinstance(part, Literal | CharacterSet):
            return part if keeps_text else self._dropped(part, owner)
        if isinstance(part, Reference):
            return replace(self._call(part.name, after, owner, keeps_text), at=part.at)
        if isinstance(part, Repetition) and (loop := self._loop(part, after, owner, keeps_text)):
            return loop
        places = zip(children(part), self._following.of_children(part, after), strict=True)
        return _rebuilt(part, [self._part(*place, owner, keeps_text) for place in places])

    def _loop(
        self, loop: Repetition[Core], after: Ahead, owner: str, keeps_text: bool
    ) -> Core | None:
        """As a terminal with the name of its rule. A run of one class may have another, or none."""
        first, fragments = self._following.first(loop).possible, self._fragments
        if (
            loop.max in (1, 2)
            or self._terminals is Terminals.FIXED
            or not fragments.is_regular(loop)
        ):
            return None
        made = (self._made.get(key) for key in self._keys[owner])
        is_free = loop.max is None and not any(isinstance(each, LarkTerminal) for each in made)
        is_run, is_blank = fragments.is_one(loop.item), is_subset(first, WHITE_SPACE)
        run = repeat(CharacterSet(first), max(loop.min, 1), loop.max)
        if self._terminals is Terminals.ALL and is_run and loop.max is None:
            name = f"{described(loop.item, self._given)}-run"
            terminal = LarkTerminal(name, run, is_dropped=not keeps_text)
        elif self._terminals is Terminals.ALL or (not is_blank and (is_free or not keeps_text)):
            return None if loop.max else self._terminal(loop, after, owner, keeps_text)
        elif is_run and not is_blank and fragments.ends_longest(loop, after):
            terminal = LarkTerminal("", run, form=Form.REGEX)
        else:
            return None
        call = self._added(helper_key("run", run, keeps_text), owner, terminal)
        return call if loop.min else repeat(call, 0, 1)

    def _call(self, key: str, after: Ahead, owner: str, keeps_text: bool) -> Core:
        roles = self._roles
        if key in roles.tokens:
            return self._token(self._given[key].body, after, owner)
        if key in roles.nodes:
            return self._rule_call(key, key not in roles.branches)
        keeps_text = keeps_text and key not in roles.dropped
        terminal = self._terminal(self._given[key].body, after, key, keeps_text)
        return terminal or self._rule_call(key, keeps_text)

    def _rule_call(self, key: str, keeps_text: bool) -> Core:
        new_key = key if keeps_text or key in self._roles.nodes else helper_key(key, "dropped")
        if new_key not in self._keys[key]:
            self._keys[key].insert(0, new_key)
            self._pending.append((key, new_key, keeps_text))
        return Reference(new_key)

    def _terminal(self, part: Core, after: Ahead, owner: str, keeps_text: bool) -> Core | None:
        """A call of one with the name of `owner`, if the part can be one."""
        rule, fragments = self._given[owner], self._fragments
        if not fragments.is_regular(part):
            return None
        if self._terminals is Terminals.FIXED:
            is_basic = part is rule.body and (rule.origin is Origin.CORE or form_of(rule))
            is_fit = is_basic and fragments.onward(part) == ()
        else:
            is_fit = self._terminals is Terminals.ALL or fragments.ends_longest(part, after)
        if not is_fit or (call := self._terminal_for(part, owner)) is None:
            return None
        for key in (each.name for each in references(call)):
            is_in_doubt = self._terminals is Terminals.PROVED and fragments.onward(part) != ()
            if is_in_doubt and not self._takes_longest(key):
                ending = fragments.ending(part, after)
                if ending is None or self.endings.setdefault(key, ending) != ending:
                    return None
            if not keeps_text:
                twin = LarkTerminal(rule.name, Reference(key), Origin.HELPER, is_dropped=True)
                call = inlined(call, {key: self._added(helper_key(key, "dropped"), owner, twin)})
        return replace(call, at=first_place(part))

    def _new_terminal(self, part: Core, owner: str) -> Core | None:
        """In a form on which `re` takes at most quadratic time."""
        if not self._fragments.is_small(part) or (safe := self._rewriter.within(part)) is None:
            return None
        if safe != part and self._size(safe) > _MOST_GROWTH * self._size(part):
            return None
        return self._defined(safe, owner)

    def _size(self, part: Core) -> int:
        return size_of(rules_of(part, self._rewriter.rules))

    def _defined(self, body: Core, owner: str) -> Core:
        """A call of the terminal for its matches that are not empty; optional if it has others."""

        def with_terminals(part: Core, items: list[Core]) -> Core:
            if not isinstance(part, Reference):
                return _rebuilt(part, items)
            if self._rewriter.rules[part.name].origin is Origin.HELPER:  # As in an exception.
                return fold(self._rewriter.rules[part.name].body, with_terminals)
            original = self._rewriter.originals.get(part.name, part.name)
            return replace(
                self._defined(self._rewriter.rules[part.name].body, original), at=part.at
            )

        rule, key = self._given[owner], helper_key(owner, "terminal", body)
        if key not in self._calls:
            text, lengths = fold(body, with_terminals), defaultdict[str, float](lambda: 1)
            call = filled = non_empty(text, lengths, lambda name: name)
            if filled != NOTHING:
                is_long = not references(filled) and size_of({"": helper(filled)}) > _MOST_COMPOSED
                form = form_of(rule) or (Form.PATTERN if is_long else Form.COMPOSED)
                notes = (rule.comments, rule.remarks) if body is rule.body else ()
                call = self._added(
                    key,
                    owner,
                    LarkTerminal(rule.name, filled, rule.origin, rule.at, *notes, form=form),
                )
            self._calls[key] = call if shortest(text, lengths) else repeat(call, 0, 1)
        return self._calls[key]

    def _dropped(self, part: Literal | CharacterSet, owner: str) -> Core:
        form = Form.STRING if as_string(part) else Form.COMPOSED
        terminal = LarkTerminal(described(part, self._given), part, form=form, is_dropped=True)
        return replace(self._added(helper_key("dropped", part), owner, terminal), at=part.at)

    def _added(self, key: str, owner: str, rule: LarkRule) -> Reference:
        if key not in self._made:
            self._made[key] = rule
            self._keys[owner].append(key)
        return Reference(key)


def _is_one_token(part: Core) -> bool:
    if isinstance(part, Alternation) or (isinstance(part, Repetition) and part.max == 1):
        return all(map(_is_one_token, children(part)))
    return not children(part)


def _rebuilt(part: Core, items: list[Core]) -> Core:
    """With those children. A terminal's option is merged with a repeat around it."""
    if isinstance(part, Concatenation) and (EMPTY in items or NOTHING in items):
        return sequence(items)
    if isinstance(part, Repetition):
        (item,) = items
        if is_option(item) and isinstance(part.item, Reference):
            return repeat(children(item)[0], 0, part.max)
        if item in (EMPTY, NOTHING) or part.max == 0:
            return repeat(item, part.min, part.max)
    return with_children(part, items) if items else part
