"""The tree that `ast` gives with no `keep`: which rules make nodes, and which text stays.

The nodes are those that a person would have, who wrote the grammar for Lark. Every rule makes one,
except for three kinds:

- white space, with or without comments in it: `ws`, `CFWS`;
- punctuation and keywords that say nothing by being there: `begin-array`, but not `true`;
- rules that only spell a character of a word, and all inside them: `unreserved`, `pct-encoded`.

Beside nodes, text stays as a token if it can vary. So does fixed text that the nodes do not tell
of, like the `"*"` in `[n] "*" [n]`. To find that, the rule is written as a pattern over what its
tree shows: a text may go if the pattern still reads each row of children in one way only.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from urllib.parse import unquote

from abnf_lark.automata.ambiguity import Growth, growth_of
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.model.analysis import (
    around,
    first_values,
    longest,
    mentions,
    reached_from,
    shortest,
    shortest_lengths,
    solve,
    uses,
    values_of,
    without_faults,
)
from abnf_lark.model.characters import (
    BLANKS,
    END_OF_TEXT,
    LAST_CODE_POINT,
    WHITE_SPACE,
    intersection,
    is_subset,
    terminal_sets,
    union,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Expression,
    Literal,
    Ranges,
    Reference,
    Repetition,
    alternatives,
    choice,
    elements,
    repeat,
    sequence,
)
from abnf_lark.model.graph import components, gathered, reachable
from abnf_lark.model.rules import (
    Annotations,
    CoreRule,
    LinkedRule,
    LinkedRules,
    Origin,
    Rule,
    helper,
    helper_key,
)
from abnf_lark.model.traversal import children, is_loop, references, walk, with_children

_WORD_VALUES: Ranges = ((0x30, 0x39), (0x41, 0x5A), (0x61, 0x7A), (0x80, LAST_CODE_POINT))
_BACKSLASH: Ranges = ((0x5C, 0x5C),)
_LONGEST_ESCAPE = 12
"""That of `\\uD83D\\uDE00`."""
_LONGEST_UNIT = 4
"""That of a quantum of base64."""
_LONGEST_FIXED = 200


class Texts:
    """What the text of each part of some rules is like."""

    def __init__(self, rules: LinkedRules, omitted: Collection[str]) -> None:
        """The `omitted` rules count as white space."""
        self.rules, self._omitted = rules, omitted
        self._shortest, self._longest = shortest_lengths(rules), solve(rules, math.inf, longest)
        self._fixed = solve(rules, None, self._fixed_text)
        self.first = first_values(rules)
        self._values = gathered(uses(rules), lambda key: values_of({key: rules[key]}), union)

    def shortest(self, part: Expression) -> float:
        return shortest(part, self._shortest)

    def possible(self, part: Expression) -> list[Expression]:
        """Those of its children that have a match."""
        return [item for item in children(part) if self.shortest(item) < math.inf]

    def longest(self, part: Expression) -> float:
        return longest(part, self._longest)

    def fixed(self, part: Expression) -> str | None:
        """Its text less white space, unless that can vary by more than a keyword's case."""
        return self._fixed_text(part, self._fixed)

    def values(self, part: Expression) -> Ranges:
        terminals = (each for each in walk(part) if isinstance(each, Literal | CharacterSet))
        own = [ranges for terminal in terminals for ranges in terminal_sets(terminal)]
        return union([*own, *(self._values[each.name] for each in references(part))])

    def _fixed_text(self, part: Expression, known: Mapping[str, str | None]) -> str | None:
        items = (
            self.possible(part) if isinstance(part, Alternation | Repetition) else children(part)
        )
        inner = [self._fixed_text(item, known) for item in items]
        texts = [text for text in inner if text is not None]
        match part:
            case Reference(key):
                return "" if key in self._omitted else known[key]
            case Literal(values, folds):
                text = "".join(chr(v) for v in values if not is_subset(((v, v),), WHITE_SPACE))
                return text.lower() if folds else text
            case CharacterSet(ranges) if is_subset(ranges, WHITE_SPACE):
                return ""
            case CharacterSet(((low, high),)) if low == high:
                return chr(low)
            case Repetition(min=0) if not items:
                return ""
            case Alternation() if texts and texts == inner:
                # In `"," / "%2C"`, the second is another spelling of the first.
                kinds = {unquote(t).strip() if unquote(t).strip() in texts else t for t in texts}
                return kinds.pop() if len(kinds) == 1 else None
            case Concatenation() if texts == inner and sum(map(len, texts)) < _LONGEST_FIXED:
                return "".join(texts)
            case Repetition(_, least, most) if texts and len(texts[0]) * least < _LONGEST_FIXED:
                return texts[0] * least if least == most or not texts[0] else None
        return None


