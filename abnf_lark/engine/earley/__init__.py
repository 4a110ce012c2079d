"""Holds all parsing of input by Lark, and all use of Lark's internals."""

from typing import Any

import lark

from abnf_lark.notation.lark import LarkSource


def forest_parser(source: LarkSource, start: str, **options: Any) -> lark.Lark:
    name = source.names[start]
    return lark.Lark(source.text, start=name, ambiguity="forest", ordered_sets=False, **options)
