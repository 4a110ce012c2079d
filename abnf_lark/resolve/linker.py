"""Builds the linked rules of a grammar: its own, and all that they reach in others."""

import sys
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate

from abnf_lark.errors import Diagnostic, Position, finding
from abnf_lark.model.analysis import field_names
from abnf_lark.model.characters import ALL_CODE_POINTS, LAST_CODE_POINT, intersection
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Expression,
    HttpList,
    Literal,
    Object,
    Prose,
    Reference,
    Repetition,
    alternatives,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import spread_back
from abnf_lark.model.rules import (
    Annotations,
    Definition,
    Fault,
    LinkedRule,
    Origin,
    Rule,
    helper_key,
)
from abnf_lark.model.traversal import (
    children,
    depth_of,
    first_place,
    fold,
    references,
    rewrite,
    walk,
    with_children,
)
from abnf_lark.read.prose import CHARACTER_NAMES, Difference, Times, ascii_in_words, prose_form
from abnf_lark.resolve.forms import Pending, settle, with_implied_white_space
from abnf_lark.resolve.library import core
from abnf_lark.resolve.namespace import Namespace, expand_list
from abnf_lark.resolve.scope import Part, Scope, Target

# Deeper parts move to helper rules, so that later stages can recurse on a body.
_DEEPEST = 16


