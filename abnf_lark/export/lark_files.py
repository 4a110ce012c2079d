"""The files for Lark's Earley parser that have a Lark rule for each rule."""

from collections.abc import Collection
from dataclasses import replace

from abnf_lark.errors import GrammarError, warn
from abnf_lark.export.priorities import with_priorities, without_empty_iterations
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.whole_terminals import whole_terminals
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.alphabets import Alphabet, object_literal
from abnf_lark.model.analysis import holds, object_names, parts_of, reached_from, uses
from abnf_lark.model.expressions import Counted, E, Prose, Reference, Repetition
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, Rule, helper_key
from abnf_lark.notation.lark import lark_source
from abnf_lark.notation.names import safe_name
from abnf_lark.notation.terminals import Form, LarkTerminal, form_of
from abnf_lark.resolve.linked_rules import Linked

EARLEY = "Lark's default parser, Earley"
_COUNTED = " A repeat here is a counted field. Lark cannot count, and takes any number."


def lark_file(request: Request) -> str:
    spec = request.spec
    header = request.header(EARLEY, [])
    rules = _every_rule(request.linked, [*spec.starts], header)
    warn_of_counts(rules, "Lark")
    if not spec.dialect.reads_objects:
        rules = _with_our_nodes(rules, spec.starts)
    text, names = lark_source(rules, spec.start, spec.limits, header)
    if names[spec.start] != "start" and "start" in names.values():
        warn(f'the grammar has a rule called `start`, so pass Lark start="{names[spec.start]}"')
    return text


def lark_module(request: Request, imported: Collection[str] | None) -> str:
    """Every usable rule, for `%import`, and the terminals of those names; by default of all."""
    linked, header = request.linked, request.header(EARLEY, [])
    rules = _every_rule(linked, [], header)
    if not rules:
        linked.needed_by(linked.key_of(None))  # This says why.
    warn_of_counts(rules, "Lark")
    wanted = [
        key
        for key, rule in rules.items()
        if not form_of(rule) and rule.origin is not Origin.HELPER
        if not linked.root.dialect.reads_objects
        if imported is None or safe_name(rule.name).upper() in imported
    ]
    terminals = whole_terminals(linked, wanted) if wanted else {}
    made = {rule.name for rule in terminals.values()}
    for rule in (rules[key] for key in wanted if imported and rules[key].name not in made):
        raise GrammarError(
            f"`{rule.name}` cannot be one terminal: it nests, is too large, or could make `re` "
            f"take more than quadratic time. Import it as the rule {safe_name(rule.name)}",
            rule.at,
        )
    return lark_source({**rules, **terminals}, next(iter(rules)), request.limits, header).text


def _with_our_nodes(rules: CoreRules, starts: Collection[str]) -> CoreRules:
    nodes = {k for k, r in rules.items() if (k in starts or r.makes_node) and not form_of(r)}
    rules = {
        key: rule if key in nodes or form_of(rule) else replace(rule, origin=Origin.HELPER)
        for key, rule in rules.items()
    }
    return with_priorities(without_empty_iterations(rules, nodes), nodes)


def _every_rule(linked: Linked, starts: list[str], header: list[str]) -> CoreRules:
    unusable = linked.unusable()
    for own in filter(unusable.__contains__, linked.own.values()):
        cause = next(iter(linked.problems(unusable[own]))).message
        header.append(f"Left out: {linked.rules[own].name}, because {cause}")
    usable = [
        *starts,
        *(k for k in linked.own.values() if k not in unusable and not linked.is_defect(k)),
    ]
    rules = {key: _annotated(rule) for key, rule in reached_from(linked.rules, usable).items()}
    keys = {name: helper_key("object", name) for name in object_names(rules)}
    alphabet = Alphabet(objects={name: Reference(key) for name, key in keys.items()})
    for name, key in keys.items():
        rules[key] = LarkTerminal(name, object_literal(name), form=Form.OBJECT)
    return _core_as_terminals(lower(rules, *usable, alphabet=alphabet, as_written=True).rules)


def _annotated(rule: Rule[E]) -> Rule[E]:
    """The rule, with a comment on each part that Lark has no form for."""
    notes = list(rule.comments)
    for part in parts_of({"": rule}):
        if isinstance(part, Prose):
            notes.append(f" <{part.text}> is prose, and matches nothing.")
        elif isinstance(part, Counted):
            notes.append(_COUNTED)
    return replace(rule, comments=tuple(notes))


def _core_as_terminals(rules: CoreRules) -> dict[str, CoreRule]:
    """A core rule of one length is right as a terminal in any context, and faster that way."""
    result = dict(rules)
    graph = uses(rules)
    for key in (key for group in components(graph) for key in group):
        rule = rules[key]
        is_flat = all(form_of(result[used]) for used in graph[key])
        if rule.origin is Origin.CORE and is_flat and not holds({key: rule}, Repetition):
            body = CoreGrammar(reached_from(rules, [key]), (key,)).merged()[key].body
            result[key] = LarkTerminal(rule.name, body, form=Form.PATTERN)
    return result
