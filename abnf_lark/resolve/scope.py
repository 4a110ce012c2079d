"""Which rule a name means. Each grammar has its own names; imports lead from one to another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from abnf_lark.model.expressions import Expression, Prose, Reference, Repetition
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import Definition
from abnf_lark.read.prose import prose_form
from abnf_lark.resolve.citations import ABNF_RFCS, SOURCE_NOTE, cited_rfcs, read_import
from abnf_lark.resolve.library import bundled_homes, bundled_rfc, core
from abnf_lark.resolve.lookup import Lookup, uses
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.text.display import listing, suggestion


class Target(NamedTuple):
    """A rule, as the grammar that it is at home in and its folded name."""

    home: Namespace
    name: str


class Part(NamedTuple):
    """A definition, and the grammar whose names it uses."""

    home: Namespace
    definition: Definition


class Scope:
    """Name lookup for one root grammar. What it extends or replaces changes nowhere else."""

    def __init__(self, root: Namespace) -> None:
        self.root = root
        self.supplied = reachable([root], lambda namespace: namespace.supplied)[1:]
        self.lookup = Lookup(root, self.supplied)
        self._replaced: dict[Target, Part] = {}
        self._added: dict[Target, list[Part]] = {}
        self._shares_names = root.dialect.shares_names
        if self._shares_names:
            self.supplied = self._with_imports(root)[:0:-1]
        for namespace in (*self.supplied, root):
            self._note_changes(namespace, replacing=False)
        for namespace in (*self.supplied, root):
            for override in namespace.overrides:
                self._note_changes(override, replacing=True)

    def find(self, home: Namespace, name: str) -> Target | None:
        """The rule that `name` means inside `home`."""
        if home.main and not home.base(name):
            return self.find(home.main, name)
        target = self._base(home, name)
        if target and self._extends_privately(home, name):
            return Target(home, home.fold(name))
        return target

    def meaning(self, part: Part, node: Expression) -> Target | None:
        """The rule that a name or a prose value in a definition stands for."""
        if isinstance(node, Prose):
            return self.find_prose(part.home, node, part.definition)
        if not isinstance(node, Reference):
            return None
        baseless = Target(part.home, part.home.fold(node.name))
        is_extended = baseless.name in part.home.entries
        return self.find(part.home, node.name) or (baseless if is_extended else None)

    def advice(self, home: Namespace, name: str) -> str:
        """A clause on where a name that is not defined might be found."""
        if (found := self.lookup.source(home, name)).reason:
            return f"; {found.reason}{'' if found.is_tie else self._own_definition(home, name)}"
        advice = ""
        if homes := bundled_homes(name):
            have, pick = ("has", homes[0]) if len(homes) == 1 else ("have", "NAME")
            names = listing(homes, "and")
            advice = f"; the bundled {names} {have} it: pass --with {pick} (imports=)"
        known = (e.name for space in (home, core()) for e in space.entries.values() if e.base)
        return advice + self._own_definition(home, name) + suggestion(name, known)

    def _own_definition(self, home: Namespace, name: str) -> str:
        """A document often describes a name in words, from which a user can write its rule."""
        if not home.is_document:
            return ""
        at = self.lookup.finder(home).first_mention(name)
        said = f"; line {at.line} speaks of it" if at else ""
        return f"{said}; to supply it, put `{name} = ...` in a file for --with (imports=)"

    def _base(self, home: Namespace, name: str) -> Target | None:
        place = next((place for place in self._places(home, name) if place.base(name)), None)
        return Target(place, place.fold(name)) if place else None

    def _extends_privately(self, home: Namespace, name: str) -> bool:
        """A cited RFC's `=/` holds for its own rules, and changes nothing for the root's."""
        entry = home.entries.get(home.fold(name))
        if not entry or entry.base:
            return False
        return all(home not in (owner, *owner.overrides) for owner in (self.root, *self.supplied))

    def reason(self, home: Namespace, name: str, target: Target) -> str:
        """Why a name means that rule of another grammar."""
        if target.home in self.supplied:
            return "it was supplied"
        if target.home in self._cited(home, self._cited_in_comments(home, name)):
            return "a comment cites it"
        return self.lookup.source(home, name).reason

    def find_prose(self, home: Namespace, prose: Prose, owner: Definition) -> Target | None:
        """The rule that a prose value names or imports, in the definition `owner`."""
        is_whole_body = owner.body is prose
        text = prose.text.strip()
        if home.fold(text) != home.fold(owner.name) or not is_whole_body:
            # A word of prose is too weak a hint to be looked for in other RFCs.
            for place in self._stated_places(home, text):
                if place.base(text):
                    return Target(place, place.fold(text))
        elif target := self._import(home, text, self._cited_in_comments(home, text)):
            return target
        wanted = read_import(text, home.citations)
        target = None
        if wanted and (wanted.name or is_whole_body):
            # A description is too weak a hint to be looked up in a grammar that it does not cite.
            name = wanted.name or owner.name
            target = self._import(home, name, wanted.rfcs, only_cited=wanted.is_description)
        return target or (self._corrected(home, owner, text) if is_whole_body else None)

    def _corrected(self, home: Namespace, owner: Definition, prose: str) -> Target | None:
        """What the bundled grammar of the same RFC has, where the text has only a description."""
        if not home.is_document or not home.rfc:
            return None
        bundled = bundled_rfc(home.rfc, home.dialect, self.root.lists)
        if not bundled or not (rule := bundled.base(owner.name)) or isinstance(rule.body, Prose):
            return None
        # An exception is read as it stands, unless its author forgot to repeat it.
        if prose_form(prose, home.dialect) and not isinstance(rule.body, Repetition):
            return None
        return Target(bundled, bundled.fold(owner.name))

    def parts(self, target: Target) -> list[Part]:
        """The definitions whose bodies are a rule's alternatives."""
        if target in self._replaced:
            own = [self._replaced[target]]
        else:
            own = [Part(target.home, d) for d in target.home.entries[target.name].definitions]
            if self._extends_privately(*target) and (base := self._base(*target)):
                own = self.parts(base) + own
        return own + self._added.get(target, [])

    def original(self, part: Part) -> Target | None:
        """The rule that a definition is a narrower copy of."""
        narrows = part.definition.annotations.narrows
        target = self.find(part.home, narrows[0]) if narrows else None
        return target and self.namesakes(target)[-1]

    def inherited(self, part: Part) -> list[Part]:
        """What users added to the original of a narrower copy that says what it leaves out."""
        original, narrows = self.original(part), part.definition.annotations.narrows
        return self._added.get(original, []) if original and narrows and narrows[1] else []

    def is_missed_by(self, part: Part) -> bool:
        """Whether users changed the original of a narrower copy in a way that the copy lacks."""
        original = self.original(part)
        return original in self._replaced or (original in self._added and not self.inherited(part))

    def doubt(self, part: Part, node: Expression, target: Target) -> str:
        """Why a name or a prose value may not mean what it was taken to, if it may not."""
        home, rfc = part.home, target.home.rfc
        if isinstance(node, Prose) and home.is_document and rfc and rfc == home.rfc:
            borrowed = f"`{part.definition.name}` is borrowed from the bundled rfc{rfc}"
            return "" if target.home.is_document else f"{borrowed}, as the text only describes it"
        if isinstance(node, Reference) and self.lookup.is_guess(home, node.name):
            guess = f"`{node.name}` is taken from RFC {rfc} by a guess from the reference list"
            return f"{guess}; choose its source with --with (imports=)"
        return ""

    def tolerant_parts(self, target: Target) -> list[Part]:
        """What the bundled grammars' tolerant files add to a rule with `=/`."""
        files = (each.home.tolerant for each in reversed(self.namesakes(target)))
        entries = ((file, file.entries.get(target.name)) for file in files if file)
        return [Part(file, d) for file, entry in entries if entry for d in entry.increments]

    def in_order(self, parts: list[Part]) -> list[Part]:
        """By preference: what an extension adds comes first, the latest one's before all."""
        extensions = [e for space in (*self.supplied, self.root) for e in space.extensions]
        ranks = {extension: -rank for rank, extension in enumerate(extensions, 1)}
        return sorted(parts, key=lambda p: ranks.get(p.home, 0) if p.definition.incremental else 0)

    def namesakes(self, target: Target) -> list[Target]:
        """The rule, and those that it only imports: `host = <host, see RFC 3986>`."""
        chain = [target]
        while isinstance((first := self.parts(chain[-1])[0]).definition.body, Prose):
            source = self.find_prose(first.home, first.definition.body, first.definition)
            if source is None or source.name != target.name or source in chain:
                break
            chain.append(source)
        return chain

    def is_cited(self, home: Namespace) -> bool:
        """Whether it is an RFC that was looked up, so that its text is not the user's to mend."""
        is_given = home in (self.root, *self.supplied, *self.root.overrides)
        return home.is_document and bool(home.rfc) and not is_given

    def is_changed(self, target: Target) -> bool:
        return target in self._added or target in self._replaced

    def _places(self, home: Namespace, name: str) -> Iterator[Namespace]:
        yield from self._stated_places(home, name)
        if source := self.lookup.source(home, name).source:
            yield source

    def _stated_places(self, home: Namespace, name: str) -> Iterator[Namespace]:
        if self._shares_names:  # One set of names, in which later RFCs replace constructs.
            yield from (*reversed(self.root.overrides), self.root, *reversed(self.supplied))
            yield from self._with_imports(home)
            return
        yield home
        is_override = any(home in owner.overrides for owner in (self.root, *self.supplied))
        if is_override:
            yield self.root
        yield core()
        yield from self._cited(home, self._cited_in_comments(home, name))
        yield from (namespace for namespace in self.supplied if namespace is not home)
        yield from self.root.overrides
        if is_override:
            yield from self._imported_grammars()

    def _import(
        self, home: Namespace, name: str, rfcs: Sequence[int], *, only_cited: bool = False
    ) -> Target | None:
        cited: list[Namespace] = []

        def places() -> Iterator[Namespace]:
            if any(rfc in ABNF_RFCS for rfc in rfcs):
                yield core()
            cited.extend(self._cited(home, rfcs))
            yield from [*cited, core()] if cited else []
            yield from [] if only_cited else self.supplied
            cited.extend(filter(None, (self.lookup.rfc(n) for n in rfcs if n not in ABNF_RFCS)))
            yield from [*cited, core()] if cited else []

        for place in places():
            if home.main and place.tolerant and place.tolerant.base(name):
                return Target(place.tolerant, place.fold(name))
            if place is not home and place.base(name):
                return Target(place, place.fold(name))
        others = (place for place in cited if place is not home and uses(place, name))
        passed_on = (self._base(place, name) for place in others)
        return next((target for target in passed_on if target and target.home is not home), None)

    def _cited(self, home: Namespace, rfcs: Sequence[int]) -> Iterator[Namespace]:
        """The grammars of these RFCs, where they are supplied or bundled."""
        for rfc in rfcs:
            if (found := self.lookup.built_in(rfc)) and found is not home:
                yield found

    def _cited_in_comments(self, home: Namespace, name: str) -> list[int]:
        return self.lookup.finder(home).in_comments(name)

    def _imported_grammars(self) -> list[Namespace]:
        """Those that the root's prose imports from, directly or not."""

        def sources(home: Namespace) -> Iterator[Namespace]:
            for owner in home.definitions():
                body = owner.body
                if isinstance(body, Prose) and (target := self.find_prose(home, body, owner)):
                    yield target.home

        return reachable([self.root], sources)

    def _with_imports(self, home: Namespace) -> list[Namespace]:
        """An RBNF grammar, and then those that it leans on, the latest RFC first."""

        def leaned_on(namespace: Namespace) -> list[Namespace]:
            prefaces = (line for reading in namespace.readings for line in reading.preface)
            lines = [
                line
                for line in prefaces
                if "import" in line.lower() and not SOURCE_NOTE.match(line)
            ]
            return [*namespace.supplied, *self._cited(namespace, cited_rfcs(" ".join(lines), {}))]

        others = reachable([home], leaned_on)[1:]
        return [home, *sorted(others, key=lambda other: other.rfc or float("inf"))[::-1]]

    def _only_imports(self, part: Part, target: Target) -> bool:
        """Such a definition changes nothing: to replace the rule with it would make a loop."""
        body = part.definition.body
        source = isinstance(body, Prose) and self.meaning(part, body)
        return bool(source and self.namesakes(source)[-1] == target)

    def _note_changes(self, namespace: Namespace, *, replacing: bool) -> None:
        """Record what a grammar does to rules that are at home elsewhere."""
        if self._shares_names:
            return
        for name, entry in namespace.entries.items():
            if entry.base and not replacing:
                continue
            places = (each for each in self._places(namespace, entry.name) if each is not namespace)
            home = next((place for place in places if place.base(name)), None)
            if home is None:
                continue
            target = self.namesakes(Target(home, home.fold(name)))[-1]
            if entry.base and not self._only_imports(Part(namespace, entry.base), target):
                self._replaced[target] = Part(namespace, entry.base)
                self._added.pop(target, None)
            for increment in entry.increments:
                self._added.setdefault(target, []).append(Part(namespace, increment))
