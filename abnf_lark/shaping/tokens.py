"""Marks the text that stays, as tokens, in a rule that holds nodes. All its other text goes.

Text stays if it can vary. So does fixed text that the nodes do not tell of, like the `"*"` in
`[n] "*" [n]`. To find that, the rule is written as a pattern over what its tree shows: a text may
go if the pattern still reads each row of children in one way only.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import groupby

from abnf_lark.automata.ambiguity import Growth, growth_of
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat, sequence
from abnf_lark.model.analysis import around, mentions, reached_from
from abnf_lark.model.annotations import Annotations
from abnf_lark.model.characters import END_OF_TEXT
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Expression,
    Reference,
    Repetition,
)
from abnf_lark.model.faults import without_faults
from abnf_lark.model.graph import components
from abnf_lark.model.rules import (
    CoreRule,
    LinkedRule,
    LinkedRules,
    Origin,
    Rule,
    helper,
    helper_key,
)
from abnf_lark.model.traversal import children, with_children
from abnf_lark.shaping.nodes import Texts, chosen_names, white_space_rules

_MOST_TRIED = 24
"""With more fixed texts that are in doubt, they all stay."""
_WORK = 200_000

_Path = tuple[int, ...]
"""A place in a rule's body."""
_Piece = Callable[[Expression, _Path, Expression | None], Expression]
"""Gives what stands for a part with no node in it, or for a reference. It is also told of the
alternative that the part is in, if there are several."""


def shaped(
    rules: LinkedRules, starts: Collection[str], kept: set[str] | None, omitted: Collection[str]
) -> tuple[dict[str, LinkedRule], frozenset[str] | None]:
    """The rules, in which each text that stays is a helper with `is_token`.

    If no rules are `kept`, it chooses the nodes, and gives their names too.
    """
    strict, names = reached_from(without_faults(rules), starts), None
    texts = Texts(strict, omitted)
    if kept is None:
        names = chosen_names(texts)
        kept = {key for key, rule in rules.items() if rule.makes_node and rule.node_name in names}
    nodes = kept.difference(omitted)
    branches = {strict[key].node_name for key in around(strict, nodes, omitted) & {*nodes, *starts}}
    # Valid input has one tree in both modes, so an error production decides nothing: it is a token.
    faults = {k: r for k, r in rules.items() if r.notes.fault and not r.notes.fault.is_suspect}
    if faults:
        texts = Texts({**rules, **{k: r.with_body(NOTHING) for k, r in faults.items()}}, omitted)
    marker = _Marker(texts, nodes, omitted)
    marker.mark(
        [k for k in rules if (k in nodes or k in starts) and rules[k].node_name in branches]
    )
    for key, rule in faults.items():
        marker.rules[key] = rule.with_body(marker.token(key, rule.body, ("fault",)))
    return marker.rules, names


