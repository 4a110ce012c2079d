"""`Grammar`: rules from text, a file, a document or the bundled collection.

Here and in `parser.py`, what only one method needs is imported there: start-up time counts.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, get_args

from abnf_lark.engine.inputs import Key, Objects, Utf8Text
from abnf_lark.engine.spec import Decode, EngineName, parser_spec, warn_of_doubts
from abnf_lark.errors import CODES, Diagnostic, GrammarError
from abnf_lark.files.table import Table, notes_of
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import object_names
from abnf_lark.model.rules import DialectName, Origin
from abnf_lark.parser import Parser
from abnf_lark.resolve import library
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import ListForm, Namespace
from abnf_lark.resolve.opening import (
    FilePath,
    Options,
    assemble,
    read_files,
    read_rfc,
    read_source,
    refuse_errors,
    vetted,
)
from abnf_lark.text.charsets import codec_of
from abnf_lark.text.display import suggestion
from abnf_lark.values.selectors import names_in

if TYPE_CHECKING:
    from abnf_lark.tools.coverage import Untaken
    from abnf_lark.tools.diff import Change

Source: TypeAlias = "Grammar | FilePath"
"""A grammar, the name of a bundled one, or the path of a grammar file or a document."""
Starts: TypeAlias = str | Iterable[str] | None
_DEFERRED = [name for name, code in CODES.items() if code.is_deferred]
"""The codes of the errors that wait for the first use."""


class Grammar:
    """A set of rules. It never changes, and sees no other grammar's rules unless it imports them.

    `imports` supplies the grammars in which to look for names that this one does not define.
    `rfcs` is the folder in which the RFCs that it cites are looked up.
    `lists` says whether HTTP's `#` lists are read for a recipient or for a sender.
    `between` names the rule that may stand around each token: a match of one of the `tokens`, or a
    string in a rule that they do not use.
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
        between: str | None = None,
        tokens: Iterable[str] = (),
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
        defer_errors: bool = False,
    ) -> None:
        options = Options.of(
            dialect, lenient, lists, limits, rfcs, implied_whitespace, between, tokens
        )
        reading = read_source(text, "<grammar>", options)
        namespace = assemble([reading], _sources(imports), options)
        self._namespace = namespace if defer_errors else vetted(namespace, _DEFERRED)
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
        between: str | None = None,
        tokens: Iterable[str] = (),
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
        defer_errors: bool = False,
        overrides: Iterable[FilePath] = (),
        extensions: Iterable[FilePath] = (),
        as_document: bool = False,
    ) -> Self:
        """One grammar from files or documents. With no `dialect`, the content tells it.

        The files in `overrides` and `extensions` may mend rules that cannot be read.
        """
        if not paths:
            raise TypeError("Grammar.open needs at least one path")
        options = Options.of(
            dialect, lenient, lists, limits, rfcs, implied_whitespace, between, tokens
        )
        readings = read_files(paths, options, as_document=as_document)
        namespace = assemble(readings, _sources(imports), options)
        options = replace(options, dialect=namespace.dialect)
        for files, extends in ((overrides, False), (extensions, True)):
            for path in files:
                changes = vetted(assemble(read_files([path], options), (), options))
                namespace = namespace.overridden_by(changes, extends=extends)
        return cls._of(namespace if defer_errors else vetted(namespace, _DEFERRED), options.limits)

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
        options = Options.of(None, False, lists, limits, rfcs)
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
        between: str | None = None,
        tokens: Iterable[str] = (),
        limits: Limits | None = None,
    ) -> Self:
        """An RFC as published, from the folder `rfcs` or the cache that `fetch` fills."""
        options = Options.of(
            dialect, True, lists, limits, rfcs, implied_whitespace, between, tokens
        )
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
        between: str | None = None,
        tokens: Iterable[str] = (),
        rfcs: FilePath | None = None,
        limits: Limits | None = None,
    ) -> Self:
        """The rules of an RFC or a draft, as text, xml2rfc, HTML or Markdown. Always lenient."""
        options = Options.of(
            dialect, True, lists, limits, rfcs, implied_whitespace, between, tokens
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

    @property
    def main_rule(self) -> str | None:
        """The rule that reaches the most others, if the first is only a small part of it."""
        return self._linked.main_rule()

    @property
    def needed_rfcs(self) -> list[int]:
        """The numbers of the RFCs in which its imports are looked up, at hand or not."""
        return sorted(self._linked.scope.lookup.wanted)

    @property
    def problems(self) -> list[Diagnostic]:
        """The findings about its text alone, for which no name has to be looked up."""
        return sorted(self._namespace.diagnostics, key=lambda found: (found.line, found.column))

    def parser(
        self,
        start: str | None = None,
        keep: Iterable[str] | None = None,
        optimize: bool = True,
        *,
        key: Key | None = None,
        any_order: bool = False,
        ignore_unknown: bool = False,
        engine: EngineName = "auto",
        encoding: str | None = None,
        limits: Limits | None = None,
        tolerant: bool = False,
        forgiving: bool = False,
        ast: bool = False,
        omit: Iterable[str] = (),
        collapse: Iterable[str] = (),
        decode: Decode = False,
        charset: str | None = None,
    ) -> Parser:
        """A parser for one rule; by default the first. With `keep`, only those rules make nodes.

        With `ast`, a node that can hold others has no punctuation among its children. If there is
        no `keep`, the grammar then chooses the nodes. `omit` names rules to leave out, and a node
        of a rule in `collapse` gives way to its only child.
        `tolerant` turns error productions on, and repairs line ends. For fields, `decode` applies
        the grammar's decoders and any that it maps names to. `charset` is that of decoded text
        which declares none; by default UTF-8.
        `forgiving` passes over what editors add to a file, if only that is in the way.
        `engine` says whether trees come through Lark's Earley; they are the same either way.

        With `encoding="utf-8"`, a `str` is matched as its octets.
        For RBNF, `key` gives the name of an input object, `any_order` lets elements move, and
        `ignore_unknown` skips the objects that the grammar never names.
        """
        if (key or any_order or ignore_unknown) and not self._namespace.dialect.reads_objects:
            raise ValueError("key=, any_order= and ignore_unknown= are for RBNF grammars")
        if engine not in get_args(EngineName):
            raise ValueError(f'engine must be "auto", "earley" or "direct", not {engine!r}')
        _check_encoding(encoding)
        if (encoding or decode is not False) and self._namespace.dialect.reads_objects:
            raise ValueError(f"{'encoding' if encoding else 'decode'}= is for ABNF grammars")
        if not isinstance(decode, bool | Mapping):
            raise TypeError("decode= takes True, or a dict from the names of rules to decoders")

        names, omitted = _as_names(keep), _as_names(omit) or []
        collapsed = _as_names(collapse) or []
        linked = self._linked_with(start, *names_in(names or ()), *omitted, *collapsed)
        spec = parser_spec(
            linked,
            linked.key_of(start),
            names,
            limits or self._limits,
            omit=omitted,
            collapse=collapsed,
            ast=ast,
            decode=decode,
            tolerant=tolerant,
            forgiving=forgiving,
        )
        warn_of_doubts(linked, spec)
        if ignore_unknown:
            known = frozenset(object_names(linked.tolerant_rules))
            spec = replace(spec, alphabet=Objects(object_names(spec.tolerant_rules), known))
        elif encoding:
            spec = replace(spec, alphabet=Utf8Text())
        spec = replace(spec, optimize=optimize, any_order=any_order, engine=engine)
        return Parser(replace(spec, codec=_codec_of(charset)), key)

    def chosen_rules(self, start: str | None = None, omit: Iterable[str] = ()) -> list[str]:
        """The rules that make nodes with `ast=True` and no `keep`."""
        linked = self._linked_with(start, *(omitted := _as_names(omit) or []))
        spec = parser_spec(linked, linked.key_of(start), None, self._limits, omit=omitted, ast=True)
        return list(
            dict.fromkeys(r.node_name for key, r in spec.rules.items() if key in spec.nodes)
        )

    def table(
        self,
        keep: Iterable[str] | None = None,
        *,
        start: str | None = None,
        charset: str | None = None,
    ) -> Table:
        """What `read_table` reads with. `start` is by default the rule that has a table's notes."""
        if self.dialect != "abnf":
            raise GrammarError("a table needs an ABNF grammar")
        rules = self._linked.tolerant_rules
        noted = (r.name for r in rules.values() if r.notes.table and r.origin is Origin.OWN)
        start = start or next(noted, None)
        names = _as_names(keep)
        linked = self._linked_with(start, *names_in(names or ()))
        notes = notes_of(linked.tolerant_rules, key := linked.key_of(start), names)
        options: dict[str, Any] = {"omit": notes.omit, "decode": True, "tolerant": True}
        spec = parser_spec(linked, key, [*notes.columns], self._limits, forgiving=True, **options)
        warn_of_doubts(linked, spec)
        return Table(replace(spec, codec=_codec_of(charset), keeps_failed=False), notes)

    def export(
        self, to: str, start: Starts = None, keep: Iterable[str] | None = None, **options: Any
    ) -> str:
        """What `convert --to` prints. The options are those of the command."""
        from abnf_lark.export.request import Request
        from abnf_lark.export.targets import TARGETS, refuse_unheeded

        if to not in TARGETS:
            raise ValueError(f"there is no export {to!r}{suggestion(to, TARGETS)}")
        refuse_unheeded(to, {**options, "keep": keep, "rule": start})
        names, starts = _as_names(keep), tuple(_as_names(start) or ())
        if starts[1:] and "rules" not in TARGETS[to].options:
            raise GrammarError(f"the export `{to}` has one start rule, not {len(starts)}")
        options |= {name: _as_names(options.get(name)) or [] for name in ("omit", "collapse")}
        named = *starts, *names_in(names or ()), *options["omit"], *options["collapse"]
        request = Request(self._linked_with(*named), self._limits, starts, names, **options)
        return TARGETS[to].write(request)

    def to_python(
        self,
        start: Starts = None,
        keep: Iterable[str] | None = None,
        ast: bool = False,
        *,
        omit: Iterable[str] = (),
        collapse: Iterable[str] = (),
        typed: bool = False,
        encoding: str | None = None,
    ) -> str:
        """One module, which needs only the standard library. Its `parse` gives our trees.

        With `typed`, each kind of node is a dataclass, with an attribute for each kind of child.
        """
        _check_encoding(encoding)
        shape = {"ast": ast, "omit": omit, "collapse": collapse}
        return self.export("python", start, keep, **shape, typed=typed, encoding=encoding)

    def to_lark(
        self,
        start: Starts = None,
        optimize: bool = False,
        keep: Iterable[str] | None = None,
        parser: Literal["earley", "lalr"] = "earley",
        *,
        ast: bool = False,
        omit: Iterable[str] = (),
        collapse: Iterable[str] = (),
        unsafe: bool = False,
    ) -> str:
        """Source that stock Lark loads. With `keep`, only those rules and the root make nodes.

        `optimize` keeps only those that nest.
        For `parser="lalr"` the source is proved exact, or refused. With `unsafe`, it has a comment
        on each conflict instead.
        With any of the three, it is right for the start rule only.
        """
        if parser not in ("earley", "lalr"):
            raise ValueError(f'parser must be "earley" or "lalr", not {parser!r}')
        shape = {"ast": ast, "omit": omit, "collapse": collapse}
        if parser == "lalr":  # Its tokens are always long, so `optimize` adds nothing.
            return self.export("lalr", start, keep, **shape, unsafe=unsafe)
        return self.export("lark", start, keep, **shape, optimize=optimize, unsafe=unsafe)

    def to_llguidance(self, start: str | None = None, *, max_depth: int | None = None) -> str:
        """A grammar for llguidance, over code points. Only `max_depth` narrows the language."""
        return self.export("llguidance", start, max_depth=max_depth)

    def to_gbnf(self, start: str | None = None, *, max_depth: int | None = None) -> str:
        """The same for llama.cpp and xgrammar."""
        return self.export("gbnf", start, max_depth=max_depth)

    def to_abnf(self) -> str:
        """Its own rules as ABNF: aligned, wrapped at 72 columns, and with their comments."""
        return self.export("abnf")

    def to_rbnf(self) -> str:
        """Its own rules as RBNF, with the explicit grouping that RFC 5511 asks of new documents."""
        return self.export("rbnf")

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

        codes = (frozenset(_as_names(each) or ()) for each in (select, ignore))
        wanted = Selection(self._namespace.dialect, strict, ambiguity, *codes)
        return check(self._linked.including(start), start, wanted, self._limits)

    def diff(self, new: "Grammar | str", rules: Iterable[str] | None = None) -> "list[Change]":
        """How what each rule accepts has changed in `new`; by default for all rules of either.

        A `str` is a pattern for `re.fullmatch`. It is compared with those rules, or the first.
        """
        from abnf_lark.tools.diff import diff, diff_with_regex

        if (names := _as_names(rules)) == []:
            return []
        old = self._linked_with(*names or ())
        if isinstance(new, Grammar):
            return diff(old, new._linked_with(*names or ()), names or (), self._limits)
        starts: Iterable[str | None] = names or [None]
        return [diff_with_regex(old, name, new, self._limits) for name in starts]

    def untaken(self, examples: Iterable[tuple[Parser, Any]]) -> "list[Untaken]":
        """The alternatives that no example takes. Each is a parser and an input that it matches."""
        from abnf_lark.tools.coverage import Coverage

        coverage = Coverage(self._linked_with())
        for parser, data in examples:
            coverage.note(parser._strict.spec, data)
        return coverage.untaken()

    def diagram(self, start: str | None = None, *, as_svg: bool = False) -> str:
        """A page with a railroad diagram of each rule, or the picture of one rule."""
        try:
            from abnf_lark.tools.diagram import diagram_page, diagram_picture
        except ModuleNotFoundError:
            advice = "pip install railroad-diagrams"
            raise GrammarError(f"diagrams need the extra `diagram`: {advice}") from None
        (linked := self._linked_with(start)).key_of(start)
        title = Path(self._namespace.source).name
        return diagram_picture(linked, start) if as_svg else diagram_page(linked, start, title)

    def __repr__(self) -> str:
        return f"<Grammar {self._namespace.source}: {len(self.rule_names)} rules>"

    def _changed_by(self, changes: "Grammar", *, extends: bool) -> Self:
        refuse_errors(changed := self._namespace.overridden_by(changes._usable, extends=extends))
        return self._of(changed, self._limits)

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

    def _linked_with(self, *names: str | None) -> Linked:
        refuse_errors(self._namespace)
        return self._linked.including(*names)


def _check_encoding(encoding: str | None) -> None:
    if encoding is not None and encoding.lower().replace("_", "-") not in ("utf-8", "utf8"):
        raise ValueError(f'encoding must be "utf-8" or None, not {encoding!r}')


def _codec_of(charset: str | None) -> str:
    if codec := codec_of(charset) if charset else "utf-8":
        return codec
    raise ValueError(f"no charset is called {charset!r}")


def _as_names(names: Iterable[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _sources(imports: Iterable[Source]) -> list[Namespace | FilePath]:
    sources = [imports] if isinstance(imports, str | os.PathLike | Grammar) else imports
    return [source._usable if isinstance(source, Grammar) else source for source in sources]