class Linker:
    """Links rules: ask it for the key of each one that is wanted, and then call `link`."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.root = scope.root
        self.rules: dict[str, LinkedRule] = {}
        self.keys: dict[Target, str] = {}
        self.undefined: dict[str, list[tuple[Namespace, Reference]]] = {}
        self.broken: dict[str, Diagnostic] = {}
        self.operands: dict[tuple[Namespace, Prose], list[str]] = {}
        """The rules that each exception or counted field uses."""
        self.exceptions: dict[str, list[Pending]] = {}
        """By the key of the rule that has them."""
        self.doubts: dict[str, list[str]] = {}
        """For each rule, what it takes from a grammar that the text does not vouch for."""
        self.owners: dict[str, str] = {}
        """For each helper, the rule that it is a part of."""
        self.form_keys: list[str] = []
        """Those of the helpers that stand for exceptions."""
        self.set_aside: dict[str, Diagnostic] = {}
        """For each import that is read as prose, the mistake in its RFC."""
        self._importers: dict[Target, tuple[str, Position]] = {}
        """For each rule of a cited RFC that the user's rules use: the first of those, and where."""
        self._cited_uses: dict[str, list[str]] = {}
        """What each rule uses in so far as a cited RFC wrote it."""
        self._pending: list[Target] = []
        self._helpers: dict[str, LinkedRule] = {}
        self._spaced_helpers: list[str] = []
        """Parts of rules in which white space is implied."""
        self._forms: dict[str, Pending] = {}

    def key(self, target: Target) -> str:
        if target not in self.keys:
            is_own = target.home is self.root
            self.keys[target] = target.name if is_own else helper_key(target.name, len(self.keys))
            self._pending.append(target)
        return self.keys[target]

    def link(self) -> None:
        for target in self._pending:
            self._link(target)
        self._set_aside_mistakes()
        if self._forms:
            self.form_keys += self._forms
            self.broken |= settle(self.rules, self._forms, {*self.broken, *self.undefined})
        if self.root.implied_whitespace:
            keys = [self.keys[target] for target in self._pending if self._implies(target.home)]
            self.rules |= with_implied_white_space(self.rules, [*keys, *self._spaced_helpers])
        self._pending, self._forms, self._spaced_helpers = [], {}, []
        self._offer_malformed_forms()

    def _set_aside_mistakes(self) -> None:
        """An import that reaches a mistake becomes prose, so that inputs without it still parse."""
        cited = {target.home.source for target in self.keys if self.scope.is_cited(target.home)}
        causes = {key: error for key, error in self.broken.items() if error.source in cited}
        for key, uses in self.undefined.items():
            for home, use in (each for each in uses if each[0].source in cited):
                if not self.scope.lookup.source(home, use.name).reason:  # Else there is a remedy.
                    causes[key] = finding(
                        use.at, "error", "undefined", f"`{use.name}` is not defined"
                    )
        graph = {key: self._cited_uses.get(key, ()) for key in self.keys.values()}
        causes = spread_back(graph, causes)
        for target in self._pending:
            if target in self._importers and (key := self.keys[target]) in causes:
                self.set_aside[key] = causes[key]
                self.broken.pop(key, None)
                self.undefined.pop(key, None)
                self._link(target)

    def _as_prose(self, key: str, target: Target, home: Namespace) -> Prose:
        importer, at = self._importers[target]
        name, cause = self.scope.parts(target)[0].definition.name, self.set_aside[key]
        self.doubts[key] = [
            f"`{importer}` takes `{name}` from RFC {home.rfc}, which has a mistake "
            f"({cause.source}:{cause.line}: {cause.message}), so it matches nothing; "
            f"put `{name} = ...` in a file for --override (overrides=)"
        ]
        return Prose(name, at=at)

    def _offer_malformed_forms(self) -> None:
        """In a rule that uses a catch-all, each field may be malformed and still keep its name."""
        catch_alls = {key for key, rule in self.rules.items() if rule.notes.is_catch_all}
        for key, rule in list(self.rules.items()) if catch_alls else ():
            if not catch_alls.isdisjoint(rule.uses):
                body = rewrite(rule.body, partial(self._or_malformed, rule))
                self.rules[key] = rule.with_body(body)

    def _or_malformed(self, user: LinkedRule, part: Expression) -> Expression:
        if isinstance(part, Alternation):
            return choice(part.items)
        form = helper_key(part.name, "malformed") if isinstance(part, Reference) else ""
        is_new = form in self.rules and form not in user.uses
        return choice([part, Reference(form)]) if is_new else part

    def link_tolerant_rules(self) -> None:
        """Add the bundled grammars' tolerant files. They come last, so they move no other rule."""
        done = 0
        while done < len(self.keys):
            targets, done = list(self.keys)[done:], len(self.keys)
            for target in targets:
                key, parts = self.keys[target], self.scope.tolerant_parts(target)
                added = [self._alternative(key, part) for part in parts]
                rule = self.rules[key]
                self.rules[key] = rule.with_body(choice([rule.body, *added])) if added else rule
                self._add_helpers()
            self.link()

    def _implies(self, home: Namespace) -> bool:
        return home is self.root or any(p.code == "implied-whitespace" for p in home.diagnostics)

    def _link(self, target: Target) -> None:
        key = self.keys[target]
        # A rule that only imports its namesake takes that rule's body, so that trees have one node.
        *importers, source = self.scope.namesakes(target)
        self.key(source)
        parts = self.scope.parts(source)
        for importer in reversed(importers):
            self.key(importer)
            parts += self.scope.parts(importer)[1:]
        definitions = [part.definition for part in self.scope.parts(target)]
        if (first := definitions[0]).incremental:
            advice = self.scope.advice(target.home, first.name)
            message = f"`{first.name} =/` adds to a rule that is not defined with `=`{advice}"
            self.broken[key] = finding(first.at, "error", "no-base", message)
        own = [
            part.definition
            for part in (*self.scope.parts(target), *parts)
            if not self.scope.is_cited(part.home)
        ]
        if own:
            self._importers.setdefault(target, (own[0].name, own[0].at))
        inherited = self.scope.inherited(parts[0])
        body = choice(
            self._inherited(key, parts[0], part)
            if part in inherited
            else self._alternative(key, part)
            for part in self.scope.in_order(parts + inherited)
            if key not in self.set_aside or not self.scope.is_cited(part.home)
        )
        self._note_doubts(key, [*importers, source], parts)
        if key in self.set_aside:
            body = choice([self._as_prose(key, target, source.home), body])
        if target.home is self.root or self.scope.is_changed(target):
            origin = Origin.OWN
        else:
            origin = Origin.CORE if target.home is core() else Origin.IMPORTED
        comments = tuple(text for definition in definitions for text in definition.comment_texts)
        remarks, notes = tuple(_remarks(definitions)), self._notes(parts, definitions)
        self.rules[key] = Rule(first.name, body, origin, first.at, comments, remarks, notes)
        if notes.malformed and (names := field_names(parts[0].definition.body)):
            rest = self._link_node(key, parts[0], Reference(notes.malformed, at=first.at))
            shown_as = Annotations(node=self.rules[key].node_name, decoder=notes.decoder)
            self.rules[helper_key(key, "malformed")] = Rule(
                f"malformed-{first.name}", sequence([choice(names), rest]), origin, notes=shown_as
            )
        self._add_helpers()

    def _note_doubts(self, key: str, chain: list[Target], parts: list[Part]) -> None:
        """Those about the rule's own name, which it imports or extends."""
        importers = [self.scope.parts(target)[0] for target in chain[:-1]]
        uses = [(part, part.definition.body) for part in importers]
        uses += [
            (p, Reference(p.definition.name)) for p in parts[1:] if p.home is not parts[0].home
        ]
        doubts = (self.scope.doubt(part, node, chain[-1]) for part, node in uses)
        self.doubts.setdefault(key, []).extend(filter(None, doubts))

    def _inherited(self, key: str, narrowing: Part, added: Part) -> Expression:
        """What a user added to a rule, less what this narrower copy of the rule leaves out."""
        _, name = narrowing.definition.annotations.narrows or ("", "")
        body = self._alternative(key, added)
        left_out = self._link_node(key, narrowing, Reference(name or ""))
        form = Difference(body, (left_out,), NOTHING, is_informal=False, spares_nodes=True)
        helper = self._helper(key, added.definition, _operands(form))
        prose = Prose(f"{added.definition.name} except {name}", at=added.definition.at)
        self._forms[helper.name] = Pending(prose, form, key)
        return helper

    def _notes(self, parts: list[Part], own: list[Definition]) -> Annotations:
        """Those of the rule's base. An importer or an `=/` may give it another decoder."""
        home, base = parts[0]
        notes = base.annotations
        others = (d.annotations.decoder for d in (*(part.definition for part in parts[1:]), *own))
        decoders = [notes.decoder, *others]
        if notes.node and (target := self.scope.find(home, notes.node)):
            namesake = self.scope.parts(target)[0].definition
            notes = notes._replace(node=namesake.name)
            decoders.insert(0, namesake.annotations.decoder)
        if home.main:
            fault = notes.fault and notes.fault._replace(is_bundled=True)
            notes = notes._replace(fault=fault, is_hidden=not fault and not notes.node)
        return notes._replace(decoder=next((d for d in reversed(decoders) if d is not None), None))

    def _alternative(self, key: str, part: Part) -> Expression:
        """A definition's body. On an `=/`, `@defect` and `@obsolete` mark only what that adds."""
        body, (home, definition) = self._link_body(key, part), part
        if not definition.incremental:
            return body
        said = definition.annotations
        fault = (said.fault or Fault(""))._replace(is_bundled=True) if home.main else said.fault
        notes = Annotations(fault=fault, is_obsolete=said.is_obsolete)
        return self._helper(key, definition, body, notes) if any(notes) else body

    def _link_body(self, key: str, part: Part) -> Expression:
        home, definition = part
        if definition.error:
            self.broken[key] = definition.error
            return NOTHING

        def apart(node: Expression) -> Expression:
            helper = self._helper(key, definition, node)
            if self._implies(home):
                self._spaced_helpers.append(helper.name)
            return helper

        def obsolete(node: Expression) -> Expression:
            return self._helper(key, definition, node, Annotations(is_obsolete=True))

        def link(node: Expression, linked: list[tuple[Expression, int]]) -> tuple[Expression, int]:
            node = with_children(node, [child for child, _ in linked])
            depth = 1 + max((depth for _, depth in linked), default=0)
            if isinstance(node, HttpList):
                item = apart(node.item) if children(node.item) else node.item
                items = HttpList(item, node.min, node.max)
                node, depth = expand_list(items, home.lists, obsolete=obsolete), 8
            else:
                node = self._link_node(key, part, node)
            return (apart(node), 1) if depth > _DEEPEST else (node, depth)

        return fold(definition.body, link)[0]

    def _link_node(self, key: str, part: Part, node: Expression) -> Expression:
        if target := self.scope.meaning(part, node):
            if doubt := self.scope.doubt(part, node, target):
                self.doubts.setdefault(key, []).append(doubt)
            if self.scope.is_cited(part.home):
                self._cited_uses.setdefault(key, []).append(self.key(target))
            else:
                self._importers.setdefault(target, (part.definition.name, node.at))
            return Reference(self.key(target), at=node.at)
        match node:
            case Reference(name):
                is_tie = self.scope.lookup.source(part.home, name).is_tie
                if self.root.dialect.reads_objects and not is_tie:
                    return EMPTY if name == "empty" else Object(name, at=node.at)
                self.undefined.setdefault(key, []).append((part.home, node))
                return NOTHING
            case Prose(text):
                if form := self._linked_form(part, node):
                    helper = self._helper(key, part.definition, _operands(form))
                    self._forms[helper.name] = Pending(node, form, key)
                    if isinstance(form, Difference):
                        self.exceptions.setdefault(key, []).append(self._forms[helper.name])
                    self.operands[part.home, node] = [r.name for r in references(_operands(form))]
                    return helper
                if part.definition.body is node and part.home.is_document:
                    return ascii_in_words(text) or node
            case Repetition(item, least, most):
                # No input is longer than the machine word, so larger bounds mean the same.
                most = None if most is None or most >= sys.maxsize else most
                return repeat(item, min(least, sys.maxsize), most)
            case Literal(values) if not values or max(values) > LAST_CODE_POINT:
                return NOTHING if values else EMPTY
            case CharacterSet(ranges) if ranges[-1][1] > LAST_CODE_POINT:
                ranges = intersection(ranges, ALL_CODE_POINTS)
                return replace(node, ranges=ranges) if ranges else NOTHING
        return node

    def _linked_form(self, part: Part, prose: Prose) -> Difference | Times | None:
        """An exception or a counted field, if all its names are known."""
        form = prose_form(prose.text, part.home.dialect)
        unknown = []

        def link(node: Expression) -> Expression:
            if isinstance(node, HttpList):
                return expand_list(node, part.home.lists)
            if not isinstance(node, Reference):
                return self._link_node("", part, node)
            singular = node.name[:-1] if node.name[-1] in "sS" else node.name
            for name in (node.name, singular) if isinstance(form, Difference) else (node.name,):
                if target := self.scope.meaning(part, Reference(name)):
                    return Reference(self.key(target), at=prose.at)
                if name.lower() in CHARACTER_NAMES and isinstance(form, Difference):
                    return Literal((CHARACTER_NAMES[name.lower()],))
            unknown.append(node)
            return node

        if form is None or depth_of(_operands(form)) > _DEEPEST:
            return None
        if isinstance(form, Times):
            size = link(form.size)
            assert isinstance(size, Reference)
            form = Times(size, form.base, rewrite(form.item, link))
        else:
            operands = (form.item, form.included, *form.excluded)
            item, included, *excluded = (rewrite(operand, link) for operand in operands)
            form = Difference(item, tuple(excluded), included, form.is_informal)
        return None if unknown else form

    def _helper(
        self, key: str, owner: Definition, body: Expression, notes: Annotations | None = None
    ) -> Reference:
        helper = helper_key(key, "part", len(self.owners))
        self.owners[helper] = key
        rule = Rule(owner.name, body, Origin.HELPER, owner.at, notes=notes or Annotations())
        self._helpers[helper] = rule
        return Reference(helper, at=body.at)

    def _add_helpers(self) -> None:
        """Add the helpers just after their owner, which is where an export lists them."""
        self.rules |= self._helpers
        self._helpers = {}


def _operands(form: Difference | Times) -> Expression:
    if isinstance(form, Times):
        return Concatenation((form.size, form.item))
    return Concatenation((form.item, form.included, *form.excluded))


def _remarks(definitions: Iterable[Definition]) -> Iterator[tuple[Position, str]]:
    for definition in (each for each in definitions if each.comments):
        options = alternatives(definition.body)
        ends = list(accumulate(sum(not children(p) for p in walk(option)) for option in options))
        for text, after in definition.comments:
            yield first_place(options[min(bisect_left(ends, after), len(options) - 1)]), text
