"""What an export is asked for, and the header that records it in the file."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from abnf_lark.engine.spec import ParserSpec, parser_spec
from abnf_lark.errors import GrammarError, warn
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import keys_with, reached_from
from abnf_lark.model.expressions import Counted, Expression, Reference
from abnf_lark.model.rules import LinkedRules, helper_key, said_in
from abnf_lark.model.traversal import inlined
from abnf_lark.read.resources import bundled_paths
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.text.display import listing
from abnf_lark.version import __version__


@dataclass(frozen=True)
class Request:
    linked: Linked
    limits: Limits
    rule: tuple[str, ...] = ()
    """The start rules."""
    keep: list[str] | None = None
    optimize: bool = False
    flavor: str | None = None
    max_depth: int | None = None
    unsafe: bool = False
    ast: bool = False
    omit: Sequence[str] = ()
    collapse: Sequence[str] = ()
    typed: bool = False
    encoding: str | None = None

    @cached_property
    def spec(self) -> ParserSpec:
        return self.spec_with(has_between=True)

    def spec_with(self, *, has_between: bool) -> ParserSpec:
        key, *others = dict.fromkeys(map(self.linked.key_of, self.rule or [None]))
        spec = parser_spec(
            self.linked,
            key,
            self.keep,
            self.limits,
            omit=self.omit,
            collapse=self.collapse,
            ast=self.ast or self.typed,
            keeps_varying=self.typed,
            other_starts=tuple(others),
            has_between=has_between,
        )
        return exportable(spec)

    def header(self, purpose: str, options: list[str]) -> list[str]:
        """Where a file comes from, the command that makes it, and the grammar's own credits."""
        root = self.linked.root
        words = ["abnf-lark", "convert", _named(root)]
        for key in self.spec.starts if self.rule or options else ():
            words += "--rule", self.spec.rules[key].name
        words += [] if self.keep is None else ["--keep", ",".join(self.keep)]
        words += ["--ast"] if self.ast else []
        for option, names in {"--omit": self.omit, "--collapse": self.collapse}.items():
            words += [option, ",".join(names)] if names else []
        words += options
        words += ["--implied-whitespace"] if root.implied_whitespace else []
        words += ["--between", root.between] if root.between else []
        words += ["--tokens", ",".join(root.tokens)] if root.tokens else []
        words += (word for each in root.supplied for word in ("--with", _named(each)))
        for each in root.overrides:
            words += "--extend" if each in root.extensions else "--override", _named(each)
        folders = {Path(rule.at.source).parent for rule in self.linked.rules.values()}
        if (
            root.store
            and root.store.chosen
            and (root.store.chosen in folders or self.linked.scope.lookup.wanted)
        ):
            words += "--rfcs", _shortest(root.store.chosen)
        if root.lists == "sender":
            words += "--lists", "sender"
        if root.readings[0].lenient and not root.is_document:
            words.append("--lenient")
        folds = listing(root.folds, "and")
        return [
            f"Translated from {Path(root.source).name} by abnf-lark {__version__}, for {purpose}.",
            f"The command: {shlex.join(words)}",
            *([f"Take each match of {folds} out of an input first."] if folds else []),
            *(line.strip() for each in root.readings for line in each.preface if not said_in(line)),
        ]


def _named(space: Namespace) -> str:
    """As a command takes it."""
    number = space.readings[0].rfc
    is_fetched = (
        number
        and Path(space.source).stem == f"rfc{number}"
        and f"rfc{number}" not in bundled_paths()
    )
    return f"rfc{number}" if is_fetched else _shortest(Path(space.source))


def _shortest(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def exportable(spec: ParserSpec) -> ParserSpec:
    """No export looks around in a tree. So all that an omitted rule uses becomes a hidden copy."""
    for label in (label for label, field in (spec.keep or {}).items() if not field.is_name):
        raise GrammarError(
            f"an export keeps whole rules, and cannot tell the matches of `{label}` from "
            "the others; keep each rule that it names, or use Grammar.parser"
        )
    for key in spec.omitted.intersection(spec.starts):
        raise GrammarError(f"`{spec.rules[key].name}` is a start rule, so no export can omit it")
    if not spec.omitted:
        return spec
    given = spec.tolerant_rules
    inside = reached_from(given, [used for key in spec.omitted for used in given[key].uses])
    calls: dict[str, Expression] = {key: Reference(helper_key(key, "omitted")) for key in inside}
    rules = given | {
        key: given[key].with_body(inlined(given[key].body, calls)) for key in spec.omitted
    }
    for key, rule in inside.items():
        notes = rule.notes._replace(is_hidden=True, is_token=False)
        copy = replace(rule, body=inlined(rule.body, calls), notes=notes)
        rules[helper_key(key, "omitted")] = copy
    names = spec.data_names | {helper_key(key, "omitted"): spec.data_names[key] for key in inside}
    return replace(spec, tolerant_rules=reached_from(rules, spec.starts), data_names=names)


def warn_of_counts(rules: LinkedRules, tool: str) -> list[str]:
    """If the rules have counted fields, warn, and give a note for the file's header."""
    names = [f"`{rules[key].name}`" for key in keys_with(rules, Counted)]
    if not names:
        return []
    where = listing(names, "and")
    warn(f"{tool} cannot count, so it takes a counted field of any length in {where}")
    return ["Each counted field is a plain repeat here, and takes any number of values."]
