"""A grammar as a file that means the same outside the document that it sat in."""

import re
from dataclasses import replace

from abnf_lark.errors import GrammarError
from abnf_lark.model.algebra import EMPTY, NOTHING
from abnf_lark.model.analysis import holds
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Counted, Expression, Literal, Prose, Reference
from abnf_lark.model.rules import Definition, Origin
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.names import Names
from abnf_lark.notation.printer import print_grammar
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import Namespace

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
    return print_grammar(_definitions(namespace), dialect, preface, postscript)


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
