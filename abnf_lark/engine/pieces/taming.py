"""Two rewrites that spare `re` from backtracking in vain, and change no derivation.

HTTP needs both. `*field-content` can match a value in exponentially many ways, and in
`OWS field-value OWS` the blanks of an empty value can be shared out in any way.
"""

from collections.abc import Container, Iterable
from contextlib import suppress

from abnf_lark.automata.edges import Call, Read
from abnf_lark.automata.linear_time import Configuration, backtracks_little
from abnf_lark.automata.nfa import Nfa
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError
from abnf_lark.automata.spelling import spelt_out
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import holds, reached_from, recursive, size_of, uses
from abnf_lark.model.characters import intersection, terminal_sets
from abnf_lark.model.expressions import CharacterSet, Core, Counted, Ranges, Repetition
from abnf_lark.model.graph import components, reachable
from abnf_lark.model.rules import CoreRule, CoreRules, helper
from abnf_lark.model.traversal import walk

_MOST_STATES = 12
_MOST_ELEMENTS = 40
_HEX_DIGITS: Ranges = ((0x30, 0x39), (0x41, 0x46), (0x61, 0x66))


class Follow:
    """The places that can read after a state. A FOLLOW set would give only their values.

    Where its caller is unknown, a rule returns to each.
    """

    def __init__(self, nfa: Nfa) -> None:
        self.nfa = nfa
        self._tags = sum(set(nfa.tag_bits.values()))
        self._returns: dict[int, list[int]] = {}
        for edge in (edge for edges in nfa.edges for edge in edges if type(edge) is Call):
            self._returns.setdefault(2 * edge.rule + 1, []).append(edge.target)

    def readers(self, start: Configuration) -> dict[Configuration, Ranges]:
        """The places that can read next, and what each reads."""

        def onward(place: Configuration) -> list[Configuration]:
            state, calls = place
            if not (edges := self.nfa.edges[state]) and calls:
                return [(calls[-1], calls[:-1])]
            if edges and type(edges[0]) is Call:
                return [(2 * edges[0].rule, (*calls, edges[0].target))]
            targets = [edge.target for edge in edges if type(edge) is not Read]
            return [(target, calls) for target in targets + self._returns.get(state, [])]

        places = reachable([start], onward)
        return {place: self.reads(place[0]) for place in places if place[0] in self.nfa.terminals}

    def reads(self, state: int) -> Ranges:
        terminal, index = self.nfa.terminals[state]
        return terminal_sets(terminal)[index]

    def has_tag(self, readers: Iterable[Configuration]) -> bool:
        return any(self.nfa.classes_at(state) & self._tags for state, _ in readers)


def possessive_loops(follow: Follow) -> dict[int, Ranges]:
    """The loops over a class that need never give a value back, by the state at their head.

    Whatever could read that value is such a loop too, and so can do without it.
    """
    nfa = follow.nfa
    loops = {head: reader for head, reader in nfa.class_loops().items() if nfa.is_optional(reader)}
    heads = {head: follow.reads(reader) for head, reader in loops.items()}
    looping = set(loops.values())
    unsafe = set()
    for head, ranges in heads.items():
        readers = follow.readers((nfa.edges[head][1].target, ()))
        rivals = {state for (state, _), read in readers.items() if intersection(read, ranges)}
        could_count = bool(nfa.tag_bits and intersection(ranges, _HEX_DIGITS))
        if not rivals <= looping or follow.has_tag(readers) or (rivals and could_count):
            unsafe.add(ranges)
    return {head: ranges for head, ranges in heads.items() if ranges not in unsafe}


def with_plain_rules(
    rules: CoreRules, follow: Follow, visible: Container[str]
) -> dict[str, CoreRule]:
    """Each small rule on which `re` may run wild becomes its DFA, if it can end only one way."""
    result = dict(rules)
    for (key,) in components(uses(rules)):
        if not any(map(_is_compound_loop, walk(rules[key].body))):
            continue
        inside = reached_from(result, [key])
        has_nodes = any(each in visible for each in inside if each != key)
        if size_of(inside) > _MOST_ELEMENTS or has_nodes or holds(inside, Counted):
            continue
        if backtracks_little(Nfa(inside, key, Limits().input_size)):
            continue
        with suppress(TooManyStatesError):
            table = Languages(inside, 10 * _MOST_STATES).minimal_dfa(key)
            if table and len(table.edges) <= _MOST_STATES and _has_one_end(table, key, follow):
                bodies = {name: helper(body) for name, body in spelt_out(key, table).items()}
                if not recursive(bodies):
                    result |= bodies
    return result


def _is_compound_loop(part: Core) -> bool:
    return isinstance(part, Repetition) and not part.max and not isinstance(part.item, CharacterSet)


def _has_one_end(table: Table, key: str, follow: Follow) -> bool:
    """Whether no text that makes a match longer can also come after a match."""
    after: Configuration = 2 * follow.nfa.numbers[key] + 1, ()
    pending = [(state, after) for state, accepts in enumerate(table.accepting) if accepts]
    seen = set(pending)
    for inside, outside in pending:
        readers = follow.readers(outside)
        if follow.has_tag(readers):
            return False
        for target, ranges in table.edges[inside].items():
            for reader, calls in (at for at, read in readers.items() if intersection(read, ranges)):
                if table.accepting[target]:
                    return False
                if (pair := (target, (follow.nfa.edges[reader][0].target, calls))) not in seen:
                    seen.add(pair)
                    pending.append(pair)
    return True
