"""Each finding, with a grammar that raises it and one that does not."""

import json

import pytest
from support import codes, ignores_warnings, run

from abnf_lark import Grammar, GrammarError

FINDINGS = [
    ("undefined", 's = "a" tt\nt = "b"', (1, 9), 's = "a" t\nt = "b"'),
    ("unused", 's = "a"\nt = u\nu = "b"', (2, 1), 's = t\nt = "b"\nDIGIT = %x30-39'),
    ("matches-nothing", 's = "a" s', (1, 1), 's = "a" [s]'),
    ("matches-nothing", "s = %x110000", (1, 1), "s = <prose>"),
    ("defined-twice", 's = "a"\ns = "A"', (2, 1), 's = "a"\ns =/ "b"'),
    ("defined-twice", 's = "a"\ns = "b"', (2, 1), 's = t\nt = "b"'),
    ("reversed-range", "s = %x39-30", (1, 5), "s = %x30-30"),
    ("reversed-repeat", 's = 3*2"a"', (1, 5), 's = 2*2"a"'),
    ("no-base", 's =/ "a"', (1, 1), 'DIGIT =/ "a"'),
    ("case-mismatch", 's = T\nt = "a"', (1, 5), 's = T\nT = "a"'),
    ("zero-repeat", 's = "a" 0"b"', (1, 9), 'path-empty = 0"b"'),
    ("empty-repeat", 's = 1*t\nt = ["a"]', (1, 5), 's = [t]\nt = *"a"'),
    ("duplicate-alternative", 's = "a" / "b"\ns =/ ("A")', (2, 7), 's = "a" / %s"a" / "a" "b"'),
    ("duplicate-alternative", 's = 2("a" "b" / "a" "b")', (1, 17), 's = 2("a" "b" / "a" "c")'),
    ("core-changed", "s = DIGIT\nDIGIT = %x31-39", (2, 1), "s = BIT\nBIT = %x30-31"),
    ("prose", 's = "a" / <a word>', (1, 11), 's = <t>\nt = "a"'),
    ("backslash", 's = "a" "\\r\\n"', (1, 9), 's = "\\n" / "\\," / "C:\\tmp"'),
    ("backslash", 's = "a\\t"', (1, 5), 'escaped = "\\t"'),
    ("no-precedence", 's = s "+" s / "1"', (1, 1), 's = s "+" "1" / "(" s "," s ")" / "1"'),
    ("no-precedence", 's = t / "1"\nt = s 1*("+" s)', (2, 1), 's = "1" / "(" s *("+" s) ")"'),
    ("swallowed", 's = t ["=" t]\nt = 1*VCHAR', (1, 8), 's = t ["=" t]\nt = 1*ALPHA'),
    (
        "swallowed",
        's = ["?" t] u\nu = *("=" t)\nt = 1*VCHAR',
        (1, 13),
        "s = *t [SP] *t\nt = 2ALPHA",
    ),
    ("nonstandard", 's = "a" | "b"', (1, 9), 's = "a" / "b"'),
    ("ungrouped-alternative", 's = "a" "b" / "c"', (1, 5), 's = ("a" "b") / "c"'),
    ("not-rfc5234", 's = "a""b"', (1, 8), 's = "a" %s"b"'),
    ("not-rfc5234", 's = 1#"a"', (1, 6), 's = 1*"a"\r\n'),
    ("not-rfc5234", '; \u00e9\ns = "a"', (1, 3), '; e\ns = "a"'),
    ("not-rfc5234", 's = "a"\n\n  / "b"', (3, 3), 's = "a"\n  / "b"'),
    (
        "ambiguous",
        's = t / u\nt = 1*DIGIT\nu = 2DIGIT / "x"',
        (1, 1),
        's = t / u\nt = "a"\nu = "b"',
    ),
]


@ignores_warnings
@pytest.mark.parametrize(("code", "raises", "place", "does_not"), FINDINGS)
def test_finding(code, raises, place, does_not):
    (problem,) = Grammar(raises, lenient=True).check(select=[code])
    assert (problem.code, (problem.line, problem.column)) == (code, place)
    assert Grammar(does_not).check(select=[code]) == []


def test_several_syntax_errors_in_one_call(write):
    text = 's = t u\nt = ("a"\nu = "b" +\n'
    with pytest.raises(GrammarError, match="never closed"):
        Grammar(text)
    for grammar in (
        Grammar(text, defer_errors=True),
        Grammar.open(write("g", text), defer_errors=True),
    ):
        assert [(p.line, p.code) for p in grammar.check()] == [(2, "syntax"), (3, "syntax")]


