"""The generated Python module gives our trees, verdicts and error places, and needs nothing."""

import io
import pickle
import subprocess
import sys
import tokenize
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import lark
import pytest
from generators import NAMES, SHORT_TEXTS, grammars, has_cycle, longer_texts
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import abnf
from support import (
    SHARED,
    SUITES,
    checks_at_least,
    each_case,
    ignores_warnings,
    input_of,
    language_of,
    needs_shared,
    run,
    shapes,
    shared_cases,
)

from abnf_lark import Grammar, GrammarError

pytestmark = ignores_warnings
JSON, JSON_KEEP = Grammar.bundled("rfc8259"), ["object", "array", "member", "string", "number"]
HTTP = Grammar.bundled("rfc9112")
SUMS = 'sum = sum "+" term / sum "-" term / term\nterm = term "*" n / n\nn = 1*DIGIT / "(" sum ")"'


def loaded(source):
    exec(source, names := {})
    return SimpleNamespace(**names)


def flat(tree):
    """With no recursion, as a tree is as deep as its input."""
    parts, pending = [], [tree]
    while pending:
        part = pending.pop()
        is_text = isinstance(part, str)
        parts.append(str(part) if is_text else (part.data, part.span, len(part.children)))
        pending += [] if is_text else reversed(part.children)
    return parts


def assert_same(module, parser, text, start=None):
    if error := parser.validate(text):
        with pytest.raises(module.ParseError) as caught:
            module.parse(text, start)
        # Ours moves back to the end of a line that only a fold could have continued.
        assert caught.value.pos == error.pos or "incomplete" in error.message, text
    else:
        assert flat(module.parse(text, start)) == flat(parser.parse(text)), text


@checks_at_least(trees=400, cycles=10)
@settings(max_examples=settings().max_examples * 3)
@given(grammars, longer_texts, st.none() | st.sets(st.sampled_from(NAMES)), shapes)
def test_random_grammars(checked, rules, more, keep, shape):
    grammar = Grammar(abnf(rules))
    try:
        source = grammar.to_python("s", keep, **shape)
    except GrammarError as error:
        assert "can hold itself" in error.message
        assert has_cycle(rules)
        return
    module, parser = loaded(source), grammar.parser("s", keep, engine="direct", **shape)
    checked["cycles"] += "@_Growing(" in source
    for text in SHORT_TEXTS + more:
        assert_same(module, parser, text)
        checked["trees"] += parser.matches(text)


@each_case("cases/languages.jsonl")
def test_a_language(case, thorough):
    if case["id"] == "odata" and not thorough:
        pytest.skip("its suite covers it")
    grammar, start = language_of(case), case["start"]
    for shape in [{"keep": case["keep"]}, {"ast": True}, {}][: 3 if thorough else 2]:
        module, parser = loaded(grammar.to_python(start, **shape)), grammar.parser(start, **shape)
        count = 200 if thorough else 15
        for text in case["inputs"] + parser.generate(count, 0):
            assert_same(module, parser, text)
            assert_same(module, parser, f"{text[: len(text) // 2]}\0{text}")


@needs_shared
@pytest.mark.parametrize("suite", SUITES)
def test_a_suite(suite, thorough):
    grammar = Grammar.open(SHARED / "suites" / suite / "grammar.abnf")
    cases = shared_cases(f"suites/{suite}/cases.jsonl")
    cases = cases if thorough else [c for c in cases if len(input_of(c)) < 500][::20]
    parsers = {start: grammar.parser(start) for start in {case["start"] for case in cases}}
    module = loaded(grammar.to_python(sorted(parsers)))
    for case in cases:
        if len(data := input_of(case)) < 50_000:
            assert_same(module, parsers[case["start"]], data, case["start"])


@pytest.mark.parametrize(
    "rules",
    [SUMS, 's = s "+" s / n\nn = 1*DIGIT', 's = n / t\nt = s ("+" / "-") s\nn = ["-"] 1*DIGIT'],
)
def test_left_recursion(rules):
    grammar = Grammar(rules)
    module, parser = loaded(grammar.to_python()), grammar.parser()
    for text in ["1+2+3+4", "1-2+3*4*(5-6)-7", "1+", "1+-2--3", *parser.generate(20, 0)]:
        assert_same(module, parser, text)


def calls_for(module, text):
    """The work of a parse, which does not depend on the machine."""
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        module.parse(text)
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize(
    ("grammar", "text"),
    [
        (JSON, lambda n: "[" + '{ "a" : 1 } ,\n' * n + " " * n + "1]"),
        (Grammar('s = 1*w\nw = 1*c [w2]\nw2 = 1*c\nc = "a"'), lambda n: "a" * n),
        (Grammar.bundled("rfc5322"), lambda n: f"To: {'a' * n} {'b.' * n} <{'c' * n}@d>\r\n"),
        (Grammar(SUMS), lambda n: "1*2+" * n + "3"),
        (
            HTTP,
            lambda n: "GET / HTTP/1.1\r\n" + "A: b\r\n" * n + "\r\n",
        ),
    ],
)
def test_long_flat_inputs_take_linear_work(grammar, text):
    module = loaded(grammar.to_python())
    module.parse(text(9))
    assert calls_for(module, text(800)) < 4.4 * calls_for(module, text(200))


