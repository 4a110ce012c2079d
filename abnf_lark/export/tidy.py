"""A grammar as a file that means the same outside the document that it sat in."""

import re
from dataclasses import replace
from functools import partial
from operator import itemgetter

from abnf_lark.errors import GrammarError
from abnf_lark.model.analysis import holds
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Counted,
    Expression,
    Literal,
    Prose,
    Reference,
    choice,
)
from abnf_lark.model.rules import Definition, Dialect, Origin
from abnf_lark.model.traversal import references, rewrite
from abnf_lark.notation.lark import Names
from abnf_lark.notation.printer import WIDTH, print_grammar
from abnf_lark.read.prose import ascii_in_words
from abnf_lark.read.reading import NAMES_NOTE
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.dialects import ABNF
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.resolve.scope import Part

_TAG = re.compile(r"\[([^\[\]\s]+)\]")


def printed(linked: Linked, dialect: Dialect) -> str:
    namespace = linked.root
    if dialect != namespace.dialect:
        raise GrammarError(
            f"{namespace.source} is {namespace.dialect.title}, which {dialect.title} "
            "cannot express: ABNF describes characters, and RBNF objects"
        )
    preface = [line for reading in namespace.readings for line in reading.preface]
    if namespace.between:
        return print_grammar(_spaced_definitions(linked), dialect, preface, [])
    postscript = [line for reading in namespace.readings for line in reading.postscript]
    # A comment that stood apart from the rules may still say where a name comes from.
    asides = dict.fromkeys(line for reading in namespace.readings for line in reading.asides)
    postscript += (line for line in asides if cited_rfcs(line, namespace.citations))
    preface += _citation_notes(namespace, postscript)
    definitions = _definitions(namespace)
    if namespace.is_document:
        definitions, sources = _without_context(definitions, linked)
        preface += _source_notes(sources, dialect)
        names = [*sources, *(d.name for d in definitions)]
        names += (each.name for d in definitions for each in references(d.body))
        if dialect is ABNF and any("_" in n or namespace.fold(n) != n.lower() for n in names):
            preface.append(NAMES_NOTE)
    return print_grammar(definitions, dialect, preface, postscript)


def _without_context(
    definitions: list[Definition], linked: Linked
) -> tuple[list[Definition], dict[str, int]]:
    """With what each prose value means in the document, and the RFC of each imported name."""
    root, scope = linked.root, linked.scope
    sources: dict[str, int] = {}

    def note(name: str) -> None:
        target = scope.find(root, name)
        if target and target.home.rfc and target.home is not root:
            sources.setdefault(name, target.home.rfc)

    def explicit(owner: Definition, part: Expression) -> Expression:
        if isinstance(part, Reference):
            note(part.name)
        if not isinstance(part, Prose):
            return part
        if not (target := scope.find_prose(root, part, owner)):
            for key in linked.mentions(Part(root, owner), part):
                note(linked.rules[key].name)
            in_words = ascii_in_words(part.text) if part is owner.body else None
            if isinstance(in_words, CharacterSet):
                return choice(CharacterSet((span,)) for span in in_words.ranges)
            return in_words or part
        if (
            not target.home.rfc
            or target.home is root
            or target.home.rfc in cited_rfcs(part.text, root.citations)
        ):
            return part
        return Prose(f"{target.home.entries[target.name].name}, see RFC {target.home.rfc}")

    for extended in (each for each in definitions if each.incremental):
        note(extended.name)
    return [replace(d, body=rewrite(d.body, partial(explicit, d))) for d in definitions], sources


def _source_notes(sources: dict[str, int], dialect: Dialect) -> list[str]:
    notes: list[str] = []
    for name, rfc in sorted(sources.items(), key=itemgetter(1)):
        opening, spelt = f" From RFC {rfc}: ", dialect.notation.name.format(name)
        if notes and notes[-1].startswith(opening) and len(f";{notes[-1]}, {spelt}") <= WIDTH:
            notes[-1] += f", {spelt}"
        else:
            notes.append(opening + spelt)
    return notes


def _definitions(namespace: Namespace) -> list[Definition]:
    """The definitions in force."""
    by_name: dict[str, list[Definition]] = {}
    for space in (namespace, *namespace.overrides):
        for name, entry in space.entries.items():
            earlier = [] if entry.base else by_name.get(name, [])
            by_name[name] = earlier + entry.definitions
            if space in namespace.extensions and entry.increments:
                rest = [entry.base] if entry.base else earlier
                has_base = any(not definition.incremental for definition in rest)
                by_name[name] = [
                    replace(definition, incremental=bool(index) or not has_base)
                    for index, definition in enumerate([*entry.increments, *rest])
                ]
    return [definition for definitions in by_name.values() for definition in definitions]


def _spaced_definitions(linked: Linked) -> list[Definition]:
    """With the white space between tokens written out. A rule's copies share its node."""
    rules = linked.spaced(linked.needed_by(start := linked.key_of(None)), [start])
    if linked.folds_for(start) or holds(rules, Counted):
        raise GrammarError("ABNF with folds or counted fields cannot be written with --between")
    pool, names = Names(), {}
    for key, rule in sorted(rules.items(), key=lambda pair: pair[0] not in linked.rules):
        name = pool.claim(rule.name.lower()).replace("_", "-")
        names[key] = rule.name if name == rule.name.lower() else name

    def as_written(part: Expression) -> Expression:
        if part in (EMPTY, NOTHING):
            return Literal(()) if part == EMPTY else Prose("nothing")
        return Reference(names[part.name]) if isinstance(part, Reference) else part

    definitions = []
    for key, rule in rules.items():
        if rule.origin is not Origin.CORE or key not in linked.rules:
            notes = [] if names[key] == rule.node_name else [f" @node {rule.node_name}"]
            heading = tuple(notes if rule.makes_node else [" @hidden"])
            body = rewrite(rule.body, as_written)
            definitions.append(Definition(names[key], body, heading=heading))
    return definitions


def _citation_notes(namespace: Namespace, comments: list[str]) -> list[str]:
    """Comments that say which RFC each tag in the rules stands for, as the references did."""
    lines = (line.text for d in namespace.definitions() for line in d.lines)
    headings = (text for d in namespace.definitions() for text in d.heading)
    tags = dict.fromkeys(_TAG.findall("\n".join([*lines, *headings, *comments])))
    documents = (reading for reading in namespace.readings if reading.is_document)
    cited = {tag: rfc for reading in documents for tag, rfc in reading.citations.items()}
    unclear = (tag for tag in tags if not tag.upper().startswith("RFC"))
    return [f" [{tag}] is RFC {rfc}" for tag in unclear for rfc in cited.get(tag.upper(), ())]
