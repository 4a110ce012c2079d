"""What an export is asked for, and the header that records it in the file."""

import shlex
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from abnf_lark.engine.make_spec import parser_spec
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import warn
from abnf_lark.limits import Limits
from abnf_lark.lower.depth import nesting_names, with_max_depth
from abnf_lark.model.analysis import keys_with
from abnf_lark.model.expressions import Counted
from abnf_lark.model.rules import CoreRules, LinkedRules
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import listing, shortened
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

    @cached_property
    def spec(self) -> ParserSpec:
        key, *others = dict.fromkeys(map(self.linked.key_of, self.rule or [None]))
        spec = parser_spec(self.linked, key, self.keep, self.limits, other_starts=tuple(others))
        return replace(spec, ast=self.ast)

    def header(self, purpose: str, options: list[str]) -> list[str]:
        """Where a file comes from, the command that makes it, and the grammar's own credits."""
        root = self.linked.root
        words = ["abnf-lark", "convert", Path(root.source).name]
        for key in self.spec.starts if self.rule or options else ():
            words += "--rule", self.spec.rules[key].name
        words += [] if self.keep is None else ["--keep", ",".join(self.keep)]
        words += [*(["--ast"] if self.ast else []), *options]
        words += (word for each in root.supplied for word in ("--with", Path(each.source).name))
        for each in root.overrides:
            words += "--extend" if each in root.extensions else "--override", Path(each.source).name
        if root.lists == "sender":
            words += "--lists", "sender"
        if root.readings[0].lenient and not root.is_document:
            words.append("--lenient")
        folds = listing(root.folds, "and")
        return [
            f"Translated from {Path(root.source).name} by abnf-lark {__version__}, for {purpose}.",
            f"The command: {shlex.join(words)}",
            *([f"Take each match of {folds} out of an input first."] if folds else []),
            *(line.strip() for reading in root.readings for line in reading.preface),
        ]


def warn_of_counts(rules: LinkedRules, tool: str) -> list[str]:
    """If the rules have counted fields, warn, and give a note for the file's header."""
    names = [f"`{rules[key].name}`" for key in keys_with(rules, Counted)]
    if not names:
        return []
    where = listing(names, "and")
    warn(f"{tool} cannot count, so it takes a counted field of any length in {where}")
    return ["Each counted field is a plain repeat here, and takes any number of values."]


def narrowed(rules: CoreRules, start: str, max_depth: int | None) -> tuple[CoreRules, str]:
    """The rules within that depth, and a sentence on what is lost, if anything is."""
    if max_depth is None:
        return rules, ""
    bounded = with_max_depth(rules, start, max_depth).rules
    if not (names := shortened([f"`{name}`" for name in nesting_names(rules)], 4)):
        return rules, ""
    where = listing(names, "and")
    return bounded, f"max_depth narrows the language: {where} can nest only {max_depth} deep"