def chosen_names(texts: Texts) -> frozenset[str]:
    """Those of the nodes. Rules with one name for their nodes all make them, or none does."""
    rules = texts.rules
    blanks = white_space_rules(texts)
    spelling = _Spelling(texts)
    passed = {*blanks, *_punctuation(texts, blanks), *spelling.mixed}
    passed.update(reached_from(rules, spelling.keys))
    return frozenset(r.node_name for key, r in rules.items() if r.makes_node and key not in passed)


def white_space_rules(texts: Texts) -> set[str]:
    """Each can be only white space, and all else in it starts with punctuation, as comments do."""

    def can_be_blank(part: Expression, known: Mapping[str, bool]) -> bool:
        if isinstance(part, Reference):
            return known[part.name]
        if isinstance(part, Literal | CharacterSet):
            return texts.fixed(part) == ""
        inner = [can_be_blank(item, known) for item in children(part)]
        if isinstance(part, Concatenation):
            pairs = zip(inner, part.items, strict=True)
            return any(inner) and all(blank or not texts.shortest(item) for blank, item in pairs)
        return any(inner)

    def has_no_words(part: Expression, known: Mapping[str, bool]) -> bool:
        if texts.fixed(part) == "":
            return True
        if isinstance(part, Reference) and (blank[part.name] or not texts.shortest(part)):
            return known[part.name]
        is_comment = isinstance(part, Concatenation) and texts.fixed(part.items[0])
        if is_comment or isinstance(part, Reference | Literal | CharacterSet):
            return not intersection(texts.first(part), _WORD_VALUES)
        return all(has_no_words(item, known) for item in children(part))

    blank = solve(texts.rules, False, can_be_blank)
    wordless = solve(texts.rules, True, has_no_words)
    return {key for key in texts.rules if blank[key] and wordless[key]}


def first_of_gap(rules: LinkedRules, key: str) -> Ranges:
    """What a rule starts with, if it is fit to stand between tokens: blanks, and any comments."""
    texts = Texts(rules, ())
    choices = (part for part in walk(rules[key].body) if isinstance(part, Alternation))
    options = (option for choice in choices for option in choice.items)
    if any(texts.longest(each) == 1 and texts.fixed(each) != "" for each in options):
        return ()
    first = texts.first(Reference(key)) if texts.shortest(Reference(key)) <= 1 else ()
    return first if key in white_space_rules(texts) and is_subset(BLANKS[1:], first) else ()


def _punctuation(texts: Texts, blanks: Collection[str]) -> set[str]:
    """The rules with a fixed text, less those that are a whole alternative or option everywhere."""
    found = {key for key in texts.rules if texts.fixed(Reference(key)) == ""}

    def is_blank(part: Expression) -> bool:
        return texts.fixed(part) == "" or (isinstance(part, Reference) and part.name in blanks)

    pending = [(rule.body, False) for rule in texts.rules.values()]
    for part, is_whole in pending:
        if isinstance(part, Concatenation):
            is_alone = sum(not is_blank(item) for item in part.items) == 1
            pending += ((item, is_whole and is_alone) for item in part.items)
        elif not isinstance(part, Reference):
            pending += ((item, texts.fixed(part) is None) for item in children(part))
        elif not is_whole and texts.fixed(part) is not None:
            found.add(part.name)
    return found


