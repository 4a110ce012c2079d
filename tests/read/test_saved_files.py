"""Files as people save them, and output that survives any terminal."""

import json
import os
import re

import pytest
from support import definitions, run

from abnf_lark import Grammar, GrammarError

GRAMMAR = '; caf\u00e9\ns = 1*t\n    "!"\nt = DIGIT\n'
DOCUMENT = '1.  Caf\u00e9\n\n   s = 1*t\n       "!"\n   t = DIGIT\n\n   The end of it all.\n'
SAVED = {
    "UTF-8 with a BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 LE": lambda text: b"\xff\xfe" + text.encode("utf-16-le"),
    "UTF-16 BE": lambda text: b"\xfe\xff" + text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "Ctrl-Z": lambda text: text.encode() + b"\x1a",
    "trailing blanks": lambda text: text.replace("\n", " \t\n").encode(),
    "form feeds": lambda text: text.replace("\n", "\n\f\n", 1).encode() + b"\f",
}


@pytest.mark.parametrize("text", [GRAMMAR, DOCUMENT], ids=["grammar", "document"])
@pytest.mark.parametrize("form", SAVED)
def test_a_grammar_or_document(text, form, write):
    assert definitions(Grammar.open(write("g", SAVED[form](text)))) == definitions(Grammar(GRAMMAR))


@pytest.mark.parametrize("form", list(SAVED)[:8])
@pytest.mark.parametrize("mode", [[], ["--lines"]])
def test_an_input(form, mode):
    done = run("parse", "rfc3986", "-f", "json", *mode, stdin=SAVED[form]("a:b\n"))
    assert (done.returncode, json.loads(done.stdout)["text"]) == (0, "a:b")


def test_input_that_is_not_utf8_is_told_of_bytes(write):
    write("g.abnf", "s = *OCTET")
    done = run("parse", "g.abnf", stdin=b"a\ncaf\xe9")
    assert done.returncode == 2
    assert "<stdin>:2:4: the byte 0xE9 is not UTF-8; pass --bytes" in done.stderr
    assert run("parse", "g.abnf", "--bytes", stdin=b"caf\xe9").stdout == 's "caf\\xe9"\n'


def test_utf16_with_no_mark_is_named(write):
    with pytest.raises(GrammarError, match="UTF-16 with no byte order mark"):
        Grammar.open(write("g", GRAMMAR.encode("utf-16-le")))


def test_a_pasted_document():
    assert definitions(Grammar(DOCUMENT.replace(" ", "\xa0"))) == definitions(Grammar(GRAMMAR))
    with pytest.warns(match="U\\+201C LEFT DOUBLE QUOTATION MARK"):
        Grammar(DOCUMENT.replace('"!"', "\u201c!\u201d"))


def test_an_ascii_locale_and_lone_surrogates(write):
    write("g.abnf", "; \u00e9\ns = 1*t\nt = %x80-10FFFF / DIGIT\nlone = %xD800")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert run("parse", "g.abnf", stdin="\u00e91".encode(), env=plain).stdout.endswith(
        '"\u00e91"\n'
    )
    assert "\u00e9" in run("convert", "g.abnf", env=plain).stdout
    assert run("generate", "g.abnf", "-r", "lone", "-n", 1).stdout == "\\ud800\n"


@pytest.mark.parametrize("rule", ["anything", "digits"])
@pytest.mark.parametrize(
    "command",
    [["parse"], ["parse", "-f", "json"], ["parse", "-f", "html"], ["match", "--lines"], ["find"]],
)
def test_input_cannot_send_control_codes(command, rule, write):
    write("g.abnf", "anything = *%x00-10FFFF\ndigits = 1*DIGIT")
    done = run(*command, "g.abnf", "-r", rule, stdin="1\x1b[2J\x07\x9b\u202e\x7f".encode())
    assert not re.search("[\x1b\x07\x9b\u202e\x7f]", done.stdout + done.stderr)
    assert done.returncode in (0, 1)


@pytest.mark.parametrize(
    "comment", ["; charset=cp1252 \xe9", "; 5\u20ac", "; coding: utf-16 \xc3\xa9"]
)
def test_valid_utf8_is_utf8(comment, write):
    assert comment in Grammar.open(write("g.abnf", f'{comment}\ns = "a"\n')).to_abnf()
    write("g.abnf", "s = DIGIT %x20AC\n")
    assert run("test", "g.abnf", write("c.toml", '[[case]]\naccept = ["5\u20ac"]')).returncode == 0