def test_depth_is_bounded_by_a_stated_limit_and_not_by_pythons_stack():
    module = loaded(JSON.to_python(keep=JSON_KEEP).replace("100_000", "9_000"))
    assert len(flat(module.parse("[" * 4000 + "]" * 4000))) > 8000
    with pytest.raises(module.ParseError, match="9,000 deep"):
        module.parse("[" * 6000 + "]" * 6000)


def test_work_is_bounded():
    module = loaded(Grammar('s = s s / "a"').to_python().replace("3_000_000", "20_000"))
    assert module.parse("a" * 5).span == (0, 5)
    with pytest.raises(module.ParseError, match="MAX_WORK"):
        module.parse("a" * 2_000)


def test_no_text_of_the_users_names_the_encoding(write):
    path = write("coding=raw_unicode_escape x.abnf", 's = "a" ; \\u000araise SystemExit\n')
    source = Grammar.open(path).to_python().encode()
    assert tokenize.detect_encoding(io.BytesIO(source).readline)[0] == "utf-8"
    assert loaded(source).parse("a").text == "a"


def test_an_error_has_its_place_and_what_was_expected():
    module = loaded(JSON.to_python(keep=JSON_KEEP))
    with pytest.raises(ValueError, match='2:7: unexpected "x"; expected %s"e"') as caught:
        module.parse('{"a":\n  [trux]}')
    assert (caught.value.pos, caught.value.line, caught.value.column) == (12, 2, 7)
    with pytest.raises(module.ParseError) as caught:
        module.parse("[1 ")
    assert {'","', '"]"'} < caught.value.expected
    assert pickle.dumps(caught.value.args)


def test_errors_use_the_grammars_words():
    rules = 's = 1*KEY ("=" / "<=" / %s"is") 2DIGIT CRLF\nKEY = ALPHA / "-"\n'
    module, parser = loaded(Grammar(rules).to_python(keep=[])), Grammar(rules).parser(keep=[])
    for text in ["", "a?", "a<", "a=1", "a=12", "a=12\r", "a=12\r\n!"]:
        with pytest.raises(module.ParseError) as caught:
            module.parse(text)
        assert caught.value.expected <= parser.validate(text).expected
        assert "%x" not in str(caught.value)
    assert caught.value.expected == {"end of input"}


@pytest.mark.parametrize("shape", [{}, {"ast": True}])
def test_a_grammar_over_octets_takes_and_gives_text(shape):
    grammar = Grammar('s = *(high / w / "=" n)\nhigh = %x80-FF\nw = ALPHA\nn = 1*DIGIT\n')
    module = loaded(grammar.to_python(encoding="utf-8", **shape))
    parser = grammar.parser(encoding="utf-8", **shape)
    for text in ["Lučić=1", "中=12é", "é!", "abc"]:
        assert_same(module, parser, text)
    assert "".join(flat(module.parse("čć=1".encode()))[1]).startswith("čć")
    with pytest.raises(module.ParseError, match="1:2: the input is not UTF-8"):
        module.parse(b"a\xff")


def test_another_callable_makes_the_nodes_and_threads_share_a_module():
    module = loaded(JSON.to_python(keep=JSON_KEEP, ast=True))
    texts = [f'{{"a": [{n}, "b"]}}' for n in range(200)]
    with ThreadPoolExecutor(8) as pool:
        trees = list(pool.map(lambda text: module.parse(text, node=lark.Tree), texts))
    assert trees == list(map(JSON.parser(keep=JSON_KEEP, ast=True).parse, texts))
    array = lark.Tree("array", [lark.Tree("number", ["0"]), lark.Tree("string", ['"b"'])])
    assert trees[0].children[0].children[0].children[1] == array


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [("rfc5545", None, "folded"), ("rfc5425", None, "counted"), ("rfc5440", None, "objects")],
)
def test_what_it_cannot_do_is_refused(name, start, cause):
    with pytest.raises(GrammarError, match=f"no Python export.*{cause}"):
        Grammar.bundled(name).to_python(start)


def test_the_file_stands_alone(write):
    write("sums.abnf", f'{SUMS}\nparse = "\\" DQUOTE re\nre = %x80-10FFFF  ; """\n')
    run("convert", "sums.abnf", "--to", "python", "-r", "sum", "-r", "parse", "-o", "sums.py")
    code = "import sums; print(sums.parse('1+2').children[2], sums.parse('\\\\\"é', 'parse').span)"
    done = subprocess.run([sys.executable, "-S", "-c", code], capture_output=True, text=True)
    assert done.stdout == "Node('term', [Node('n', ['2'])]) (0, 3)\n"


def test_it_is_clean_under_ruff_and_mypy(write):
    pytest.importorskip("ruff"), pytest.importorskip("mypy")
    files = [write("sums.py", Grammar(SUMS).to_python()), write("http1.py", HTTP.to_python())]
    for tool in (["ruff", "check", "--extend-select", "E,W,I,B"], ["mypy", "--strict"]):
        done = subprocess.run([sys.executable, "-m", *tool, *files], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
