"""Extensions, overrides of broken rules, and shadowed alternatives."""

import pytest
from support import codes, ignores_warnings, run

from abnf_lark import Grammar, GrammarError

FINGERPRINT = """
attribute =/ fingerprint-attribute
fingerprint-attribute = "fingerprint:" token SP 2HEXDIG *(":" 2HEXDIG)
"""
LINE = "a=fingerprint:sha-256 0A:1B\r\n"


def test_an_extension_wins_over_the_catch_all_and_an_override_does_not(write):
    sdp, changes = Grammar.bundled("rfc8866"), Grammar(FINGERPRINT)
    assert sdp.extend(changes).parser("attribute-field").parse(LINE).find("fingerprint-attribute")
    assert (
        not sdp.override(changes)
        .parser("attribute-field")
        .parse(LINE)
        .find("fingerprint-attribute")
    )
    (finding,) = sdp.override(changes).check(select=["shadowed"])
    assert "`fingerprint-attribute` is never taken" in finding.message
    assert sdp.extend(changes).check(select=["shadowed"]) == []
    done = run(
        "parse",
        "rfc8866",
        "--extend",
        write("f.abnf", FINGERPRINT),
        "-r",
        "attribute-field",
        "-t",
        LINE,
    )
    assert "attribute > fingerprint-attribute" in done.stdout


def test_the_latest_extension_goes_first_in_print_too():
    grammar = Grammar("s = a\na = 1*ALPHA").extend(Grammar("s =/ b\nb = 1*2ALPHA"))
    grammar = grammar.extend(Grammar("s =/ c\nc = ALPHA"))
    for each in (grammar, Grammar(grammar.to_abnf())):
        assert [each.parser().parse(text).children[0].name for text in ("x", "xx", "xxx")] == list(
            "cba"
        )


@ignores_warnings
def test_an_override_clears_an_error_in_the_rule_that_it_replaces(write):
    text = 's = t u\nt = ("a"\nu = %x39-30'
    broken = Grammar(text, defer_errors=True)
    with pytest.raises(GrammarError, match="reversed"):
        broken.override(Grammar('t = "a"'))
    mended = broken.extend(Grammar('t = "a"\nu = DIGIT'))
    assert (mended.parser().matches("a1"), mended.check()) == (True, [])
    done = run(
        "match",
        write("g.abnf", text),
        "--override",
        write("o.abnf", 't = "a"\nu = "1"'),
        "-t",
        "a1",
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_shadowed_shows_an_input():
    (finding,) = Grammar('s = word / key\nword = 1*ALPHA\nkey = "if" / "else"').check()
    assert (finding.code, finding.line, finding.column) == ("shadowed", 1, 12)
    assert finding.message.endswith('`word` comes first and matches all that it does, such as "if"')


@pytest.mark.parametrize(
    ("rules", "is_shadowed"),
    [
        ('s = key / word\nword = 1*ALPHA\nkey = "if"', False),
        ("s = 1*ALPHA / t\nt = ALPHA *DIGIT", False),
        ('s = 1*VCHAR / t\nt = "(" [t] ")"', True),
        ('s = t / u\nt = "(" [t] ")"\nu = 1*"(" 1*")"', False),
        ('s = 1*ALPHA / t\nt = "a" / <other words>', False),
    ],
)
def test_shadowed_is_only_what_is_proved(rules, is_shadowed):
    assert ("shadowed" in codes(Grammar(rules))) is is_shadowed
