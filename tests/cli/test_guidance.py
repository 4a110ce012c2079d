"""Examples as tests, and messages that lead somewhere."""

import copy
import io
import re

import lark
import pytest
from rich.console import Console
from support import ROOT, codes, ignores_warnings, run

from abnf_lark import Grammar, ParseError

DRAFT = '# Labels\n\n```abnf\nlabel = aisle "-" 1*DIGIT\naisle = "n" / "s" ("e" / "w")\n```\n'
CASES = '[[case]]\naccept = ["n-1"]\nreject = ["n-"]\n\n[[case]]\ntext = "se-7"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_examples_however_they_are_saved(write, encoding, line_end):
    for name, text in (("a.md", DRAFT), ("a.toml", CASES + 'fields = { aisle = "se" }')):
        write(name, text.replace("\n", line_end).encode(encoding))
    done = run("test", "a.md", "a.toml")
    assert done.stdout == 'a.md:5:26: no case takes `"w"` in `aisle`\n3 of 3 examples passed\n'
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("cases", "status", "words"),
    [
        (CASES + 'fields = { aisle = "n" }', 1, 'aisle: expected "n", got "se"'),
        ('[[case]]\nreject = ["n-1"]', 1, 'accepts "n-1", and should not'),
        ('[[case]]\naccept = ["n-x"]', 1, "  n-x\n    ^"),
        ('[[case]]\naccepts = ["n-1"]', 2, "case 1: a case has no key `accepts`; did you mean"),
        ('[[case]]\naccept = "n-1"', 2, "a list of strings"),
        ('[[case]]\nrule = "lable"\ntext = ""', 2, "a.toml: case 1: a.md has no rule `lable`"),
        ("[[case]", 2, "line 1"),
        ("", 2, "must have `[[case]]`"),
    ],
)
def test_failing_and_faulty_examples(write, cases, status, words):
    done = run("test", write("a.md", DRAFT), write("a.toml", cases))
    assert done.returncode == status
    assert words in done.stdout + done.stderr


def test_a_rejection_suggests_the_main_rule(write):
    write("a.abnf", 'cell = 1*DIGIT\nrow = cell *("," cell)')
    assert re.search("`cell`.*--rule row", run("match", "a.abnf", "-t", "1,2").stderr)
    assert "--rule" not in run("match", "a.abnf", "-r", "cell", "-t", "1,2").stderr


def test_text_is_matched_as_octets_where_only_that_works():
    done = run("parse", "rfc3261", "-r", "display-name", "-k", "display-name", "-t", '"Zo\xeb"')
    assert (done.returncode, done.stderr.count("UTF-8 octets")) == (0, 1)
    assert "Zo\xeb" in done.stdout
    lines = "<34>1 - a b - - - 5 \u20ac\n".encode() * 2
    done = run("parse", "rfc5424", "--lines", "-k", "MSG", "-f", "csv", stdin=lines)
    assert done.stdout.splitlines()[1:] == ["5 \u20ac"] * 2
    assert done.stderr.count("UTF-8 octets") == 1
    with pytest.raises(ParseError, match="encoding="):
        Grammar.open("rfc3261").parser("display-name").parse('"Zo\xeb"')


def test_check_folds_repeats_and_can_pass_warnings(write):
    write("a.abnf", "s = " + '("a"/"A")' * 40)
    done = run("check", "a.abnf", "--fail-on", "error")
    assert (done.returncode, done.stdout.count("\n")) == (0, 3)
    assert "and 37 more" in done.stdout


@ignores_warnings
def test_an_unreadable_rule_earns_one_finding():
    assert codes(Grammar('s = "a', defer_errors=True)) == ["syntax"]


@pytest.mark.parametrize(
    ("body", "is_misleading"),
    [
        ("ALPHA / DIGIT\n  *SP", True),
        ("ALPHA/DIGIT SP", True),
        ("ALPHA / DIGIT SP", False),
        ("ALPHA\n  / DIGIT\n  SP", False),
    ],
)
def test_a_layout_that_suggests_brackets(body, is_misleading):
    assert ("misleading-layout" in codes(Grammar(f"s = {body}"))) is is_misleading


def test_a_node_behaves_as_a_lark_tree():
    parser = Grammar('s = "(" [s] ")"').parser()
    tree = parser.parse("(())")
    assert {tree} == {lark.Tree("s", ["(", lark.Tree("s", ["()"]), ")"])}
    assert copy.deepcopy(tree.children[-1]).end_pos == copy.copy(tree.children[-1]).end_pos == 4
    console = Console(file=io.StringIO(), width=80)
    console.print(parser.parse("(" * 1100 + ")" * 1100))
    assert "[depth 1100] ()" in console.file.getvalue()


def test_each_bundled_grammar_has_its_credit():
    heads = [path.read_text()[:900].replace("\n;", "") for path in ROOT.glob("grammars/rfc*")]
    assert all("Revised BSD License: https://" in head for head in heads)
    assert sum("The Internet Society" in head for head in heads) == 12
