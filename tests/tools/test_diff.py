"""`diff`: between grammars, between revisions of an RFC, and against a regex."""

import itertools
import json
import re

import pytest
from generators import NAMES, expressions, grammars
from hypothesis import given
from hypothesis import strategies as st
from other_tools import pattern_matcher
from reference import Reference, abnf
from support import (
    ROOT,
    SHARED,
    checks_at_least,
    definitions,
    fewer,
    ignores_warnings,
    needs_shared,
    run,
)

from abnf_lark import Change, Grammar, GrammarError
from abnf_lark.model.expressions import Prose

pytestmark = ignores_warnings
TEXTS = ["".join(p) for size in range(5) for p in itertools.product("abc", repeat=size)][:70]


def reworded(part):
    """The same language in other words, so that `same` needs a proof."""
    match part:
        case ("any", parts):
            return "any", [*map(reworded, reversed(parts))]
        case ("all", parts):
            return "all", [*map(reworded, parts)]
        case ("repeat", least, None, inner) if least:
            return "all", [("repeat", least - 1, None, inner), reworded(inner)]
    return part


@checks_at_least(same=100, changed=50)
@fewer
@given(grammars, st.dictionaries(st.sampled_from(NAMES), expressions, max_size=1))
def test_against_the_reference(checked, old, edits):
    new = {name: reworded(body) for name, body in old.items()} | edits

    def verdicts(name, text):
        return [len(text) in Reference(rules, text.lower()).spans[name, 0] for rules in (old, new)]

    references = [(len(t), Reference(old, t).spans, Reference(new, t).spans) for t in TEXTS]
    for change in Grammar(abnf(old)).diff(Grammar(abnf(new))):
        checked[change.kind] += 1
        examples, whole = [change.only_old, change.only_new], (change.rule, 0)
        assert (examples != [None, None]) is (change.kind == "changed")
        if change.kind == "same":
            assert all((end in a[whole]) == (end in b[whole]) for end, a, b in references)
        # The reference reads strings as lower case, and ranges as they are.
        if change.only_old is not None and change.only_old.islower():
            assert verdicts(change.rule, change.only_old) == [True, False]
        if change.only_new is not None and change.only_new.islower():
            assert verdicts(change.rule, change.only_new) == [False, True]


def test_each_kind_of_change():
    old = Grammar('pair = key "=" n\nkey = 1*ALPHA\nn = 1*3DIGIT\ngone = "x"')
    new = Grammar('pair = key "=" n\nKEY = ALPHA *ALPHA\nn = 2*4DIGIT\nmore = "y"')
    assert old.diff(new) == [
        Change("pair", "changed", "A=0", "A=0000", is_inherited=True),
        Change("KEY", "same"),
        Change("n", "changed", "0", "0000"),
        Change("gone", "removed"),
        Change("more", "added"),
    ]
    assert [change.rule for change in old.diff(new, ["n"])] == ["n"]
    with pytest.raises(GrammarError, match="nothing"):
        old.diff(new, ["nothing"])


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ('s = "(" *s ")"', 's = "(" [1*s] ")"', "same"),
        ('s = "(" *s ")"', 's = "(" *2s ")"', "changed"),
        ('s = "a" <some text>', 's = "a" <other text>', "undecided"),
        ('s = "a" / <some text>', 's = "b" / <some text>', "undecided"),
        ('s = "a" / "x" <some text>', 's = "b" / "x" <some text>', "changed"),
        ("s = n <n times OCTET>\nn = DIGIT", "s = n *OCTET\nn = DIGIT", "changed"),
        ('s = "a" missing', 's = "a" missing', "undecided"),
    ],
)
def test_what_is_not_regular(old, new, kind):
    assert Grammar(old).diff(Grammar(new), ["s"])[0].kind == kind


def test_rbnf():
    old, new = (Grammar(f"<M> ::= <A> {rest}", "rbnf") for rest in ("[ <B> ]", "<B> ..."))
    assert old.diff(new) == [Change("M", "changed", ["A"], ["A", "B", "B"])]
    with pytest.raises(GrammarError, match="one grammar is ABNF"):
        old.diff(Grammar('M = "a"'))


def test_the_command(write):
    write("old.abnf", "s = n\nn = DIGIT\nk = ALPHA")
    write("new.abnf", "s = n\nn = DIGIT / %x1B\nk = ALPHA")
    done = run("diff", "old.abnf", "new.abnf")
    assert done.returncode == 1
    assert done.stdout.splitlines() == [
        "changed    n",
        '  only new: "\\x1b"',
        "inherited  s",
        '  only new: "\\x1b"',
        "1 changed, 1 inherited, 1 same",
    ]
    done = run("diff", "old.abnf", "new.abnf", "--rule", "k", "--format", "json")
    same = {"rule": "k", "kind": "same", "only_old": None, "only_new": None, "is_inherited": False}
    assert (done.returncode, json.loads(done.stdout)) == (0, [same])
    assert run("diff", "old.abnf").returncode == 2


