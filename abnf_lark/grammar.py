"""`Grammar`: rules from text, a file, a document or the bundled collection.

Here and in `parser.py`, what only one method needs is imported there: start-up time counts.
"""

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self, TypeAlias, get_args

from abnf_lark.codes import CODES
from abnf_lark.dialects import ABNF, RBNF, dialect_named
from abnf_lark.errors import Diagnostic, GrammarWarning
from abnf_lark.limits import Limits
from abnf_lark.load import (
    FilePath,
    Options,
    assemble,
    read_files,
    read_rfc,
    read_source,
    refuse_errors,
    vetted,
)
from abnf_lark.model.dialect import DialectName
from abnf_lark.parser import Parser
from abnf_lark.passes.objects import object_names
from abnf_lark.resolve import library
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.link import Linked
from abnf_lark.resolve.lists import ListForm
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.results.inputs import Key
from abnf_lark.results.rejection import describe_prose
from abnf_lark.spec import Engine, ParserSpec, parser_spec
from abnf_lark.text import listing, printable

Source: TypeAlias = "Grammar | FilePath"
"""A grammar, the name of a bundled one, or the path of a grammar file or a document."""


class Grammar:
    """A set of rules. It never changes, and sees no other grammar's rules unless it imports them.

    `imports` supplies the grammars in which to look for names that this one does not define.
    `rfcs` is the folder in which the RFCs that it cites are looked up.
    `lists` says whether HTTP's `#` lists are read for a recipient or for a sender.
    A syntax error is raised at once, unless `defer_errors` is set. Other errors wait for the first
    use, so that `check` can list them.
    """

    def __init__(
        self,
        text: str,
        dialect: DialectName = "abnf",
        lenient: bool = False,
        *,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        implied_whitespace: bool = False,
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
        defer_errors: bool = False,
    ) -> None:
        options = Options(
            dialect_named(dialect), lenient, lists, limits or Limits(), rfcs, implied_whitespace
        )
        reading = read_source(text, "<grammar>", options)
        namespace = assemble([reading], _sources(imports), options)
        self._namespace = vetted(namespace, _deferred(defer_errors))
        self._limits = options.limits

    @classmethod
    def open(
        cls,
        *paths: FilePath,
        dialect: DialectName | None = None,
        lenient: bool = False,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        implied_whitespace: bool = False,
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
        defer_errors: bool = False,
    ) -> Self:
        """One grammar from files or documents. With no `dialect`, the content tells it."""
        if not paths:
            raise TypeError("Grammar.open needs at least one path")
        chosen = None if dialect is None else dialect_named(dialect)
        options = Options(chosen, lenient, lists, limits or Limits(), rfcs, implied_whitespace)
        namespace = assemble(read_files(paths, options), _sources(imports), options)
        return cls._of(vetted(namespace, _deferred(defer_errors)), options.limits)

    @classmethod
    def bundled(
        cls,
        name: str,
        *,
        lists: ListForm = "recipient",
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
    ) -> Self:
        """A grammar that comes with the package, such as `rfc3986`."""
        options = Options(None, False, lists, limits or Limits(), rfcs)
        readings = library.bundled(name.lower(), options.lists).readings
        return cls._of(assemble(readings, (), options), options.limits)

    @classmethod
    def from_rfc(
        cls,
        number: int,
        rfcs: FilePath | None = None,
        *,
        dialect: DialectName | None = None,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        implied_whitespace: bool = False,
        limits: Limits | None = None,
    ) -> Self:
        """An RFC as published, from the folder `rfcs` or the cache that `fetch` fills."""
        chosen = None if dialect is None else dialect_named(dialect)
        options = Options(chosen, True, lists, limits or Limits(), rfcs, implied_whitespace)
        namespace = assemble([read_rfc(number, options)], _sources(imports), options)
        return cls._of(vetted(namespace), options.limits)

    @classmethod
    def from_document(
        cls,
        text: str,
        dialect: DialectName = "abnf",
        *,
        imports: Iterable[Source] = (),
        lists: ListForm = "recipient",
        implied_whitespace: bool = False,
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
    ) -> Self:
        """The rules of an RFC or a draft, as text, xml2rfc, HTML or Markdown. Always lenient."""
        options = Options(
            dialect_named(dialect), True, lists, limits or Limits(), rfcs, implied_whitespace
        )
        reading = read_source(text, "<document>", options, as_document=True)
        return cls._of(vetted(assemble([reading], _sources(imports), options)), options.limits)

    def override(self, changes: "Grammar") -> Self:
        """A new grammar, in which the rules of `changes` replace or extend those of their names.

        This reaches imported rules too, so that whatever uses them sees the change.
        """
        return self._changed_by(changes, extends=False)

    def extend(self, changes: "Grammar") -> Self:
        """Like `override`, but what `changes` adds with `=/` goes first, before any catch-all."""
        return self._changed_by(changes, extends=True)

    @property
    def dialect(self) -> DialectName:
        return self._namespace.dialect.name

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
        ignore_unknown: bool = False,
        engine: Engine = "auto",
        encoding: str | None = None,
        limits: Limits | None = None,
    ) -> Parser:
        """A parser for one rule; by default the first. With `keep`, only those rules make nodes.

        `engine` says whether trees come through Lark's Earley; they are the same either way.
        With `encoding="utf-8"`, a `str` is matched as its octets.
        For RBNF, `key` gives the name of an input object, `any_order` lets elements move, and
        `ignore_unknown` skips the objects that the grammar never names.
        """
        refuse_errors(self._namespace)
        if (key or any_order or ignore_unknown) and not self._namespace.dialect.reads_objects:
            raise ValueError("key=, any_order= and ignore_unknown= are for RBNF grammars")
        if engine not in get_args(Engine):
            raise ValueError(f'engine must be "auto", "earley" or "direct", not {engine!r}')
        if encoding is not None and encoding.lower().replace("_", "-") not in ("utf-8", "utf8"):
            raise ValueError(f'encoding must be "utf-8" or None, not {encoding!r}')
        if encoding and self._namespace.dialect.reads_objects:
            raise ValueError("encoding= is for ABNF grammars")
        spec = parser_spec(self._linked, start, keep, limits or self._limits)
        for doubt in self._doubts(spec):
            warnings.warn(printable(doubt), GrammarWarning, stacklevel=2)
        options = replace(
            spec, optimize=optimize, any_order=any_order, engine=engine, is_utf8=bool(encoding)
        )
        if ignore_unknown:
            options = replace(options, known_objects=frozenset(object_names(self._linked.rules)))
        return Parser(options, key)

    def to_lark(
        self,
        start: str | None = None,
        optimize: bool = False,
        keep: Iterable[str] | None = None,
        parser: Literal["earley", "lalr"] = "earley",
    ) -> str:
        """Source that stock Lark loads. With `keep`, only those rules and the root make nodes.

        `optimize` fuses terminals. For `parser="lalr"` the source is proved exact, or refused.
        With any of the three, it is right for the start rule only.
        """
        from abnf_lark.emit.exports import lark_file

        refuse_errors(self._namespace)
        if parser not in ("earley", "lalr"):
            raise ValueError(f'parser must be "earley" or "lalr", not {parser!r}')
        if keep is not None or parser == "lalr":
            from abnf_lark.emit.token_exports import kept_lark_file

            spec = parser_spec(self._linked, start, keep, self._limits)
            for doubt in self._doubts(spec):
                warnings.warn(printable(doubt), GrammarWarning, stacklevel=2)
            return kept_lark_file(
                self._linked, start, spec.keep, self._limits, lalr=parser == "lalr"
            )
        text, needs_start = lark_file(self._linked, start, self._limits, optimize=optimize)
        if needs_start:
            message = f'the grammar has a rule called `start`, so pass Lark start="{needs_start}"'
            warnings.warn(message, GrammarWarning, stacklevel=2)
        return text

    def to_llguidance(self, start: str | None = None) -> str:
        """An exact grammar for llguidance, over code points."""
        return self._for_decoding(start, gbnf=False)

    def to_gbnf(self, start: str | None = None) -> str:
        """An exact grammar for llama.cpp, over code points."""
        return self._for_decoding(start, gbnf=True)

    def to_abnf(self) -> str:
        """Its own rules as ABNF: aligned, wrapped at 72 columns, and with their comments."""
        from abnf_lark.emit.standalone import printed

        return printed(self._usable, ABNF)

    def to_rbnf(self) -> str:
        """Its own rules as RBNF, with the explicit grouping that RFC 5511 asks of new documents."""
        from abnf_lark.emit.standalone import printed

        return printed(self._usable, RBNF)

    def check(
        self,
        *,
        start: str | None = None,
        strict: bool = False,
        ambiguity: bool = False,
        select: Iterable[str] = (),
        ignore: Iterable[str] = (),
    ) -> list[Diagnostic]:
        """Every finding, in the order of the text. `select` and `ignore` take codes."""
        from abnf_lark.tools.check import Selection, check

        wanted = Selection(
            self._namespace.dialect, strict, ambiguity, frozenset(select), frozenset(ignore)
        )
        return check(self._linked, start, wanted, self._limits)

    def __repr__(self) -> str:
        return f"<Grammar {self._namespace.source}: {len(self.rule_names)} rules>"

    def _changed_by(self, changes: "Grammar", *, extends: bool) -> Self:
        changed = self._namespace.overridden_by(changes._usable, extends=extends)
        refuse_errors(changed)
        return self._of(changed, self._limits)

    def _for_decoding(self, start: str | None, *, gbnf: bool) -> str:
        from abnf_lark.emit.token_exports import decoding_file

        refuse_errors(self._namespace)
        for doubt in self._doubts(parser_spec(self._linked, start, None, self._limits)):
            warnings.warn(printable(doubt), GrammarWarning, stacklevel=3)
        return decoding_file(self._linked, start, self._limits, gbnf=gbnf)

    def _doubts(self, spec: ParserSpec) -> Iterator[str]:
        if prose := spec.prose:
            message = (
                f"`{spec.name}` can reach prose, which matches nothing: {describe_prose(prose)}"
            )
            cited = [n for part in prose for n in cited_rfcs(part.text, self._namespace.citations)]
            if absence := self._linked.scope.lookup.absence(list(dict.fromkeys(cited))):
                message += f"; {absence}, or pass --with (imports=)"
            elif cited:
                message += "; supply the RFCs that it cites with --with (imports=)"
            yield message
        for name in object_names(spec.rules) if spec.dialect.reads_objects else ():
            if homes := library.bundled_homes(f"<{name}>"):
                yield (
                    f"<{name}> is read as an object, but it is a construct in the bundled "
                    f"{listing(homes, 'and')}; if that is meant, pass --with (imports=)"
                )
        if unreached := [f"`{name}`" for name, keys in (spec.keep or {}).items() if not keys]:
            yield f"`{spec.name}` cannot reach {listing(unreached)}, so keeping it has no effect"

    @classmethod
    def _of(cls, namespace: Namespace, limits: Limits) -> Self:
        grammar = cls.__new__(cls)
        grammar._namespace, grammar._limits = namespace, limits
        return grammar

    @property
    def _usable(self) -> Namespace:
        refuse_errors(self._namespace)
        return self._namespace

    @cached_property
    def _linked(self) -> Linked:
        return Linked(self._namespace)


def _deferred(syntax_too: bool) -> list[str]:
    """The codes of the errors that wait for the first use."""
    return [name for name, code in CODES.items() if code.is_deferred] + ["syntax"] * syntax_too


def _sources(imports: Iterable[Source]) -> list[Namespace | FilePath]:
    sources = [imports] if isinstance(imports, str | os.PathLike | Grammar) else imports
    return [source._usable if isinstance(source, Grammar) else source for source in sources]
