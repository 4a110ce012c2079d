"""The trees that `ast`, `omit`, `collapse` and selectors give."""

import copy
import pickle
import random
import re

import lark
import pytest
from generators import SHORT_TEXTS, grammars, longer_texts
from hypothesis import given
from reference import abnf
from support import checks_at_least, each_case, ignores_warnings, language_of, run, shared_cases

from abnf_lark import Grammar, GrammarError

pytestmark = ignores_warnings
SUMS = 'e = t *("+" t / "-" t)\nt = n *("*" n)\nn = 1*DIGIT / "(" e ")" / "-" n\n'
PAIR = Grammar('m = a b\na = "a" x\nb = 1*("b" x)\nx = DIGIT\n')


def shown(tree):
    if isinstance(tree, str):
        return repr(str(tree))
    return f"{tree.data}({' '.join(map(shown, tree.children))})"


@pytest.mark.parametrize(
    ("grammar", "text", "want"),
    [
        ('e = n *(("+" / "-") n)\nn = 1*DIGIT', "1+2-3", "e(n('1') '+' n('2') '-' n('3'))"),
        ('r = [n] "*" [m]\nn = 1*DIGIT\nm = n', "1*", "r(n('1'))"),
        ('r = [n] "*" [n]\nn = 1*DIGIT', "*1", "r('*' n('1'))"),
        ('r = n / "*"\nn = 1*DIGIT', "*", "r('*')"),
        ('c = "GET" SP n / "PUT" SP n\nn = 1*DIGIT', "put 1", "c('put' n('1'))"),
        ('i = E *(*"-" (E / DIGIT))\nE = ALPHA / "@"', "a-b1", "i('a-b1')"),
        (
            'l = ws n *(ws sep ws n)\nws = *SP\nsep = ","\nn = 1*DIGIT',
            " 1 ,2",
            "l(n('1') n('2'))",
        ),
        (
            't = *(plain / expr)\nplain = ALPHA / "%" 2HEXDIG\nexpr = "{" 1*ALPHA "}"',
            "a%20b{c}d",
            "t('a%20b' expr('{c}') 'd')",
        ),
    ],
)
def test_chosen_nodes(grammar, text, want):
    for engine in ("earley", "direct"):
        assert shown(Grammar(grammar).parser(ast=True, engine=engine).parse(text)) == want


@pytest.mark.parametrize(
    ("name", "start", "text", "want"),
    [
        ("rfc3986", "host", "ex%41mple", "host(reg_name('ex%41mple'))"),
        ("rfc8259", "array", "[ true,[]]", "array(value(true('true')) value(array()))"),
        ("rfc8259", "number", "-10e+3", "number('-' int('10') exp('e+3'))"),
        ("rfc5322", "atom", " ab(c d)", "atom('ab' comment('c' 'd'))"),
        ("rfc8866", "time-field", "t=0 0\r\n", "time_field(start_time('0') stop_time('0'))"),
    ],
)
def test_chosen_nodes_of_real_grammars_in_both_modes(name, start, text, want):
    for tolerant in (False, True):
        parser = Grammar.bundled(name).parser(start, ast=True, tolerant=tolerant)
        assert shown(parser.parse(text)) == want


def test_what_is_tolerated_keeps_its_text():
    parser = Grammar.bundled("rfc8866").parser("origin-field", ast=True, tolerant=True)
    assert "not an origin" in shown(parser.parse("o=not an origin\r\n"))


def test_the_choice_on_the_shared_languages():
    kept = found = chosen = full = 0
    for case in shared_cases("cases/languages.jsonl") or pytest.skip("../shared is absent"):
        if "rfc" not in case:
            grammar, start = language_of(case), case["start"]
            names = {name.lower() for name in grammar.chosen_rules(start)}
            kept += len(case["keep"])
            found += sum(name.lower() in names for name in case["keep"])
            parsers = grammar.parser(start, ast=True), grammar.parser(start)
            for text in case["inputs"]:
                few, many = (len(list(p.parse(text).iter_subtrees_topdown())) for p in parsers)
                chosen, full = chosen + few, full + many
    assert found >= 0.9 * kept
    assert chosen <= 0.45 * full


