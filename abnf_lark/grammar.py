"""`Grammar`: rules from text, a file, a document or the bundled collection."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self, TypeAlias

from abnf_lark.emit.exports import fused_lark, plain_lark
from abnf_lark.emit.names import Names, safe_name
from abnf_lark.errors import GrammarError, GrammarWarning, grammar_error
from abnf_lark.limits import Limits
from abnf_lark.load import Options, read_file, read_source
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.expressions import Prose, walk
from abnf_lark.model.rules import Dialect, Origin
from abnf_lark.parse.engine import Recipe
from abnf_lark.parser import Key, Parser
from abnf_lark.read.reading import Reading
from abnf_lark.resolve import library
from abnf_lark.resolve.link import Linked
from abnf_lark.resolve.lists import ListForm
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.text import printable

FilePath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = "Grammar | FilePath"
"""A grammar, the name of a bundled one, or the path of a grammar file or a document."""


class Grammar:
    """A set of rules. It never changes, and sees no other grammar's rules unless it imports them.

    `imports` supplies the grammars in which to look for names that this one does not define.
    `lists` says whether HTTP's `#` lists are read for a recipient or for a sender.
    """

    def __init__(
        self,
        text: str,
        dialect: Dialect = "abnf",
        lenient: bool = False,
        *,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        limits: Limits | None = None,
    ) -> None:
        options = Options(dialect, lenient, lists, limits or Limits())
        self._assemble([read_source(text, "<grammar>", options)], imports, options)

    @classmethod
    def open(
        cls,
        *paths: FilePath,
        dialect: Dialect | None = None,
        lenient: bool = False,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        limits: Limits | None = None,
    ) -> Self:
        """One grammar from files or documents. With no `dialect`, the content tells it."""
        if not paths:
            raise TypeError("Grammar.open needs at least one path")
        options = Options(dialect, lenient, lists, limits or Limits())
        readings = [read_file(Path(paths[0]), options)]
        options = replace(options, dialect=readings[0].dialect)
        readings += (read_file(Path(path), options) for path in paths[1:])
        return cls.__new__(cls)._assemble(readings, imports, options)

    @classmethod
    def bundled(
        cls, name: str, *, lists: ListForm = "recipient", limits: Limits | None = None
    ) -> Self:
        """A grammar that comes with the package, such as `rfc3986`."""
        options = Options(None, False, lists, limits or Limits())
        return cls._of(library.bundled(name.lower(), options.lists), options.limits)

    @property
    def dialect(self) -> Dialect:
        return self._namespace.dialect

    @property
    def rule_names(self) -> list[str]:
        """Its own rules, as written, in order."""
        spaces = (self._namespace, *self._namespace.overrides)
        names: dict[str, str] = {}
        for folded, entry in (pair for space in spaces for pair in space.entries.items()):
            names.setdefault(folded, entry.name)
        return list(names.values())

    def parser(
        self,
        start: str | None = None,
        keep: Iterable[str] | None = None,
        optimize: bool = True,
        *,
        key: Key | None = None,
        any_order: bool = False,
        limits: Limits | None = None,
    ) -> Parser:
        """A parser for one rule; by default the first. With `keep`, only those rules make nodes.

        For RBNF, `key` gives the name of an input object, and `any_order` lets elements move.
        """
        if (key or any_order) and self.dialect != "rbnf":
            raise ValueError("key= and any_order= are for RBNF grammars")
        linked = self._linked
        start_key = linked.key_of(start)
        rules = linked.needed_by(start_key)
        if keep is None:
            shown = [k for k, rule in rules.items() if rule.origin in (Origin.OWN, Origin.IMPORTED)]
        else:
            wanted = [keep] if isinstance(keep, str) else keep
            names = {
                self._namespace.fold(linked.rules[linked.key_of(name)].name) for name in wanted
            }
            shown = [
                k
                for k, rule in rules.items()
                if rule.origin is not Origin.HELPER and self._namespace.fold(rule.name) in names
            ]
        prose = [
            part for rule in rules.values() for part in walk(rule.body) if isinstance(part, Prose)
        ]
        described = tuple(f"<{part.text}> ({part.at})" for part in prose)
        if described:
            message = f"`{rules[start_key].name}` can reach prose, which matches nothing"
            warnings.warn(
                printable(f"{message}: {', '.join(described)}"), GrammarWarning, stacklevel=2
            )
        recipe = Recipe(
            rules,
            start_key,
            {k: self._node_data[k] for k in shown},
            self._node_data[start_key],
            self.dialect,
            optimize,
            any_order,
            limits or self._limits,
            described,
        )
        return Parser(recipe, key)

    def to_lark(self, start: str | None = None, *, optimize: bool = False) -> str:
        """Source that stock Lark loads. `optimize` fuses terminals, for the start rule only."""
        linked = self._linked
        start_key = linked.key_of(start)
        needed = linked.needed_by(start_key)
        name = Path(self._namespace.source).name
        header = [f"Translated from {name} by abnf-lark, for Lark's default parser, Earley."]
        header += (line.strip() for reading in self._namespace.readings for line in reading.preface)
        if optimize and self.dialect == "abnf":
            return fused_lark(needed, start_key, self._limits, header)
        unusable = linked.unusable()
        for key in linked.own.values():
            if key in unusable:
                cause = next(iter(linked.problems(unusable[key]))).message
                header.append(f"Left out: {linked.rules[key].name}, because {cause}")
        usable = [start_key, *(key for key in linked.own.values() if key not in unusable)]
        return plain_lark(reached_from(linked.rules, usable), start_key, self._limits, header)

    def __repr__(self) -> str:
        return f"<Grammar {self._namespace.source}: {len(self.rule_names)} rules>"

    @classmethod
    def _of(cls, namespace: Namespace, limits: Limits) -> Self:
        grammar = cls.__new__(cls)
        grammar._namespace, grammar._limits = namespace, limits
        return grammar

    def _assemble(
        self, readings: Sequence[Reading], imports: Iterable[Source], options: Options
    ) -> Self:
        options = replace(options, dialect=readings[0].dialect)
        sources = [imports] if isinstance(imports, str) else imports
        supplied = [_namespace_of(source, options) for source in sources]
        self._namespace = Namespace(readings, supplied, options.lists)
        self._limits = options.limits
        _announce(self._namespace)
        return self

    @cached_property
    def _linked(self) -> Linked:
        return Linked(self._namespace)

    @cached_property
    def _node_data(self) -> dict[str, str]:
        if self.dialect == "rbnf":  # Different names can have one safe form.
            return Names().for_rules(self._linked.rules)
        return {key: safe_name(rule.name) for key, rule in self._linked.rules.items()}


def _namespace_of(source: Source, options: Options) -> Namespace:
    if isinstance(source, Grammar):
        namespace = source._namespace
    elif isinstance(source, str) and library.is_bundled_name(source):
        namespace = library.bundled(source.lower(), options.lists)
    else:
        namespace = Namespace([read_file(Path(source), options)], lists=options.lists)
        _announce(namespace)
    if namespace.dialect != options.dialect:
        raise GrammarError(f"{namespace.source} is {namespace.dialect.upper()}, unlike the grammar")
    return namespace


def _announce(namespace: Namespace) -> None:
    """Raise the first error of a grammar file; warn of what was forgiven or could not be read."""
    documents = {reading.source for reading in namespace.readings if reading.is_document}
    for problem in sorted(namespace.diagnostics, key=lambda problem: problem.line):
        if problem.severity == "error" and problem.source not in documents:
            raise grammar_error(problem)
    for problem in namespace.diagnostics:
        warnings.warn(str(problem), GrammarWarning, stacklevel=4)
