"""A rule that does not nest, as one terminal for a Lark grammar to import."""

from abnf_lark.export.unambiguous import Rewriter
from abnf_lark.lower import lower
from abnf_lark.lower.alphabets import Alphabet
from abnf_lark.lower.loops import recursion_to_loops
from abnf_lark.lower.nullable import non_empty
from abnf_lark.model.algebra import choice
from abnf_lark.model.analysis import (
    holders_of,
    longest,
    reached_from,
    recursive,
    shortest_lengths,
    solve,
    uses,
    values_of,
    written_size,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, union
from abnf_lark.model.expressions import Alternation, Core, Reference
from abnf_lark.model.graph import gathered
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper_key, rewrite_rules
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.regex import class_pattern
from abnf_lark.notation.terminals import Form, LarkTerminal
from abnf_lark.resolve.linked_rules import Linked

_CODE_POINTS = Alphabet(ALL_CODE_POINTS)
_MOST_WRITTEN = 3_000
"""Elements in one terminal, with all its parts written out. Each slows every import down."""


def whole_terminals(linked: Linked, wanted: list[str]) -> dict[str, CoreRule]:
    """One for each of those rules that can have one. It has the matches that are not empty.

    `re` takes the first match that it finds. So each terminal first looks for one that none of its
    own characters follows, which must be the longest. Failing that, longer alternatives go first.
    """
    flat, safe = _made_safe(_flat_rules(linked, wanted), wanted)
    flat = _longer_first(flat)
    lengths = shortest_lengths(flat)
    values = gathered(uses(flat), lambda key: values_of({key: flat[key]}), union)

    def part(name: Core, kind: str = "part") -> Core:
        return Reference(helper_key(name.name, kind)) if isinstance(name, Reference) else name

    def filled(body: Core) -> Core:
        marked = non_empty(body, lengths, lambda name: part(name, "filled"))
        return rewrite(
            marked, lambda p: part(p) if isinstance(p, Reference) and p.name in flat else p
        )

    # Lark takes quadratic time over terminals that are built from others, so each is one pattern.
    result: dict[str, CoreRule] = {}
    roots = [key for key in safe if values[key]]
    for key in sorted(roots, key=lambda key: flat[key].origin is not Origin.OWN):
        name, ending = flat[key].name, f"(?!{class_pattern(values[key])})"
        text, alone = Reference(helper_key(key, "text")), Reference(helper_key(key, "alone"))
        pattern = part(Reference(safe[key]), "part" if lengths[key] else "filled")
        result[helper_key(key, "whole")] = LarkTerminal(
            name, choice([alone, text]), at=flat[key].at
        )
        result[text.name] = LarkTerminal(f"{name}-text", pattern, form=Form.PATTERN)
        result[alone.name] = LarkTerminal(f"{name}-alone", text, ending=ending)
    for key, rule in flat.items():
        for kind, body in (("part", rewrite(rule.body, part)), ("filled", filled(rule.body))):
            result[helper_key(key, kind)] = LarkTerminal(
                f"{rule.name}-{kind}", body, form=Form.INLINED
            )
    return reached_from(result, [helper_key(key, "whole") for key in roots])


def _flat_rules(linked: Linked, wanted: list[str]) -> CoreRules:
    """Those that do not nest, and are small enough."""
    rules = recursion_to_loops(lower(linked.rules, *wanted, alphabet=_CODE_POINTS).merged())
    nesting = holders_of(rules, recursive(rules))
    flat = {key: rule for key, rule in rules.items() if key not in nesting}
    sizes = solve(flat, 0, written_size)
    return {key: rule for key, rule in flat.items() if sizes[key] <= _MOST_WRITTEN}


def _made_safe(rules: CoreRules, wanted: list[str]) -> tuple[CoreRules, dict[str, str]]:
    """Also the key of a form of each wanted rule on which `re` takes at most quadratic time."""
    rewriter = Rewriter(rules)
    forms = {key: rewriter.within(Reference(key)) for key in wanted if key in rules}
    safe = {key: form.name for key, form in forms.items() if isinstance(form, Reference)}
    return reached_from(rewriter.rules, [*safe, *safe.values()]), safe


def _longer_first(rules: CoreRules) -> CoreRules:
    lengths = solve(rules, 0.0, longest)

    def ordered(part: Core) -> Core:
        if not isinstance(part, Alternation):
            return part
        return Alternation(tuple(sorted(part.items, key=lambda item: -longest(item, lengths))))

    return rewrite_rules(rules, ordered)