@needs_shared
def test_a_real_revision():
    old, new = (Grammar.from_rfc(number, SHARED / "rfc") for number in (4566, 8866))
    changes = {change.rule: change for change in old.diff(new)}
    assert "undecided" not in {change.kind for change in changes.values()}
    assert "1000" in changes["IP4-address"].only_old


atoms = st.sampled_from(["a", "b", "[ab]", "[^a]", ".", r"\w", "(?i:A)", "", r"\d"])
patterns = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.builds("{}{}".format, inner, inner),
        st.builds("(?:{}|{})".format, inner, inner),
        st.builds("({}){}".format, inner, st.sampled_from(["*", "+?", "?", "{2}", "{1,2}"])),
    ),
    max_leaves=5,
)


@given(st.sampled_from(["{}", "^{}$", r"\A{}\Z", "(?s){}", "(?a){}"]), patterns)
def test_a_pattern_is_read_as_re_reads_it(frame, inner):
    pattern = frame.format(inner)
    matches = pattern_matcher(pattern)
    for text in (*TEXTS[:25], "\n", "a\n", "é", "\u0663", "A", "1a"):
        assert matches(text) is bool(re.fullmatch(pattern, text)), text


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("a(?=b)", "lookahead"), (r"(a)\1", "backreference"), (r"\ba", "boundary"), ("(", "read")],
)
def test_what_is_not_a_regular_pattern_is_refused_by_name(pattern, cause):
    done = run("diff", "rfc3986", "--rule", "port", "--regex", pattern)
    assert done.returncode == 2
    assert cause in done.stderr


def test_against_a_regex():
    assert run("diff", "rfc3986", "--rule", "port", "--regex", "[0-9]*").returncode == 0
    done = run("diff", "rfc3986", "--rule", "port", "--regex", r"\d+", "--format", "json")
    (change,) = json.loads(done.stdout)
    assert (change["only_old"], change["only_new"]) == ("", "\u0660")


def bodies(grammar):
    written = {}
    for each in definitions(grammar):
        written.setdefault(each.name.lower(), []).append(each.body)
    return written


@needs_shared
@pytest.mark.parametrize(
    "path",
    [p for p in sorted(ROOT.glob("grammars/rfc*")) if (SHARED / f"rfc/{p.stem}.txt").exists()],
    ids=lambda path: path.stem,
)
def test_a_bundled_rule_departs_from_its_rfc_only_where_a_comment_says_so(path):
    ours, lines = Grammar.bundled(path.stem), path.read_text().splitlines()
    theirs = Grammar.from_rfc(int(path.stem[3:]), SHARED / "rfc", dialect=ours.dialect)

    def is_explained(definition):
        above = itertools.takewhile(lambda t: t[:1] == ";", lines[: definition.at.line - 1][::-1])
        comments = " ".join([*above, *definition.comment_texts])
        is_import = isinstance(definition.body, Prose) and ", see RFC" in definition.body.text
        return is_import or re.search("Correction:|Not in the RFC:", comments)

    published = bodies(theirs)
    assert published.keys() & bodies(ours).keys()
    reworded = {name for name, body in bodies(ours).items() if published.get(name, body) != body}
    names = {each.name for each in definitions(ours) if each.name.lower() in reworded}
    names -= {each.name for each in definitions(ours) if is_explained(each)}
    changes = theirs.diff(ours, sorted(names)) if names else []
    assert [each for each in changes if each.kind == "changed" and not each.is_inherited] == []


def test_an_example_shows_the_rules_own_change(write):
    write("old.abnf", 't = "{" [k *("," k)] "}"\nk = "a"\nu = t k\n')
    write("new.abnf", 't = "{" [k *("," k) [","]] "}"\nk = "a" / "b"\nu = t k\n')
    t, k, u = Grammar.open("old.abnf").diff(Grammar.open("new.abnf"))
    assert (t.only_new.lower(), t.is_inherited, k.only_new.lower()) == ("{a,}", False, "b")
    assert u.is_inherited
    done = run("diff", "old.abnf", "new.abnf", "--override", write("k.abnf", 'k = "z"\n'))
    assert done.stdout.lower().startswith('changed    t\n  only new: "{z,}"')
