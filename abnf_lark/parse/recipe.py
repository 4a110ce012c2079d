"""All that defines a parser, taken from a linked grammar. This is what is pickled."""

from collections.abc import Iterable
from dataclasses import dataclass

from abnf_lark.emit.names import Names, safe_name
from abnf_lark.limits import Limits
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Prose, walk
from abnf_lark.model.rules import Origin, Rule
from abnf_lark.resolve.link import Linked


@dataclass(frozen=True)
class Recipe:
    rules: dict[str, Rule]
    start: str
    visible: dict[str, str]
    """The `.data` of each rule that makes a node."""
    root_data: str
    dialect: Dialect
    limits: Limits
    prose: tuple[Prose, ...]
    """The prose that the start rule can reach."""
    optimize: bool = True
    any_order: bool = False


def make_recipe(
    linked: Linked, start: str | None, keep: Iterable[str] | None, limits: Limits
) -> Recipe:
    start_key = linked.key_of(start)
    rules = linked.needed_by(start_key)
    if keep is None:
        shown = [key for key, rule in rules.items() if rule.origin in (Origin.OWN, Origin.IMPORTED)]
    else:
        fold = linked.root.fold
        wanted = [keep] if isinstance(keep, str) else keep
        names = {fold(linked.rules[linked.key_of(name)].name) for name in wanted}
        shown = [
            key
            for key, rule in rules.items()
            if rule.origin is not Origin.HELPER and fold(rule.name) in names
        ]
    if linked.root.dialect.reads_objects:  # Different names can have one safe form.
        data = Names().for_rules(linked.rules)
    else:
        data = {key: safe_name(rule.name) for key, rule in rules.items()}
    parts = (part for rule in rules.values() for part in walk(rule.body))
    return Recipe(
        rules,
        start_key,
        {key: data[key] for key in shown},
        data[start_key],
        linked.root.dialect,
        limits,
        tuple(part for part in parts if isinstance(part, Prose)),
    )
