"""Random grammars and inputs, for the properties."""

import itertools
import re

import lark
from hypothesis import strategies as st
from reference import Reference

from abnf_lark import GrammarError

NAMES = ["s", "t", "u"]
SHORT_TEXTS = ["".join(p) for size in range(4) for p in itertools.product("ab", repeat=size)]
BOUNDS = [(0, 1), (0, 1), (0, None), (1, None), (2, None), (0, 2), (1, 3), (2, 2), (0, 0)]
expressions = st.recursive(
    st.sampled_from(
        [("text", text) for text in ("a", "b", "a", "b", "c", "ab", "")]
        + [("range", "a", "b"), ("range", "b", "c")]
        + [("rule", name) for name in NAMES]
    ),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from(["all", "any"]), st.lists(inner, min_size=2, max_size=3)),
        st.builds(lambda bounds, part: ("repeat", *bounds, part), st.sampled_from(BOUNDS), inner),
    ),
    max_leaves=6,
)
grammars = st.fixed_dictionaries(dict.fromkeys(NAMES, expressions))
longer_texts = st.lists(st.text("aabbc", min_size=3, max_size=6), min_size=3, max_size=3)


def nested(node):
    inner = tuple(nested(child) for child in node.children if isinstance(child, lark.Tree))
    return node.name, *node.span, inner


def regex_of(parser):
    try:
        return re.compile(parser.to_regex())
    except GrammarError as error:
        assert "nest" in error.message
        return None


def has_cycle(rules):
    """Whether some rule derives itself, in which case any finite tree is right."""
    marked = {name: ("any", [body, ("text", name.upper())]) for name, body in rules.items()}
    return any(1 in Reference(marked, name.upper()).ends(body, {0}) for name, body in rules.items())


def built_from(leaves, most):
    return st.recursive(
        st.sampled_from(leaves) if isinstance(leaves, list) else leaves,
        lambda inner: st.one_of(
            st.tuples(st.sampled_from(["all", "any"]), st.lists(inner, min_size=2, max_size=3)),
            st.builds(
                lambda bounds, part: ("repeat", *bounds, part), st.sampled_from(BOUNDS), inner
            ),
        ),
        max_leaves=most,
    )


PLAIN = [("text", "a"), ("text", "b"), ("text", "ab"), ("range", "a", "c")]
COUNTING = [("text", "a"), ("range", "0", "2"), *[("rule", "n"), ("times", "n", "0", "a")] * 2]
T, U, N = (("rule", name) for name in "tun")
flat_grammars = st.fixed_dictionaries(
    {
        "s": built_from([*PLAIN, T, T, U], 5),
        "t": built_from([*PLAIN, U, U], 4),
        "u": built_from(PLAIN, 3),
    }
)
flat_countings = st.fixed_dictionaries(
    {
        "s": built_from([*COUNTING, T, T, T], 5),
        "t": built_from(COUNTING, 3),
        "n": st.sampled_from([("range", "0", "2"), ("repeat", 1, 2, ("range", "0", "2"))]),
    }
)
