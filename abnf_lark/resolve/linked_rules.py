"""A grammar's linked rules, and what can be asked about them."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from abnf_lark.errors import Diagnostic, GrammarError, finding, grammar_error
from abnf_lark.lower import lower
from abnf_lark.model.analysis import (
    first_values,
    object_names,
    parts_of,
    reached_from,
    uses,
    values_of,
    without_faults,
)
from abnf_lark.model.characters import WHITE_SPACE, intersection, is_subset, terminal_sets
from abnf_lark.model.expressions import (
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Prose,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import reachable, spread_back
from abnf_lark.model.rules import LinkedRule, LinkedRules, Origin
from abnf_lark.model.traversal import children, references
from abnf_lark.resolve.library import core
from abnf_lark.resolve.linker import Linker
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.resolve.scope import Part, Scope, Target
from abnf_lark.text.display import suggestion

_MOST_ENTRY_POINTS = 200
_DEEPEST_BLANK = 4


class Linked:
    """A grammar's rules by key. No call changes them.

    An unresolved reference is an error only for the starts that reach it.
    """

    def __init__(self, root: Namespace, wanted: Iterable[str] = ()) -> None:
        """A document is often used from a rule of one that it cites: those `wanted` are added."""
        self.root = root
        self.scope = scope = Scope(root)
        self._linker = linker = Linker(scope)
        self.own: dict[str, str] = {}
        for space in (root, *root.overrides):
            for name in space.entries:
                target = scope.find(root, name) or scope.find(space, name) or Target(space, name)
                self.own[name] = linker.key(target)
        self._by_name = dict(self.own)
        others = [*([] if root.dialect.reads_objects else [core()]), *scope.supplied]
        for name in (name for namespace in others for name in namespace.entries):
            if name not in self._by_name and (found := scope.find(root, name)):
                self._by_name[name] = linker.key(found)
        self._link()
        cited = dict.fromkeys(target.home for target in linker.keys if root.is_document)
        for name in filter(None, [*wanted, root.between, *root.tokens]):
            if not self.find(name) and len(homes := [h for h in cited if h.base(name)]) == 1:
                linker.key(Target(homes[0], homes[0].fold(name)))
                self._link()
        used = dict.fromkeys(target.home for target in linker.keys)
        folds = [Target(home, name) for home in used for name in home.folds]
        self._folds = {
            linker.key(fold): fold.home for fold in folds if not root.dialect.reads_objects
        }
        self._link()
        linker.link_tolerant_rules()
        self._link()
        self._targets = {key: target for target, key in linker.keys.items()}
        self.owners, self.set_aside = linker.owners, linker.set_aside
        self.tolerant_rules = linker.rules
        self.rules = without_faults(linker.rules)
        """The rules of strict mode, in which a `@defect` rule matches nothing."""

    def _link(self) -> None:
        self._linker.link()
        for target, key in self._linker.keys.items():
            self._by_name.setdefault(target.name, key)

    def including(self, *names: str | None) -> "Linked":
        """With any of these names that only a cited grammar has."""
        wanted = list(filter(None, names))
        if not self.root.is_document or all(map(self.find, wanted)):
            return self
        return Linked(self.root, wanted)

    def find(self, name: str) -> str | None:
        folded = (self.root.fold(name), *self.root.dialect.spellings(name))
        return next(filter(None, map(self._by_name.get, folded)), None)

    def key_of(self, name: str | None) -> str:
        """The rule that a user means by `name`; with none, the first."""
        if name is None:
            if not self.own:
                raise GrammarError(f"{self.root.source} has no rules")
            return next(iter(self.own.values()))
        if key := self.find(name):
            return key
        known = (self.rules[key].name for key in self._by_name.values())
        raise GrammarError(f"{self.root.source} has no rule `{name}`{suggestion(name, known)}")

    @property
    def spacing_keys(self) -> list[str]:
        """That of the rule between tokens, and those of the tokens."""
        return [self.key_of(name) for name in (self.root.between, *self.root.tokens) if name]

    def spaced(self, rules: LinkedRules, starts: Iterable[str]) -> dict[str, LinkedRule]:
        """What those starts reach, with what may stand between tokens written out."""
        if not self.root.between:
            return reached_from(rules, starts)
        from abnf_lark.resolve.between import with_between  # Few grammars need it.

        between, *tokens = self.spacing_keys
        rules = {**self.needed_by(between), **rules}
        names = {self.rules[key].name for key in tokens}  # A tree's shape may have copied them.
        tokens = [k for k, r in rules.items() if r.name in names and r.origin is not Origin.HELPER]
        forms = filter(rules.__contains__, self._linker.form_keys)
        return with_between(rules, starts, between, [*tokens, *forms])

    @cached_property
    def spare_white_space(self) -> tuple[str, Ranges] | None:
        """A rule for white space that no other uses: its name, and what it can start with."""
        used = {other for key, rule in self.rules.items() for other in rule.uses if other != key}

        def can_be_blank(part: Expression, depth: int = 0) -> bool:
            if isinstance(part, Reference):
                return depth < _DEEPEST_BLANK and can_be_blank(
                    self.rules[part.name].body, depth + 1
                )
            if isinstance(part, Literal | CharacterSet):
                sets = terminal_sets(part)
                return all(is_subset(ranges, WHITE_SPACE) for ranges in sets)
            items = children(part)
            if isinstance(part, Concatenation):
                items = tuple(i for i in items if not isinstance(i, Repetition) or i.min)
                return bool(items) and all(can_be_blank(item, depth) for item in items)
            return any(can_be_blank(item, depth) for item in items)

        def is_import(name: str) -> bool:
            entry = self.root.entries.get(name)
            return entry is not None and isinstance(entry.definitions[0].body, Prose)

        for name, key in [] if self.root.between else list(self.own.items())[1:]:
            rule = self.rules[key]
            is_spare = key not in used and not rule.notes.is_fold and not core().base(rule.name)
            is_spare = is_spare and not is_import(name)
            if is_spare and can_be_blank(rule.body):
                from abnf_lark.shaping import first_of_gap  # Few grammars get here.

                if values := first_of_gap(reached_from(self.rules, [key]), key):
                    return rule.name, values
        return None

    def is_defect(self, key: str) -> bool:
        fault = self.rules[key].notes.fault
        return fault is not None and not fault.is_suspect

    def main_rule(self) -> str | None:
        """The rule that reaches the most others, if the first is only a small part of it."""
        graph, own = uses(self.rules), list(self.own.values())
        used = {other for key in own for other in graph[key] if other != key}
        tops = [key for key in own if key not in used][:_MOST_ENTRY_POINTS]
        reach = {key: reachable([key], graph.__getitem__) for key in (own[0], *tops)}
        # One that holds the first rule is likelier, and counts double.
        main = max(reach, key=lambda key: len(reach[key]) * (1 + (own[0] in reach[key][1:])))
        first, whole = (len(set(own).intersection(reach[key])) for key in (own[0], main))
        is_part = 3 * first <= 2 * whole
        return self.rules[main].name if main != own[0] and is_part else None

    def written(self, key: str) -> list[Part]:
        """The definitions that a rule was made from; none for a helper."""
        return self.scope.parts(self._targets[key]) if key in self._targets else []

    def meaning(self, part: Part, node: Expression) -> str | None:
        """The key of the rule that a name or a prose value in a definition stands for."""
        return self._linker.keys.get(target) if (target := self.scope.meaning(part, node)) else None

    def mentions(self, part: Part, node: Expression) -> list[str]:
        """The keys of the rules that a name or a prose value in a definition uses."""
        if meant := self.meaning(part, node):
            return [meant]
        return self._linker.operands.get((part.home, node), []) if isinstance(node, Prose) else []

    def needed_by(self, start: str, *, tolerant: bool = False) -> dict[str, LinkedRule]:
        """The rules that `start` reaches. Raises if one of them has an unresolved reference."""
        rules = reached_from(self.tolerant_rules if tolerant else self.rules, [start])
        for key in rules:
            for problem in self.problems(key):
                raise grammar_error(problem)
        for problem in self.hidden_sizes(rules):
            raise grammar_error(problem)
        return rules

    def hidden_sizes(self, rules: LinkedRules) -> Iterator[Diagnostic]:
        """No rule inside an exception has matches of its own, so none can give a count."""
        exceptions = [each for key in rules for each in self._linker.exceptions.get(key, ())]
        parts = parts_of(rules) if exceptions else ()
        sizes = {part.size for part in parts if isinstance(part, Counted)}
        for prose, form, owner in exceptions if sizes else ():
            inside = reached_from(self.rules, [part.name for part in references(form.item)])
            for size in sorted(sizes & inside.keys()):
                message = (
                    f"<{prose.text}> hides the matches of `{self.rules[size].name}`, which gives a "
                    f"count; count by `{self.rules[owner].name}`, or another rule around it"
                )
                yield finding(prose.at, "error", "bad-form", message)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All that a rule or a node can be called."""
        rules = self.tolerant_rules.values()
        names = [name for rule in rules for name in (rule.name, rule.node_name)]
        return tuple(dict.fromkeys([*names, *object_names(self.tolerant_rules)]))

    def doubts(self, keys: Iterable[str]) -> list[str]:
        """What those rules rest on that was guessed or borrowed."""
        return list(dict.fromkeys(d for key in keys for d in self._linker.doubts.get(key, ())))

    def missed_changes(self, keys: Iterable[str]) -> list[str]:
        """Those of the rules that are narrower copies of a rule that a user has changed."""
        copies = (key for key in keys if key in self.rules and self.rules[key].notes.narrows)
        return [key for key in copies if self.scope.is_missed_by(self.written(key)[0])]

    def unusable(self) -> dict[str, str]:
        """For each rule that reaches an unresolved reference, the key of a rule that has one."""
        causes = {key: key for key in (*self._linker.broken, *self._linker.undefined)}
        return spread_back(uses(self.rules), causes)

    def under_check(self, start: str | None) -> tuple[dict[str, LinkedRule], set[str]]:
        """The rules that a check reaches, and the keys of those that are usable and its own."""
        own, unusable = set(self.own.values()), self.unusable()
        reached = reached_from(self.rules, [self.key_of(start)] if start else own)
        return reached, {k for k in reached if k not in unusable and self.owners.get(k, k) in own}

    def problems(self, key: str) -> Iterable[Diagnostic]:
        """The unresolved references of one rule."""
        if key in self._linker.broken:
            yield self._linker.broken[key]
        for home, reference in self._linker.undefined.get(key, ()):
            message = f"`{reference.name}` is not defined{self.scope.advice(home, reference.name)}"
            yield finding(reference.at, "error", "undefined", message)

    def folds_for(self, start: str) -> list[str]:
        """The `@fold` rules that apply. Another grammar's do where its lines are read."""
        reached = reached_from(self.rules, [start]) if self._folds else {}

        def applies(fold: str, home: Namespace) -> bool:
            own = [
                key for key in reached if key in self._targets and self._targets[key].home is home
            ]
            if home in (self.root, *self.root.overrides) or start in own:
                return True
            first_of = first_values(lower(reached_from(self.rules, [fold]), fold).rules)
            first = first_of(Reference(fold))
            return bool(intersection(first, values_of(reached_from(self.rules, own))))

        return [fold for fold, home in self._folds.items() if applies(fold, home)]
