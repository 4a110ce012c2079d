"""`--to python --typed`: a class for each kind of node."""

import dataclasses
import importlib.util
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from generators import NAMES, SHORT_TEXTS, grammars, has_cycle, longer_texts
from hypothesis import given
from hypothesis import strategies as st
from reference import abnf
from support import checks_at_least, fewer, ignores_warnings, language_of, shared_cases

from abnf_lark import Grammar, Node

pytestmark = ignores_warnings
JSON = Grammar.bundled("rfc8259")
CLASHES = """
node      = text SP from SP [list] 1*("," l) *(";" Exception)
text      = 1*DIGIT
from      = 1*DIGIT  ; "quoted"
list      = "[" *(text / "\\") "]"
l         = 1*DIGIT
Exception = 1*DIGIT
"""


def loaded(source):
    sys.modules["typed"] = module = type(sys)("typed")
    exec(source, vars(module))
    return module


def assert_types_hold(module, tree):
    """Each attribute has its type, and together they hold the children."""
    for node in (pending := [tree]):
        held = []
        for name, kind in typing.get_type_hints(type(node), vars(module)).items():
            if name not in ("children", "span", "_input"):
                is_list, value = typing.get_origin(kind) is list, getattr(node, name)
                values = value if is_list else [value]
                assert all(isinstance(v, kind.__args__[0] if is_list else kind) for v in values)
                held += filter(None, values)
        inner = [child for child in node.children if not isinstance(child, str)]
        assert sorted(map(id, held)) == sorted(map(id, inner))
        pending += inner


def test_json():
    json = loaded(JSON.to_python(["JSON-text", "number"], typed=True))
    tree = json.parse('{"a": [1.5, true]}')
    (member,) = tree.value.member
    assert (type(tree), member.string.text, member.span) == (json.JSONText, '"a"', (1, 17))
    match member.value:
        case json.Array([json.Number(frac=json.Frac(text=fraction), exp=None), json.True_()]):
            assert fraction == ".5"
        case other:
            pytest.fail(repr(other))
    assert isinstance(member.value, json.Value)
    assert json.parse_number("-1").children[0] == "-"
    assert json.parse("[1, 2]") == json.parse("[1,2]") != json.parse("[1,3]")


def test_names_that_are_taken():
    module = loaded(Grammar(CLASHES).to_python(typed=True))
    names = [field.name for field in dataclasses.fields(module.Node_)]
    assert names == ["text_", "from_", "list", "l", "exception"]
    tree = module.parse("1 2 ,3")
    assert (tree.text_.text, tree.list, tree.exception, tree.text) == ("1", None, [], "1 2 ,3")


@checks_at_least(trees=100)
@fewer
@given(grammars, longer_texts, st.sets(st.sampled_from(NAMES)), st.sets(st.sampled_from(NAMES)))
def test_random_grammars(checked, rules, more, keep, collapse):
    if not has_cycle(rules):
        grammar = Grammar(abnf(rules))
        module = loaded(grammar.to_python("s", keep or None, collapse=collapse, typed=True))
        for text in filter(grammar.parser("s").matches, SHORT_TEXTS + more):
            assert_types_hold(module, module.parse(text))
            checked["trees"] += 1


def verdict(tool, *arguments):
    if not importlib.util.find_spec(tool):
        pytest.skip(f"{tool} is not installed")
    done = subprocess.run([sys.executable, "-m", tool, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout


def test_the_modules_of_real_languages_are_right_and_clean(write, thorough):
    files = [write("clashes.py", Grammar(CLASHES).to_python(typed=True))]
    files.append(write("json_text.py", JSON.to_python(typed=True, collapse=["member"])))
    for case in shared_cases("cases/languages.jsonl"):
        if "rfc" not in case and (thorough or case["id"] in ("uri", "jsonpath", "sfdict", "toml")):
            source = language_of(case).to_python(case["start"], typed=True)
            files.append(write(f"of_{case['id']}.py", source))
            module = loaded(source)
            for text in case["inputs"]:
                assert_types_hold(module, module.parse(text))
    for tool in (
        ["ruff", "check", "--extend-select", "E,W,I,B"],
        ["mypy", "--strict"],
        ["pyright"],
    ):
        status, output = verdict(*tool, *files)
        assert status == 0, output


def test_a_type_checker_finds_what_a_client_forgets(write, monkeypatch):
    monkeypatch.setenv("MYPYPATH", str(Path(sys.modules[Node.__module__].__file__).parents[2]))
    write("uri.py", Grammar.bundled("rfc3986").to_python("authority", typed=True))
    client = """import abnf_lark, uri
authority = uri.parse("a:1")
host: str = authority.host.text
port: str = authority.port.text
parser = abnf_lark.Grammar("a = SP").parser()
text: str = parser.parse(" ").nodes[0].text
octets: str = parser.parse(b" ").text
"""
    _, output = verdict("mypy", "--strict", "--follow-imports=silent", write("client.py", client))
    assert [line.split(":")[1] for line in output.splitlines()[:-1]] == ["4", "7"], output
