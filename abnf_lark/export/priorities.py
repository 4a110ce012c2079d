"""Steers Lark's Earley parser to our tree, where a grammar is ambiguous. No language changes.

Lark takes the earlier alternative, as we do. But it has no rule for where one match ends and the
next begins, other than the highest sum of its rules' priorities. These passes mend the kinds of
ambiguity that RFCs have. `trial` looks for what is left.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from abnf_lark.lower.recursion import non_empty
from abnf_lark.model.analysis import (
    ancestors_of,
    leading,
    left_recursive_groups,
    mentions,
    shortest_lengths,
    solve,
)
from abnf_lark.model.characters import WHITE_SPACE, intersection, is_subset, union
from abnf_lark.model.expressions import (
    Concatenation,
    Core,
    Ranges,
    Reference,
    Repetition,
    alternatives,
    choice,
    elements,
    repeat,
    sequence,
)
from abnf_lark.model.following import Ahead, Following, is_one
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key, rewrite_rules
from abnf_lark.model.traversal import children, is_loop, rewrite, with_children
from abnf_lark.notation.lark import form_of, ranked


class _Open(NamedTuple):
    """The iterations with which what has just been matched could go on."""

    anywhere: frozenset[Core] = frozenset()
    across_an_edge: frozenset[Core] = frozenset()
    """Those for which that would change a node."""

    def __or__(self, other: "_Open") -> "_Open":
        return _Open(self.anywhere | other.anywhere, self.across_an_edge | other.across_an_edge)

    def past(self, is_an_edge: bool) -> "_Open":
        return _Open(self.anywhere, self.anywhere) if is_an_edge else self


def without_empty_iterations(
    rules: CoreRules, nodes: Collection[str]
) -> tuple[dict[str, CoreRule], dict[str, str]]:
    """In `[a]`, where `a` can be empty, we make no empty node. Gives each copy's original too."""
    lengths, ancestors = shortest_lengths(rules), ancestors_of(rules, nodes)
    lengths |= {helper_key(key, "filled"): 1 for key in rules}
    copied: list[str] = []

    def filled(part: Core) -> Core:
        return non_empty(part, lengths, copy_of, emptied=emptied)

    def copy_of(name: Reference) -> Core:
        if name.name not in copied:
            copied.append(name.name)
        return Reference(helper_key(name.name, "filled"))

    def emptied(part: Core) -> Core:
        is_option = isinstance(part, Repetition) and not part.min
        return sequence([]) if is_option or not mentions(part, ancestors) else part

    def mended(part: Core) -> Core:
        if isinstance(part, Repetition) and not part.min and mentions(part, ancestors):
            is_whole = (item := filled(part.item)) is part.item
            return part if is_whole else repeat(item, 0, part.max)
        return part

    result = rewrite_rules(rules, mended)
    for key in copied:  # The list grows meanwhile.
        result[helper_key(key, "filled")] = rules[key].with_body(filled(result[key].body))
    return result, {helper_key(key, "filled"): key for key in copied}


def with_priorities(rules: CoreRules, nodes: set[str]) -> dict[str, CoreRule]:
    """Nothing is done about white space that two neighbours could take."""
    result = _Greed(rules, nodes).rules
    for cycle in left_recursive_groups(result):
        _associate(result, cycle, nodes)
    return result