@pytest.mark.parametrize(
    "use",
    [
        Grammar.parser,
        Grammar.to_lark,
        Grammar.to_abnf,
        lambda grammar: Grammar("a = s", imports=[grammar]),
        lambda grammar: Grammar('s = "b"').override(grammar),
        lambda grammar: grammar.override(Grammar('s = "b"')),
    ],
)
@pytest.mark.parametrize("mistake", ["t = %x39-30", 't = "a"\nt = "b"', "t = ("])
def test_an_error_that_waited_stops_every_other_use(mistake, use):
    grammar = Grammar(f's = "a"\n{mistake}', defer_errors=mistake.endswith("("))
    assert "error" in [problem.severity for problem in grammar.check()]
    with pytest.raises(GrammarError, match=r"<grammar>:[23]:"):
        use(grammar)


def test_what_is_off_by_default():
    grammar = Grammar('s = t"b" / u\nt = "a"\nu = 1*"ab"')
    assert codes(grammar) == []
    assert codes(grammar, strict=True) == ["not-rfc5234"]
    assert codes(grammar, ambiguity=True) == ["ambiguous"]


def test_ignore_and_unknown_codes():
    grammar = Grammar("s = t\nu = 0s")
    assert codes(grammar, ignore=["unused"]) == ["undefined", "zero-repeat"]
    with pytest.raises(ValueError, match="did you mean `unused`"):
        grammar.check(ignore=["unsued"])


def test_many_entry_points_are_one_finding_until_a_start_is_named():
    grammar = Grammar("\n".join(f'r{number} = "a"' for number in range(9)))
    assert codes(grammar) == ["unused"]
    assert codes(grammar, start="r3") == ["unused"] * 8


def test_the_ambiguity_of_a_host():
    (problem,) = Grammar.bundled("rfc3986").check(start="authority", select=["ambiguous"])
    assert problem.message.startswith("`host` reads")
    witness = problem.message.split('"')[1]
    trees = Grammar.bundled("rfc3986").parser("host").parse_all(witness)
    assert [tree.children[0].name for tree in trees] == ["IPv4address", "reg-name"]


def test_the_command_lists_everything_in_one_run(write):
    name = write("g.abnf", 's = t u v w\nt = ("a"\nu = %x39-30\nv = 2*1"a"\n')
    done = run("check", name)
    assert done.returncode == 1
    assert [line.split(": ")[:2] for line in done.stdout.splitlines()] == [
        ["g.abnf:1:11", "error undefined"],
        ["g.abnf:2:5", "error syntax"],
        ["g.abnf:3:5", "error reversed-range"],
        ["g.abnf:4:5", "error reversed-repeat"],
    ]
    listed = json.loads(run("check", name, "--format", "json", "--ignore", "undefined").stdout)
    assert [problem["line"] for problem in listed] == [2, 3, 4]


def test_exit_status(write):
    clean = run("check", write("a.abnf", 's = %x30-39 1*2"a"'), "rfc3339", "--select", "syntax")
    assert (clean.returncode, clean.stdout) == (0, "")
    assert "no proof" in run("check", "a.abnf", "--ambiguity").stderr
    assert run("check", write("old.rbnf", "<m> ::= <A> <B> | <C>")).returncode == 0
    assert run("check", "old.rbnf", "--strict").returncode == 1
    assert run("check", write("empty.abnf", "")).returncode == 2


def test_a_grammar_that_builds_up_to_its_main_rule():
    (unused,) = Grammar('n = 1*DIGIT\nspare = "x"\npair = n "=" n\nlist = 1*pair').check()
    assert unused.message == "`spare` is not used by `list`"


@pytest.mark.parametrize(
    ("body", "is_misleading"),
    [
        ('"[" ALPHA ALPHA / DIGIT "]"', True),
        ('1*("(" ALPHA / SP / DIGIT ")")', True),
        ('"[" (ALPHA ALPHA / DIGIT) "]"', False),
        ('"[" ALPHA "]" / "(" DIGIT ")"', False),
        ('"[" / "]"', False),
        ('("[" ALPHA) / (DIGIT "]")', False),
    ],
)
def test_a_slash_that_parts_a_pair_of_brackets(body, is_misleading):
    assert codes(Grammar(f"zone = {body}")) == (["misleading-layout"] if is_misleading else [])


def test_findings_show_an_input():
    rules = 'e = e " and " e / e " or " e / "x" [u] ["#" w]\nu = "?" *%x21-7E\nw = 1*ALPHA'
    first, second = (problem.message for problem in Grammar(rules).check())
    assert 'how to group "x and x or x"' in first
    assert 'gets no node in "x?#a"' in second


def test_check_reads_standard_input():
    result = run("check", "-", stdin="\ufeffa = !b\r\n".encode())
    assert result.returncode == 1
    assert result.stdout.startswith("<stdin>:1:5: error syntax: `!` is APG's")
    assert "`<A except B>`" in result.stdout


def test_one_code_needs_no_list():
    grammar = Grammar('s = "a" / "a"\nt = "b"')
    assert codes(grammar, select="unused") == ["unused"]
    assert codes(grammar, ignore="unused") == ["duplicate-alternative"]
