"""Says where each name that a grammar does not define comes from, and why."""

from collections.abc import Iterator

from abnf_lark.errors import Diagnostic, finding
from abnf_lark.model.expressions import Prose, Reference
from abnf_lark.model.traversal import walk
from abnf_lark.resolve.library import core
from abnf_lark.resolve.linked_rules import Linked


def imported_names(linked: Linked) -> Iterator[Diagnostic]:
    root, scope, seen = linked.root, linked.scope, set()
    for rule in root.definitions():
        extended = [Reference(rule.name, at=rule.at)] if rule.incremental else []
        for part in (*extended, *walk(rule.body)):
            if isinstance(part, Reference):
                name, target = part.name, scope.find(root, part.name)
            elif isinstance(part, Prose):
                name, target = rule.name, scope.find_prose(root, part, rule)
            else:
                continue
            if target and target.home not in (root, core()) and (name.lower(), target) not in seen:
                seen.add((name.lower(), target))
                home = f"RFC {target.home.rfc}" if target.home.rfc else target.home.source
                if isinstance(part, Reference):
                    reason = scope.reason(root, name, target)
                elif target.home.rfc == root.rfc:
                    reason = "the bundled grammar spells its prose out"
                else:
                    reason = "its prose says so"
                yield finding(part.at, "warning", "imported", f"`{name}` is from {home}: {reason}")
