"""ABNF, section by section of RFC 5234, RFC 7405 and RFC 9110, and what a bad grammar is told."""

import lark
import pytest
from support import assert_language, definitions, lark_accepts

from abnf_lark import Grammar, GrammarError, GrammarWarning, ParseError

LANGUAGES = {
    "2.1 names ignore case": ('s = Wd WD\nwd = "x"', ["xx"], ["x"]),
    "2.1 angle brackets": ('s = 2<t>\nt = "x"', ["xx"], ["<t><t>"]),
    "2.2 continuation": ('  s =\n    "a" ; one\n\n    "b"\n  t = "c"', ["ab"], ["a", "abc"]),
    "2.3 bases": ("s = %b1100001 %d98 %x63", ["abc"], ["ABC"]),
    "2.3 dotted values": ("s = %d13.10 %x5C.5C", ["\r\n\\\\"], ["\r\n\\"]),
    "2.3 strings fold ASCII only": (
        's = "kis"',
        ["KIS", "kIs"],
        ["\u212ais", "k\u0131s", "ki\u017f"],
    ),
    "2.3 empty string": ('s = "" / "a"', ["", "a"], ["aa"]),
    "3.1 concatenation": ('s = "a" "b"', ["ab"], ["a b", "ba"]),
    "3.2 alternatives": ('s = ("a" / "ab") "c"', ["ac", "abc"], ["c"]),
    "3.3 incremental": ('s = "a"\ns =/ "b"\nS =/ "c"', ["a", "b", "c"], ["ab"]),
    "3.4 ranges": ("s = %x5B-5E / %x10000-7FFFFFFF", ["[", "\\", "^", "\U0010ffff"], ["_", "Z"]),
    "3.5 groups": ('s = "a" ("b" / "c") "d"', ["abd", "acd"], ["ab", "cd"]),
    "3.6 variable repetition": (
        's = 2*3"a" *1"b" 1*"c"',
        ["aac", "aaabcc"],
        ["ac", "aaaac", "aab"],
    ),
    "3.6 large counts": ('s = 70*100"a"', ["a" * 70, "a" * 100], ["a" * 69, "a" * 101]),
    "3.7 specific repetition": ('s = 3"ab" 0"c"', ["ababab"], ["abab", "abababc"]),
    "3.8 options": ('s = ["a" "b"] "c"', ["c", "abc"], ["ac"]),
    "3.9 comments": ('s = ";" ; "x" \u00e9', [";"], [";x"]),
    "3.10 precedence": ('s = "a" 2"b" / "c"', ["abb", "c"], ["abab", "ac"]),
    "4 prose under a zero repeat": ("s = 0<anything>", [""], ["a"]),
    "B.1 core rules": (
        "s = ALPHA BIT CHAR CRLF CTL DIGIT DQUOTE HEXDIG HTAB LWSP OCTET SP VCHAR WSP CR LF",
        ['z1\x01\r\n\x7f9"f\t \r\n \xff ~\t\r\n'],
        ['z1\x00\r\n\x7f9"f\t\xff ~\t\r\n', 'z1a\r\n\x7f9"g\t\xff ~\t\r\n'],
    ),
    "B.1 replaced": ('s = DIGIT HEXDIG\nDIGIT = "x"', ["x1"], ["11", "xx"]),
    "B.1 extended": ('s = DIGIT\nDIGIT =/ "x"', ["1", "x"], ["y"]),
    "7405 case": ('s = %s"aB" %i"cD"', ["aBcd", "aBCD"], ["abcd"]),
    "9110 list": ('s = 1#"a"', ["a", "a , a", ",a,,\ta,"], ["", ",", "a a", " a"]),
    "9110 bounded list": ('s = 2#3("a" "b")', ["ab,,ab", "ab,ab,ab,"], ["ab,", "ab,ab,ab,ab"]),
    "left recursion": ('s = s "+" DIGIT / DIGIT', ["1", "1+2+3"], ["1+"]),
    "a cycle": ('s = s / t / "a"\nt = s s', ["a", "aaa"], [""]),
}