@each_case("cases/languages.jsonl")
def test_another_letter_or_digit_gives_another_tree(case):
    parser, rng, tried = language_of(case).parser(case["start"], ast=True), random.Random(0), 0
    for text in case["inputs"]:
        places = [found.start() for found in re.finditer("[A-Za-z0-9]", text)]
        for pos in rng.sample(places, min(len(places), 30)):
            pool = "0123456789" if text[pos].isdigit() else "abcdefxyz"
            other = text[:pos] + rng.choice(pool.replace(text[pos].lower(), "")) + text[pos + 1 :]
            if parser.matches(other):
                tried += 1
                assert parser.parse(other) != parser.parse(text), (text, other)
    assert tried >= 10


@checks_at_least(pairs=100)
@given(grammars, longer_texts)
def test_a_changed_letter_changes_the_tree_in_a_random_grammar(checked, rules, more):
    parser, texts = Grammar(abnf(rules)).parser("s", ast=True, engine="direct"), {}
    for text in filter(parser.matches, SHORT_TEXTS + more):
        checked["pairs"] += len(texts)
        tree = shown(parser.parse(text))
        for index in range(len(text)):
            assert texts.setdefault((tree, text[:index], text[index + 1 :]), text) == text


def test_list_prints_the_choice_in_a_form_for_keep():
    names = run("list", "rfc3986", "--rule", "authority", "--ast").stdout.strip().split(",")
    assert {"host", "port", "userinfo"} < {*names}
    assert "unreserved" not in names


def test_omit():
    mail, text = Grammar.bundled("rfc5322"), "(a)pete(b)@c"
    tree = mail.parser("addr-spec", omit=["CFWS"]).parse(text)
    assert (tree.find("comment"), tree.find("CFWS")) == (None, None)
    assert "".join(tree.scan_values(bool)) == text
    parser = mail.parser("addr-spec", ["local-part"], ast=True, omit=["CFWS"])
    assert shown(parser.parse(text)) == "addr_spec(local_part('pete'))"
    spaced = Grammar("s = 1*(ALPHA [gap])\ngap = SP").parser(ast=True, omit=["gap"])
    for data, value in [("a b c", "abc"), (b"a b c", b"abc")]:
        (leaf,) = pickle.loads(pickle.dumps(spaced.parse(data))).children
        assert (leaf, leaf.value, leaf.start_pos, leaf.end_pos) == ("abc", value, 0, 5)


def test_collapse():
    parser = Grammar(SUMS).parser(ast=True, collapse=["e", "t"])
    assert shown(parser.parse("1+2*-4")) == "e(n('1') '+' t(n('2') n('-' n('4'))))"
    assert shown(parser.parse("1")) == "n('1')"
    whole = Grammar(SUMS).parser(collapse=["e", "t", "n"])
    assert shown(whole.parse("(1)")) == "n('(' n('1') ')')"


@pytest.mark.parametrize(
    ("keep", "want"),
    [
        (["a/x"], "m('a' x('1') 'b2b3')"),
        (["b/x:first", "a"], "m(a('a1') 'b' x('2') 'b3')"),
        (["b{x:first}"], "m('a1' b('b' x('2') 'b3'))"),
        (["a|b[x=1]"], "m(a('a1') 'b2b3')"),
    ],
)
def test_a_tree_has_the_matches_that_a_selector_picks(keep, want):
    assert shown(PAIR.parser(keep=keep).parse("a1b2b3")) == want
    for to in ("lark", "lalr", "python"):
        with pytest.raises(GrammarError, match="an export keeps whole rules"):
            PAIR.export(to, keep=keep)


def test_a_transformer_passes_the_text_on():
    tree = lark.Transformer().transform(PAIR.parser(ast=True).parse("a1b2b3"))
    assert not hasattr(tree, "text")
    for same in (tree, copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))):
        assert same.children[1].meta.text == "b2b3"


def test_find_refuses_a_name_that_the_grammar_lacks():
    tree = Grammar.bundled("rfc3986").parser("URI", ["host"]).parse("a:b")
    assert (tree.find("HOST"), tree.find_all("path_noscheme")) == (None, [])
    for find in (tree.find, tree.find_all):
        with pytest.raises(GrammarError, match="did you mean `host`"):
            find("hots")


def test_the_command_shows_the_tokens_among_the_nodes(write):
    call = "parse", write("sums.abnf", SUMS), "--ast", "--collapse", "t", "--text", "1+2"
    assert run(*call).stdout.splitlines()[1:] == ['├─ n "1"', '├─ "+"', '└─ n "2"']
    assert '"tokens": [{"text": "+", "span": [1, 2]}]' in run(*call, "--format", "json").stdout
