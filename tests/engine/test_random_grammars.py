"""Every path agrees with a brute-force reference on random small grammars."""

from unittest import mock

import lark
from generators import NAMES, SHORT_TEXTS, grammars, has_cycle, longer_texts, nested, regex_of
from hypothesis import given
from hypothesis import strategies as st
from reference import CycleError, Reference, TooManyError, abnf
from support import checks_at_least, ignores_warnings, lark_accepts, leaves

from abnf_lark import Grammar, GrammarError, LimitError, Limits, ParseError
from abnf_lark.automata import dfa


def only(forest, keep):
    kept = ()
    for name, start, end, inner in forest:
        kept += ((name, start, end, only(inner, keep)),) if name in keep else only(inner, keep)
    return kept


def root_with(tree, keep):
    return *tree[:3], only(tree[3], keep)


@ignores_warnings
@given(grammars, longer_texts)
def test_verdicts(rules, more):
    grammar = Grammar(abnf(rules))
    parser = grammar.parser("s")
    exports = [lark.Lark(grammar.to_lark("s", optimize=fused)) for fused in (False, True)]
    pattern = regex_of(parser)
    for text in SHORT_TEXTS + more:
        verdict = len(text) in Reference(rules, text).spans["s", 0]
        assert parser.matches(text) is parser.matches(text.encode()) is verdict
        assert [lark_accepts(export, text) for export in exports] == [verdict, verdict]
        assert pattern is None or bool(pattern.fullmatch(text)) is verdict


@ignores_warnings
@given(grammars, longer_texts, st.sets(st.sampled_from(NAMES)))
def test_trees(rules, more, keep):
    grammar = Grammar(abnf(rules))
    tuned, plain = grammar.parser("s"), grammar.parser("s", optimize=False)
    keeping, direct = grammar.parser("s", keep), grammar.parser("s", engine="direct")
    is_cyclic = has_cycle(rules)
    for text in filter(tuned.matches, SHORT_TEXTS + more):
        tree = nested(tuned.parse(text))
        assert "".join(leaves(tuned.parse(text))) == text
        assert nested(plain.parse(text)) == nested(direct.parse(text)) == tree
        assert nested(keeping.parse(text)) == root_with(tree, keep)
        try:
            derivations = Reference(rules, text).derivations(("rule", "s"), 0, len(text))
        except (CycleError, TooManyError):
            continue
        assert tree in [forest[0] for _, forest in derivations]
        assert is_cyclic or tree == min(derivations)[1][0]
        every = [nested(found) for found in keeping.parse_all(text)]
        assert sorted(every) == sorted(
            map(nested, grammar.parser("s", keep, False).parse_all(text))
        )
        assert every[0] == root_with(tree, keep)
        assert sorted(every) == sorted({root_with(forest[0], keep) for _, forest in derivations})


@ignores_warnings
@given(grammars, longer_texts, st.lists(st.sampled_from(NAMES), min_size=1, unique=True))
def test_fields_are_the_texts_of_the_trees_nodes(rules, more, keep):
    grammar = Grammar(abnf(rules))
    parser, whole = grammar.parser("s", keep), grammar.parser("s")
    shapes = set()
    for text in filter(parser.matches, SHORT_TEXTS + more):
        fields, tree = parser.fields(text), whole.parse(text)
        shapes.add(tuple(isinstance(value, list) for value in fields.values()))
        for name, value in fields.items():
            texts = value if isinstance(value, list) else [value] * (value is not None)
            assert texts == [node.text for node in tree.find_all(name)]
        assert list(fields) == keep
        if all(value not in (None, []) for value in fields.values()):
            assert parser.records(text, "s") == [fields]
    assert len(shapes) <= 1


@checks_at_least(trees=400)
@given(grammars, st.integers(0, 9))
def test_engines_agree_on_deep_inputs_however_soon_the_dfa_pushes(checked, rules, seed):
    grammar = Grammar(abnf(rules), limits=Limits(work=100_000))
    parsers = [grammar.parser("s", engine=engine) for engine in ("earley", "direct")]
    parsers.append(grammar.parser("s", optimize=False))
    with mock.patch.multiple(dfa, _PUSHED=1, _KEPT=seed % 2):
        try:
            texts = [text for text in parsers[0].generate(4, seed) if len(text) < 16]
            trees = [{nested(parser.parse(text)) for parser in parsers} for text in texts]
        except (GrammarError, LimitError):  # It matches nothing, or is very ambiguous.
            return
    assert [each for each in trees if len(each) > 1] == []
    checked["trees"] += len(trees)


@given(grammars, longer_texts, st.booleans())
def test_error_positions(rules, more, optimize):
    parser = Grammar(abnf(rules)).parser("s", optimize=optimize)
    for text in SHORT_TEXTS[::2] + more:
        try:
            parser.parse(text)
        except ParseError as error:
            viable = [
                size
                for size in range(len(text) + 1)
                if {size, size + 1} & Reference(rules, text[:size], open_ended=True).spans["s", 0]
            ]
            assert error.pos == max(viable, default=0)
            assert not parser.matches(text)
        else:
            assert parser.matches(text)


@given(grammars, longer_texts)
def test_searches(rules, texts):
    parser = Grammar(abnf(rules)).parser("s")
    for text in texts:
        ends = Reference(rules, text).spans
        expected, pos = [], 0
        while pos < len(text):
            end = max(ends["s", pos], default=pos)
            expected += [(pos, end)] * (end > pos)
            pos = max(end, pos + 1)
        assert [match.span for match in parser.find_all(text)] == expected
        for pos in (pos for pos in range(len(text) + 1) if ends["s", pos]):
            tree = parser.parse_prefix(text, pos)
            assert tree.span == (pos, max(ends["s", pos]))
            assert tree == parser.parse(tree.text)