class _Marker:
    def __init__(self, texts: Texts, nodes: Collection[str], omitted: Collection[str]) -> None:
        self._texts, self._given, self._nodes = texts, texts.rules, nodes
        self.rules = dict(texts.rules)
        self._holders = around(self.rules, nodes, omitted).union(nodes)
        self._blanks = white_space_rules(texts)
        self._shown: dict[str, CoreRule] = {}
        """For each hidden rule, the pattern of what it shows."""
        self._codes: dict[object, int] = {}
        self._wordy: list[str] = []

    def mark(self, branches: list[str]) -> None:
        """Those rules, and the hidden ones that hold nodes; callees first."""
        hidden = self._holders.difference(self._nodes)
        keys = [*branches, *filter(hidden.__contains__, self._given)]
        graph = {key: [used for used in self._given[key].uses if used in hidden] for key in keys}
        for key in (key for group in components(graph) for key in group):
            shown = self._needed(key)
            self._shown[key] = helper(self._pattern(key, shown))
            self._rewrite(key, key, shown)
        for key in self._wordy:
            self._rewrite(key, helper_key(key, "wordy"), set(self._doubtful(key)))

    def token(self, key: str, part: Expression, path: tuple[object, ...]) -> Reference:
        rule, token = self.rules[key], helper_key(key, "token", *path)
        notes = Annotations(is_token=True)
        self.rules[token] = Rule(rule.name, part, Origin.HELPER, rule.at, notes=notes)
        return Reference(token, at=part.at)

    def _needed(self, key: str) -> set[_Path]:
        """The fixed texts that have to stay, and the hidden rules in which all of them have to."""
        doubtful = self._doubtful(key)
        keywords = {path for path, is_keyword in doubtful.items() if is_keyword}

        def is_clear(shown: set[_Path]) -> bool:
            try:
                budget = allowing(_WORK)
                pattern = self._pattern(key, shown)
                return growth_of(pattern, self._shown, budget) is Growth.UNAMBIGUOUS
            except LimitError:
                return False

        if keywords == doubtful.keys() or is_clear(keywords):
            return keywords
        others = [path for path in doubtful if path not in keywords]
        if len(others) > _MOST_TRIED or not is_clear(set(doubtful)):
            return keywords | (set(others) - self._edges(key))
        shown = set(doubtful)
        for path in others:
            shown -= {path} if is_clear(shown - {path}) else set()
        # Of `"+" n / "-" n`, one sign would do. The other stays too, as it could take its place.
        needed = shown - keywords
        twins = (p for p in others if any(is_clear(shown - {each} | {p}) for each in needed))
        return shown.union(twins)

    def _doubtful(self, key: str) -> dict[_Path, bool]:
        """Each place that may or may not show, and whether it is what an alternative is about."""
        found = {}

        def note(part: Expression, path: _Path, option: Expression | None) -> Expression:
            if mentions(part, self._holders):
                is_settled = mentions(part, self._nodes) or mentions(part, self._blanks)
                found.update({} if is_settled else {path: False})
            elif text := self._texts.fixed(part):
                is_keyword = any(map(str.isalnum, text)) or (part is option and not path[1:])
                found[path] = option is not None and (is_keyword or self._is_operator(key, option))
            return part

        self._cut(self._given[key].body, (), None, note)
        return found

    def _is_operator(self, key: str, option: Expression) -> bool:
        """As in `factor = "-" factor / number`."""
        signs = [item for item in children(option) if self._texts.fixed(item)]
        return len(signs) == 1 and Reference(key) in children(option)

    def _edges(self, key: str) -> set[_Path]:
        """The places of the fixed texts that every match starts or ends with."""
        body = self._given[key].body
        runs = list(self._runs(body.items)) if isinstance(body, Concatenation) else []
        fixed = [self._texts.fixed(run) is not None for run in runs]
        return {(n,) for n in range(len(runs)) if all(fixed[: n + 1]) or all(fixed[n:])}

    def _pattern(self, key: str, shown: Collection[_Path]) -> Core:
        """What its tree shows, with a value of its own for each node and each fixed text."""

        def symbol(name: object) -> Core:
            code = self._codes.setdefault(name, END_OF_TEXT + 2 + 2 * len(self._codes))
            return CharacterSet(((code, code),))

        def piece(part: Expression, path: _Path, _: object) -> Expression:
            if self._texts.shortest(part) == math.inf:
                return NOTHING
            if isinstance(part, Reference) and part.name in self._holders:
                if part.name in self._blanks:  # It is no matter on which side a comment stands.
                    return EMPTY
                if part.name in self._nodes:
                    return symbol(self._given[part.name].node_name)
                return symbol(part) if path in shown or part.name not in self._shown else part
            if (text := self._texts.fixed(part)) is not None:
                return symbol((text,)) if path in shown else EMPTY
            first = self._texts.first(part)
            token = CharacterSet(first) if first else NOTHING
            return token if self._texts.shortest(part) else repeat(token, 0, 1)

        return _simplified(self._cut(self._given[key].body, (), None, piece))

    def _rewrite(self, key: str, new_key: str, shown: Collection[_Path]) -> None:
        rule = self._given[key]

        def piece(part: Expression, path: _Path, _: object) -> Expression:
            if isinstance(part, Reference) and part.name in self._holders:
                if path not in shown:
                    return part
                if (copy := helper_key(part.name, "wordy")) not in self.rules:
                    self.rules[copy] = self._given[part.name]
                    self._wordy.append(part.name)
                return Reference(copy, at=part.at)
            if path not in shown and self._texts.fixed(part) is not None:
                return part
            return self.token(new_key, part, path)

        self.rules[new_key] = replace(rule, body=self._cut(rule.body, (), None, piece))

    def _cut(
        self, part: Expression, path: _Path, option: Expression | None, piece: _Piece
    ) -> Expression:
        if isinstance(part, Reference) or not mentions(part, self._holders):
            return piece(part, path, option)
        items = self._runs(part.items) if isinstance(part, Concatenation) else children(part)
        is_choice = isinstance(part, Alternation) and len(self._texts.possible(part)) > 1
        cut = [
            self._cut(item, (*path, index), item if is_choice else option, piece)
            for index, item in enumerate(items)
        ]
        return sequence(cut) if isinstance(part, Concatenation) else with_children(part, cut)

    def _runs(self, items: tuple[Expression, ...]) -> Iterator[Expression]:
        """The items, with the text from one that varies to the last before a node as one."""
        for has_nodes, group in groupby(items, lambda item: mentions(item, self._holders)):
            run = list(group)
            varying = [n for n, item in enumerate(run) if self._texts.fixed(item) is None]
            if has_nodes or not varying:
                yield from run
                continue
            yield from run[: varying[0]]
            yield sequence(run[varying[0] : varying[-1] + 1])
            yield from run[varying[-1] + 1 :]


def _simplified(part: Expression) -> Core:
    """With no empty part, and no option of an option, as those are no real ambiguity."""
    items = [_simplified(item) for item in children(part)]
    if isinstance(part, Concatenation):
        return sequence(items)
    if isinstance(part, Alternation):
        options = choice(item for item in items if item != EMPTY)
        return repeat(options, 0, 1) if EMPTY in items else options
    if isinstance(part, Repetition):
        if isinstance(inner := items[0], Repetition) and not inner.min and part.max == 1:
            return inner
        return repeat(inner, part.min, part.max)
    assert isinstance(part, Reference | CharacterSet)
    return part