class _Spelling:
    """Finds the rules that spell one character of a word."""

    def __init__(self, texts: Texts) -> None:
        self._texts, self._rules = texts, texts.rules
        self.keys: set[str] = set()
        self.mixed: set[str] = set()
        """Those that are a character or else a node, as mail's `ccontent` is."""
        for part in (part for rule in self._rules.values() for part in walk(rule.body)):
            if is_loop(part):
                self._in_loop(part.item)
            elif isinstance(part, Concatenation):
                self._in_row(part.items)
            elif isinstance(part, Alternation):
                self._in_choice(part.items)

    def _in_loop(self, item: Expression) -> None:
        """As in `*(unreserved / pct-encoded)`. A long alternative, such as a comment, stays."""
        texts, ways = self._texts, self._ways(item)
        options = [way for way in ways if not self._inner_ways(way)]
        if self._is_class(options) or all(texts.longest(each) <= 1 for each in options):
            for way in (way for way in ways if isinstance(way, Reference)):
                inner = [each for each in self._ways(way) if not self._inner_ways(each)]
                if all(map(self._is_character, inner)):
                    self.keys.add(way.name)
                elif any(texts.longest(each) == 1 for each in inner):
                    self.mixed.add(way.name)
            self.keys.update(self._names_in(filter(self._is_character, options)))
        elif texts.shortest(item) == texts.longest(item) <= _LONGEST_UNIT:
            self.keys.update(self._names_in([item] if isinstance(item, Reference) else []))

    def _in_row(self, items: tuple[Expression, ...]) -> None:
        """As in `leadkeychar *keychar`, and in `e [sign] 1*DIGIT`."""
        texts = self._texts
        for index, item in enumerate(items):
            letters = {chr(value).lower() for span in texts.values(item)[:3] for value in span}
            is_sign = not texts.shortest(item) or (len(letters) == 1 and min(letters).isalpha())
            if self._is_letter(item) or (texts.longest(item) == 1 and is_sign):
                sides = (items[index + 1 :], items[:index][::-1])
                beside = (each for side in sides for each in self._neighbours(side))
                if any(each == item or self._is_plain_word(each) for each in beside):
                    self.keys.update(self._names_in([item]))

    def _in_choice(self, items: tuple[Expression, ...]) -> None:
        """As in `zero / digit1-9 *DIGIT`."""
        rows = (elements(item) for item in items)
        if any(self._is_plain_word(row[-1]) for row in rows if row):
            self.keys.update(self._names_in(i for i in items if self._texts.longest(i) == 1))

    def _neighbours(self, items: tuple[Expression, ...]) -> Iterator[Expression]:
        for item in items:
            yield item
            if self._texts.shortest(item):
                return

    def _is_plain_word(self, part: Expression) -> bool:
        """Whether it is letters or digits that have no name of their own."""
        if isinstance(part, Repetition) and part.max == 1:
            return self._is_plain_word(part.item)
        if isinstance(part, Repetition):
            return self._is_letter(part.item)
        named = (self._rules[each.name].origin is not Origin.CORE for each in references(part))
        return not any(named) and self._is_letter(part)

    def _is_letter(self, part: Expression) -> bool:
        """Whether it is one of several letters or digits, or an escape for one."""
        options = [way for way in self._ways(part) if not self._inner_ways(way)]
        return self._is_class(options) and all(map(self._is_character, options))

    def _is_class(self, options: list[Expression]) -> bool:
        values = union(self._texts.values(o) for o in options if self._texts.longest(o) == 1)
        return sum(high - low + 1 for low, high in intersection(values, _WORD_VALUES)) > 2

    def _is_character(self, option: Expression) -> bool:
        """Or an escape, which starts with no letter or digit."""
        first, most = self._texts.first(option), self._texts.longest(option)
        if most <= 1 or first == _BACKSLASH or self._texts.fixed(option) == "":
            return True
        return most <= _LONGEST_ESCAPE and not intersection(first, _WORD_VALUES[:-1])

    def _ways(self, part: Expression) -> list[Expression]:
        """It, its alternatives, and theirs, through the rules that they name."""
        return reachable([part], self._inner_ways)

    def _inner_ways(self, part: Expression) -> tuple[Expression, ...]:
        if isinstance(part, Reference):
            return (self._rules[part.name].body,)
        if isinstance(part, Repetition) and part.max == 1:
            return (part.item,)
        if isinstance(part, Concatenation):  # In `[FWS] qcontent`, only the second counts.
            needed = [item for item in part.items if self._texts.shortest(item)]
            others = (item for item in part.items if item not in needed)
            is_one = len(needed) == 1 and all(map(self._is_joint, others))
            return tuple(needed) if is_one else ()
        return alternatives(part) if isinstance(part, Alternation) else ()

    def _is_joint(self, part: Expression) -> bool:
        single = part.item if isinstance(part, Repetition) else part
        return self._texts.longest(single) <= 1 or self._texts.fixed(part) == ""

    @staticmethod
    def _names_in(parts: Iterable[Expression]) -> list[str]:
        return [each.name for part in parts for each in references(part)]


