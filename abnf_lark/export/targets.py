"""The one table of what a grammar can be exported as, for the API and the command."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from abnf_lark.engine.spec import warn_of_doubts
from abnf_lark.export.decoding import gbnf_file, llguidance_file
from abnf_lark.export.lalr_files import lalr_file
from abnf_lark.export.lark_files import earley_file
from abnf_lark.export.patterns import json_schema, regex_export
from abnf_lark.export.python.module import python_file
from abnf_lark.export.request import Request
from abnf_lark.export.tidy import printed
from abnf_lark.resolve.dialects import ABNF, RBNF
from abnf_lark.text.display import listing


class Target(NamedTuple):
    write: Callable[[Request], str]
    options: tuple[str, ...] = ()
    """The fields of a request that it heeds. With `rules`, `rule` may have several."""


def _regex(request: Request) -> str:
    warn_of_doubts(request.linked, spec := replace(request, keep=None).spec)
    groups, flavor = request.keep or (), request.flavor or "python"
    return regex_export(spec, groups, flavor, request.max_depth, unsafe=request.unsafe) + "\n"


def _json_schema(request: Request) -> str:
    warn_of_doubts(request.linked, request.spec)
    return json_schema(request.spec, request.max_depth, unsafe=request.unsafe)


_SHAPE = ("keep", "ast", "omit", "collapse")
TARGETS = {
    "lark": Target(earley_file, ("rule", "rules", *_SHAPE, "optimize")),
    "lalr": Target(lalr_file, ("rule", "rules", *_SHAPE, "unsafe")),
    "python": Target(python_file, ("rule", "rules", *_SHAPE, "typed", "encoding")),
    "llguidance": Target(llguidance_file, ("rule", "max_depth")),
    "gbnf": Target(gbnf_file, ("rule", "max_depth")),
    "regex": Target(_regex, ("rule", "keep", "flavor", "max_depth", "unsafe")),
    "json-schema": Target(_json_schema, ("rule", "max_depth", "unsafe")),
    "abnf": Target(lambda request: printed(request.linked, ABNF)),
    "rbnf": Target(lambda request: printed(request.linked, RBNF)),
}


def takers_of(option: str) -> list[str]:
    return [name for name, target in TARGETS.items() if option in target.options]


def refuse_unheeded(to: str, options: Mapping[str, object]) -> None:
    for option, value in options.items():
        if not (takers := takers_of(option)):
            raise TypeError(f"no export has the option {option}=")
        if value and to not in takers:
            name = "start" if option == "rule" else option
            raise ValueError(f"{name}= is for the exports {listing(takers, 'and')}, not for {to}")