ERRORS = [
    ('s = "a" | "b"', 1, 9, "`|` is not ABNF; write `/`, or pass --lenient"),
    ('s = "a"\nt_u = "b"', 2, 1, "`_` cannot be in a name"),
    ('s ::= "a"', 1, 3, "`::=` is not ABNF"),
    ("s = 'a'", 1, 5, "single quotes"),
    ('s = "a', 1, 5, "no closing"),
    ('s = ("a"\nt = "b"', 1, 5, "`(` is never closed"),
    ('s = ["a")', 1, 9, "cannot close the `[`"),
    ('s = "a")', 1, 8, "closes nothing"),
    ("s =", 1, 3, "nothing after `=`"),
    ('s = "a" / / "b"', 1, 11, "comment starts with `;`"),
    ('s = ("a" /)', 1, 11, "an element is missing"),
    ('s = "a"* "b"', 1, 8, "directly before its element"),
    ('s = "a"+', 1, 8, "write `1*`"),
    ("s = %x39-30", 1, 5, "write `%x30-39`"),
    ('s = 3*2"a"', 1, 5, "write `2*3`"),
    ("s = %d1A", 1, 5, "decimal digits"),
    ("s = %q1", 1, 5, "is no value"),
    ('s = "a\u00e9"', 1, 7, "write `%xE9`"),
    ("s = \u201ca\u201d", 1, 5, "U+201C LEFT DOUBLE QUOTATION MARK"),
    ('s =\u00a0"a"', 1, 4, "U+00A0 NO-BREAK SPACE"),
    ('s\u00a0= "a"', 1, 2, "U+00A0 NO-BREAK SPACE"),
    ('s = "a"\nt "b"', 2, 3, "expected `=` after `t`"),
    ('s = "a"\n2nd = "b"', 2, 1, "starts with a letter"),
    ('s = "a" t = "b"', 1, 11, "new line"),
    ('s = "a"\nS = "b"', 2, 1, "defined twice, on line 1 and line 2"),
]


@pytest.mark.parametrize(("text", "accepted", "rejected"), LANGUAGES.values(), ids=LANGUAGES)
def test_language(text, accepted, rejected):
    grammar = Grammar(text)
    assert_language(grammar.parser(), accepted, rejected)
    assert_language(grammar.parser(optimize=False), accepted, rejected)
    for fused in (False, True):
        export = lark.Lark(grammar.to_lark(optimize=fused))
        assert [data for data in accepted + rejected if lark_accepts(export, data)] == accepted


@pytest.mark.parametrize(("text", "line", "column", "cause"), ERRORS)
def test_bad_grammar(text, line, column, cause):
    with pytest.raises(GrammarError) as caught:
        Grammar(text).parser()
    assert (caught.value.line, caught.value.column) == (line, column)
    assert cause in caught.value.message
    assert str(caught.value).startswith(f"<grammar>:{line}:{column}: ")
    assert str(caught.value).endswith("^")


@pytest.mark.parametrize(
    ("habit", "standard"),
    [
        ('s = "a" | "b"', 's = "a" / "b"'),
        ('<s> ::= "a"', 's = "a"'),
        ("s = 'a'", 's = "a"'),
        ("s = 1* DIGIT", "s = 1*DIGIT"),
        ("s = ALPHA\nDIGIT", "s = ALPHA DIGIT"),
        ('s = "a"\ns = "b"', 's = "b"'),
    ],
)
def test_lenient_reading_warns(habit, standard):
    with pytest.warns(GrammarWarning):
        assert definitions(Grammar(habit, lenient=True)) == definitions(Grammar(standard))


def test_abnf_parses_its_own_text():
    grammar = Grammar.bundled("rfc5234")
    text = grammar.to_abnf().replace("\n", "\r\n")
    tree = grammar.parser("rulelist").parse(text)
    assert [rule.find("rulename").text for rule in tree.find_all("rule")] == grammar.rule_names
    assert lark_accepts(lark.Lark(grammar.to_lark("rulelist")), text)


def test_sender_lists_have_no_empty_elements():
    assert_language(Grammar('s = #"a"', lists="sender").parser(), ["", "a, a"], ["a,", "a,,a"])


def test_a_loose_end_matters_only_where_it_is_reached():
    grammar = Grammar('s = "a"\nt = dgit\nu =/ "b"')
    assert grammar.parser("s").matches("a")
    with pytest.raises(GrammarError, match=r"2:5: `dgit` is not defined.*did you mean `DIGIT`"):
        grammar.parser("t")
    with pytest.raises(GrammarError, match="3:1: `u =/` adds to a rule that is not defined"):
        grammar.to_lark("u")


def test_prose_warns_once_and_is_blamed():
    with pytest.warns(GrammarWarning, match="a number") as warned:
        parser = Grammar('s = "a" / <a number> / <a word>').parser()
    assert len(warned) == 1
    with pytest.raises(ParseError, match=r"Prose.*in the way: <a number>"):
        parser.parse("1")


def test_rule_names_and_starts():
    grammar = Grammar('Top = item DIGIT\nitem = "a"\nITEM =/ "b"')
    assert grammar.rule_names == ["Top", "item"]
    assert grammar.parser("digit").parse("7").name == "DIGIT"
    with pytest.raises(GrammarError, match="no rule `itme`; did you mean `item`"):
        grammar.parser(keep=["itme"])
    with pytest.raises(GrammarError, match="has no rules"):
        Grammar("; nothing").parser()


@pytest.mark.filterwarnings("ignore")
def test_prose_that_ends_in_a_quotation_mark_is_written_so_that_it_loads():
    written = Grammar('s = "a" / < any text <">', lenient=True).export("abnf")
    assert "< any text DQUOTE>" in written
    assert Grammar(written).parser().matches("a")
