"""The files for Lark's Earley parser, and the rules and terminals that `%import` gets."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import lark

from abnf_lark.engine.spec import ParserSpec, parser_spec, warn_of_doubts
from abnf_lark.errors import GrammarError, warn
from abnf_lark.export.fragments import Rewriter
from abnf_lark.export.lark_rules import Roles, Terminals, lark_rules
from abnf_lark.export.priorities import with_priorities, without_empty_iterations
from abnf_lark.export.request import Request, exportable, warn_of_counts
from abnf_lark.export.trial import trial
from abnf_lark.lower import Alphabet, lower, merge_classes, object_literal
from abnf_lark.lower.recursion import non_empty, recursion_to_loops
from abnf_lark.model.analysis import (
    ancestors_of,
    longest,
    object_names,
    parts_of,
    reached_from,
    recursive,
    self_embedding,
    shortest_lengths,
    solve,
    uses,
    values_of,
    written_size,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, union
from abnf_lark.model.expressions import Alternation, Core, Counted, E, Prose, Reference, choice
from abnf_lark.model.graph import gathered, longest_chain
from abnf_lark.model.rules import (
    CoreRule,
    CoreRules,
    LinkedRules,
    Origin,
    Rule,
    helper_key,
    rewrite_rules,
)
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.lark import (
    Form,
    LarkSource,
    LarkTerminal,
    header_lines,
    lark_source,
    safe_name,
)
from abnf_lark.notation.regex import class_pattern
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text.display import listing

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
    nesting = ancestors_of(rules, recursive(rules))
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


EARLEY = "Lark's default parser, Earley"
LONGEST_CHAIN = 150
"""Of rules in a terminal, which become nested groups of a regular expression."""
_NO_RULES: LinkedRules = {}
_COUNTED = " A repeat here is a counted field. Lark cannot count, and takes any number."


class Shaped(NamedTuple):
    """Core rules, and the part that each plays in a tree."""

    rules: CoreRules
    starts: list[str]
    roles: Roles


def earley_source(spec: ParserSpec, others: LinkedRules = _NO_RULES) -> LarkSource:
    """With `keep` or `ast`, it is right only for its starts. Without, it may have `others` too."""
    is_plain = spec.keep is None and not spec.ast
    rules, starts, roles = shaped(spec, others, as_written=is_plain)
    is_flat = is_plain or spec.dialect.reads_objects or longest_chain(uses(rules)) > LONGEST_CHAIN
    written = lark_rules(rules, starts, roles, Terminals.FIXED if is_flat else Terminals.PROVED)
    if not spec.dialect.reads_objects:
        written = with_priorities(written, roles.nodes & written.keys())
    return lark_source(written, starts[0], spec.limits, has_our_root=not is_plain)


def shaped(
    spec: ParserSpec, others: LinkedRules = _NO_RULES, *, as_written: bool = False
) -> Shaped:
    rules = {key: _annotated(rule) for key, rule in {**others, **spec.rules}.items()}
    nodes = {*spec.nodes, *(key for key, rule in others.items() if rule.makes_node)}
    branches = {key for key in (*nodes, *spec.starts) if spec.data_names.get(key) in spec.branches}
    collapsed, starts = set(spec.collapsed), list(spec.starts)
    used = {key for rule in rules.values() for key in rule.uses}
    for index, key in enumerate(spec.starts):
        if key in used and key not in nodes:  # Only the root is a node of this rule.
            starts[index] = root = helper_key(key, "root")
            rules = {root: Rule(rules[key].name, Reference(key), at=rules[key].at), **rules}
            for keys in (branches, collapsed):
                keys.update([root] if key in keys else [])
    nodes.update(starts)
    starts += (k for k, r in others.items() if r.origin is Origin.OWN and k not in starts)
    objects = {name: helper_key("object", name) for name in object_names(rules)}
    for name, key in objects.items():
        rules[key] = LarkTerminal(name, object_literal(name), form=Form.OBJECT)
    alphabet = Alphabet(objects={name: Reference(key) for name, key in objects.items()})
    core = lower(rules, *starts, alphabet=alphabet, as_written=as_written).rules
    merged = merge_classes({k: r for k, r in core.items() if r.origin is Origin.CORE}, nodes)
    core = {**core, **merged}
    roles = Roles(nodes, branches, spec.tokens, spec.omitted if spec.ast else (), collapsed)
    if spec.dialect.reads_objects:
        return Shaped(core, starts, roles)
    core, originals = without_empty_iterations(core, nodes)
    roles = roles.with_copies(originals)
    return Shaped(lower(core, *starts, as_written=as_written).rules, starts, roles)


def earley_file(request: Request) -> str:
    spec, header = request.spec, request.header(EARLEY, ["--optimize"] * request.optimize)
    if request.optimize and spec.keep is None and not spec.ast:
        spec = spec.keeping(spec.nodes & self_embedding(spec.rules))
    others: LinkedRules = {}
    if spec.keep is not None or spec.ast:
        warn_of_doubts(request.linked, spec)
        header.append(only_for(spec))
    elif not (request.rule or spec.omitted or request.linked.root.between):
        others = _usable_rules(request.linked, header)
    header += warn_of_counts({**others, **spec.rules}, "Lark")
    text, names = source = earley_source(spec, others)
    if "start" in names.values() and (name := names.get(spec.start, "start")) != "start":
        warn(f'the grammar has a rule called `start`, so pass Lark start="{name}"')
    return with_header([*header, *trial(spec, source)], text)


def earley_parser(spec: ParserSpec) -> lark.Lark:
    text, names = earley_source(exportable(spec))
    has_own_start = "start" in names.values() and spec.start in names
    start = names[spec.start] if has_own_start else "start"
    return lark.Lark(text, start=start, maybe_placeholders=False)  # `Reconstructor` needs that.


def only_for(spec: ParserSpec) -> str:
    names = [spec.rules[key].name for key in spec.starts]
    return f"It is right only for a start at {listing(names)}: do not %import from it."


def with_header(notes: Sequence[str], text: str) -> str:
    return "\n".join([*header_lines(notes, "//"), "", text])


def lark_module(request: Request, imported: Collection[str] | None) -> str:
    """Every usable rule, for `%import`, and the terminals of those names; by default of all."""
    linked = request.linked
    if not (usable := _usable_rules(linked, [])):
        linked.needed_by(linked.key_of(None))  # This says why.
    warn_of_counts(usable, "Lark")
    usable = {k: replace(r, notes=r.notes._replace(is_hidden=False)) for k, r in usable.items()}
    spec = parser_spec(linked, next(iter(usable)), None, request.limits)
    rules, starts, roles = shaped(spec, usable, as_written=True)
    written = lark_rules(rules, starts, roles, Terminals.FIXED)
    wanted = [
        key
        for key, rule in usable.items()
        if key in written and rule.origin is not Origin.HELPER and not spec.dialect.reads_objects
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
    return lark_source({**written, **terminals}, starts[0], request.limits).text


def _usable_rules(linked: Linked, header: list[str]) -> LinkedRules:
    unusable, own = linked.unusable(), linked.own.values()
    for key in filter(unusable.__contains__, own):
        cause = next(iter(linked.problems(unusable[key]))).message
        header.append(f"Left out: {linked.rules[key].name}, because {cause}")
    return reached_from(
        linked.rules, [k for k in own if k not in unusable and not linked.is_defect(k)]
    )


def _annotated(rule: Rule[E]) -> Rule[E]:
    """The rule, with a comment on each part that Lark has no form for."""
    notes = list(rule.comments)
    for part in parts_of({"": rule}):
        if isinstance(part, Prose):
            notes.append(f" <{part.text}> is prose, and matches nothing.")
        elif isinstance(part, Counted):
            notes.append(_COUNTED)
    return replace(rule, comments=tuple(notes))