_MOST_TRIED = 24
"""With more fixed texts that are in doubt, they all stay."""
_WORK = 200_000

_Path = tuple[int, ...]
"""A place in a rule's body."""
_StandIn = Callable[[Expression, _Path, Expression | None], Expression]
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
        self._ancestors = around(self.rules, nodes, omitted).union(nodes)
        self._blanks = white_space_rules(texts)
        self._shown: dict[str, CoreRule] = {}
        """For each hidden rule, the pattern of what it shows."""
        self._codes: dict[object, int] = {}
        self._wordy: list[str] = []

    def mark(self, branches: list[str]) -> None:
        """Those rules, and the hidden ones that hold nodes; callees first."""
        hidden = self._ancestors.difference(self._nodes)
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
            if mentions(part, self._ancestors):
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

        def stand_in(part: Expression, path: _Path, _: object) -> Expression:
            if self._texts.shortest(part) == math.inf:
                return NOTHING
            if isinstance(part, Reference) and part.name in self._ancestors:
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

        return _simplified(self._cut(self._given[key].body, (), None, stand_in))

    def _rewrite(self, key: str, new_key: str, shown: Collection[_Path]) -> None:
        rule = self._given[key]

        def stand_in(part: Expression, path: _Path, _: object) -> Expression:
            if isinstance(part, Reference) and part.name in self._ancestors:
                if path not in shown:
                    return part
                if (copy := helper_key(part.name, "wordy")) not in self.rules:
                    self.rules[copy] = self._given[part.name]
                    self._wordy.append(part.name)
                return Reference(copy, at=part.at)
            if path not in shown and self._texts.fixed(part) is not None:
                return part
            return self.token(new_key, part, path)

        self.rules[new_key] = replace(rule, body=self._cut(rule.body, (), None, stand_in))

    def _cut(
        self, part: Expression, path: _Path, option: Expression | None, stand_in: _StandIn
    ) -> Expression:
        if isinstance(part, Reference) or not mentions(part, self._ancestors):
            return stand_in(part, path, option)
        items = self._runs(part.items) if isinstance(part, Concatenation) else children(part)
        is_choice = isinstance(part, Alternation) and len(self._texts.possible(part)) > 1
        cut = [
            self._cut(item, (*path, index), item if is_choice else option, stand_in)
            for index, item in enumerate(items)
        ]
        return sequence(cut) if isinstance(part, Concatenation) else with_children(part, cut)

    def _runs(self, items: tuple[Expression, ...]) -> Iterator[Expression]:
        """The items, with the text from one that varies to the last before a node as one."""
        for has_nodes, group in groupby(items, lambda item: mentions(item, self._ancestors)):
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