class _Greed:
    """Makes it cost something to take what the node before could have taken."""

    def __init__(self, rules: CoreRules, nodes: Collection[str]) -> None:
        self._nodes, self._following = nodes, Following(rules)
        self._terminals = {key for key, rule in rules.items() if form_of(rule)}
        self._ancestors = ancestors_of(rules, nodes)
        self._onward = solve(rules, _Open(), self._open_after)
        self._behind = dict.fromkeys(rules, _Open())
        stale = dict.fromkeys(rules)
        while stale:
            key = stale.popitem()[0]
            for part, behind in self._places(rules[key].body, self._behind[key]):
                if isinstance(part, Reference):
                    known = self._behind[part.name]
                    if (more := known | behind.past(part.name in nodes)) != known:
                        self._behind[part.name], stale[part.name] = more, None
        self.rules = dict(rules)
        self._costly: set[str] = set()
        for key, rule in rules.items():
            after = self._following.of_rule[key]
            if key not in self._terminals:
                body = self._priced(rule.body, self._behind[key], after, key)
                self.rules[key] = rule.with_body(body)
        for key in self._costly:
            self.rules[key] = ranked(self.rules[key], -1)

    def _priced(self, part: Core, behind: _Open, after: Ahead, key: str) -> Core:
        places = zip(
            children(part),
            self._behind_children(part, behind),
            self._following.of_children(part, after),
            strict=True,
        )
        priced = with_children(part, [self._priced(*place, key) for place in places])
        if not isinstance(part, Repetition) or part.min == part.max:
            return priced
        first = self._following.first(part).possible
        # In `1*word`, `Smith` is one word and not two. So each item that can run on has a price.
        options = alternatives(part.item) if part.max != 1 else ()
        for item in (item for item in options if self._runs_on(item, part.item)):
            call = sequence(
                each for each in elements(item) if not self._following.can_be_empty(each)
            )
            if isinstance(call, Reference) and call.name in self._ancestors:
                self._costly.update(self._running_rules(call.name, part.item))
        if part.min or intersection(first, after.possible) or not self._repeats(part.item, behind):
            return priced
        name = helper_key("costly", item := children(priced)[0])
        self.rules.setdefault(name, ranked(helper(item, self.rules[key].name), -1))
        return with_children(priced, [Reference(name)])

    def _runs_on(self, item: Core, following: Core, *, is_in_node: bool = False) -> bool:
        """Whether a node at its end could take the start of what follows."""
        onward = choice(self._open_after(item, self._onward).past(is_in_node).across_an_edge)
        needed = [each for each in elements(following) if not self._following.can_be_empty(each)]
        starts = (self._following.first(each).possible for each in (sequence(needed), onward))
        return not self._following.can_be_empty(item) and _is_shared(*starts)

    def _running_rules(self, key: str, following: Core) -> list[str]:
        """No price may make one alternative lose to a later one."""
        options = alternatives(self.rules[key].body)
        running = [
            each
            for each in options
            if self._runs_on(each, following, is_in_node=key in self._nodes)
        ]
        return [key] if len(options) == 1 or 2 * len(running) >= len(options) or not running else []

    def _repeats(self, item: Core, behind: _Open) -> bool:
        """Whether the node before it could have taken an iteration too."""
        return any(
            _is_shared(self._following.first(mine).possible, self._following.first(its).possible)
            for mine in self._following.options(item)
            for its in behind.across_an_edge
            if mine == its or (is_one(mine) and is_one(its))
        )

    def _places(self, part: Core, behind: _Open) -> Iterator[tuple[Core, _Open]]:
        yield part, behind
        for item, inner in zip(children(part), self._behind_children(part, behind), strict=True):
            yield from self._places(item, inner)

    def _behind_children(self, part: Core, behind: _Open) -> list[_Open]:
        items = children(part)
        if is_loop(part):
            return [behind | self._open_after(part.item, self._onward)]
        found = [behind]
        for item in items[:-1] if isinstance(part, Concatenation) else ():
            own = self._open_after(item, self._onward)
            found.append(own | found[-1] if self._following.can_be_empty(item) else own)
        return found[: len(items)] if isinstance(part, Concatenation) else found * len(items)

    def _open_after(self, part: Core, known: Mapping[str, _Open]) -> _Open:
        if isinstance(part, Reference):
            is_closed = part.name in self._terminals
            return _Open() if is_closed else known[part.name].past(part.name in self._nodes)
        found = _Open()
        for item in reversed(children(part)):
            found |= self._open_after(item, known)
            if isinstance(part, Concatenation) and not self._following.can_be_empty(item):
                break
        if isinstance(part, Repetition) and part.min != part.max:
            found |= _Open(frozenset(self._following.options(part.item)))
        return found


def _is_shared(first: Ranges, second: Ranges) -> bool:
    return not is_subset(union([intersection(first, second)]), WHITE_SPACE)


def _associate(rules: dict[str, CoreRule], cycle: list[str], nodes: set[str]) -> None:
    """`e = e "+" e / n` nests to the left, and `e = n / e "+" e` to the right.

    So a left operand gets copies of the cycle's rules, in which nesting again has a price.
    """
    lengths, bodies = shortest_lengths(rules), [rules[key].body for key in cycle]
    options = [option for body in bodies for option in alternatives(body)]
    operators = [
        option
        for option in options
        if isinstance(option, Concatenation) and mentions(sequence(option.items[:1]), cycle)
    ]
    if not any(mentions(option.items[-1], cycle) for option in operators):
        return
    first = next((alternatives(each) for each in bodies if alternatives(each)[1:]), options)[0]
    price = 1 if mentions(sequence(leading(first, lengths)), cycle) else -1

    def copied(part: Core) -> Core:
        if isinstance(part, Reference) and part.name in cycle:
            return Reference(helper_key(part.name, "left"))
        return part

    def changed(option: Core, is_copy: bool) -> Core:
        if not isinstance(option, Concatenation) or option not in operators:
            return copied(option) if is_copy else option
        operand = rewrite(option.items[0], copied)
        if is_copy:
            rules[name := helper_key("nested", len(rules))] = ranked(helper(operand, "left"), price)
            operand = Reference(name)
        return sequence([operand, *option.items[1:]])

    for key in cycle:
        rule, own = rules[key], alternatives(rules[key].body)
        for name, is_copy in ((key, False), (helper_key(key, "left"), True)):
            rules[name] = rule.with_body(choice(map(partial(changed, is_copy=is_copy), own)))
            nodes.update([name] if key in nodes else [])
