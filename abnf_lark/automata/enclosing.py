"""Finds the rules that a scan is inside of, for a rejection to name."""

from collections.abc import Callable, Iterator

from abnf_lark.automata.closure import Closure
from abnf_lark.automata.dfa import Dfa
from abnf_lark.automata.edges import Call, Read
from abnf_lark.automata.nfa import ANYTHING
from abnf_lark.automata.returns import ReturnSet
from abnf_lark.automata.scanner import Scanner
from abnf_lark.model.graph import reachable


class CallsDfa(Dfa):
    """A DFA whose states know every call, even one that ends its rule."""

    drops_tail_calls = False


def enclosing_rules(scan: Scanner, name_of: Callable[[str], str]) -> list[str]:
    """The innermost name that every way to go on is in, and those around it. For a `CallsDfa`.

    Where several rules may be around one, it takes the one that was written first.
    """
    dfa, nfa = scan.dfa, scan.dfa.nfa
    here = dfa.unwound(scan.state, scan.stack, scan.budget) if scan.stack else scan.state
    closure = Closure(dfa.direction, here.kernel, ANYTHING, scan.budget)
    # An item whose caller is no return set yet is in a rule that has read nothing.
    begun = {
        caller
        for state, _, caller in closure.items
        if isinstance(caller, ReturnSet) and state < len(nfa.edges)
        if any(isinstance(edge, Read | Call) for edge in nfa.edges[state])
    }

    def name(calls: ReturnSet) -> str:
        return name_of(nfa.keys[calls.rule]) if calls.calls else ""

    def is_unavoidable(wanted: str) -> bool:
        ways = reachable(begun, lambda calls: () if name(calls) == wanted else _callers(calls))
        return dfa.outermost not in ways

    def place(calls: ReturnSet) -> tuple[int, int]:
        return (nfa.rules[nfa.keys[calls.rule]].at.line if calls.calls else 0), calls.rule

    every = sorted(reachable(begun, _callers), key=lambda calls: (-calls.depth, place(calls)))
    innermost = next(filter(is_unavoidable, dict.fromkeys(filter(None, map(name, every)))), None)
    chain = [calls for calls in every if name(calls) == innermost][:1]
    while chain and chain[-1].callers:
        chain.append(min(chain[-1].callers, key=place))
    return list(dict.fromkeys(filter(None, map(name, chain))))


def _callers(calls: ReturnSet) -> Iterator[ReturnSet]:
    return (caller for _, _, caller in calls.returns)
