"""Grammars in reStructuredText, AsciiDoc and other markup, and what stands beside them."""

import pytest
from support import assert_language, codes, ignores_warnings

from abnf_lark import Grammar, GrammarError

pytestmark = ignores_warnings

RST = """\
Tags
====

See :rfc:`9110` for the definition of ``token``.

.. code-block:: abnf
   :caption: The grammar

   tag   = name "/" shelf

   name  = token

.. code:: python

   shelf = "top" / "x"

* A shelf is::

    shelf = 1*DIGIT

size = 2 * 3 in running text.
"""
ASCIIDOC = """\
= Tags

See RFC 9110 for the definition of `token`.

[source,abnf]
.The grammar
----
tag   = name "/" shelf

name  = token
----

[source,python]
----
shelf = "top" / "x"
----

////
name = 1*"old"
////

[source, abnf]
shelf = 1*DIGIT

size = 2 * 3 in running text.
"""


@pytest.mark.parametrize(
    ("name", "text"), [("a.rst", RST), ("a.adoc", ASCIIDOC), ("A.RST", RST.replace("\n", "\r\n"))]
)
def test_light_markup(write, name, text):
    grammar = Grammar.open(write(name, text))
    assert (grammar.rule_names, grammar.check()) == (["tag", "name", "shelf"], [])
    assert_language(grammar.parser(), ["a!/12"], ["a/top", "a b/1"])


def test_a_finding_in_light_markup_has_the_files_own_place(write):
    (found,) = Grammar.open(write("a.rst", RST.replace("1*DIGIT", "1*DIGT"))).check()
    assert (found.line, found.column, found.code) == (19, 15, "undefined")


@pytest.mark.parametrize(
    "sentence",
    [
        "RFC 9110 defines <code>token</code>.",
        "<code>token</code> is from RFC 9110.",
        "See RFC 3986 for URIs, and RFC 9110 for the definition of <tt>token</tt>.",
    ],
)
def test_a_sentence_that_names_a_source(sentence):
    page = f'<html><p>{sentence}</p><pre class="language-abnf">tag = 1*DIGIT token</pre></html>'
    (found,) = Grammar.from_document(page).check(select=["imported"])
    assert "9110" in found.message
    assert "sentence" in found.message


@pytest.mark.parametrize(("written", "habit"), [('"A"-"C"', "`-`"), ('%s "B"', "`%s`")])
def test_a_habit_with_one_reading_needs_the_flag_in_a_grammar_file(written, habit):
    with pytest.raises(GrammarError, match=f"{habit}.*lenient"):
        Grammar(f"s = {written}")
    assert_language(Grammar(f"s = {written}", lenient=True).parser(), ["B"], ["b", "-", " B"])


@pytest.mark.parametrize(
    "cddl",
    ["start = [a, b]", "foo = h'01'", "m = { a: int }", "n = tstr / uint", "t = #6.32(tstr)"],
)
def test_cddl_among_abnf_is_left_out(cddl):
    rules = ["one = 1*DIGIT", cddl, "two = one ALPHA"]
    grammar = Grammar.from_document("The ABNF:\n\n" + "".join(f"   {each}\n" for each in rules))
    assert (grammar.rule_names, codes(grammar)) == (["one", "two"], [])


def test_an_undefined_name_comes_with_the_line_that_supplies_it():
    text = 'The ABNF:\n\n   tag = "t" 1*shelf-id\n\nA shelf-id is a capital.\n'
    with pytest.raises(GrammarError, match=r"line 5 speaks of it.*`shelf-id = \.\.\.`.*--with"):
        Grammar.from_document(text).parser()
    assert Grammar.from_document(text, imports=[Grammar("shelf-id = ALPHA")]).parser().matches("tA")


def test_the_marks_of_a_merge_conflict_do_not_make_a_document():
    with pytest.raises(GrammarError):
        Grammar('<<<<<<< ours\ns = 1*"a"\n=======\ns = 1*"b"\n>>>>>>> theirs\n')
