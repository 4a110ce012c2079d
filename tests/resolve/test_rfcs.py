"""RFCs as published: cited ones are looked up in a folder, and `fetch` fills it."""

import contextlib
import gzip
import os
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from support import ROOT, assert_language, codes, each_case, ignores_warnings, run

from abnf_lark import Grammar, GrammarError, GrammarWarning
from abnf_lark.cli.fetching import _is_text_of

pytestmark = ignores_warnings
ALL_RFCS = os.environ.get("ABNF_LARK_RFCS")


def rfc(number, rules, says="", cites=(), front=""):
    references = "".join(f'   [R{n}]  Writer, A., "Title", RFC {n}, May 2020.\n\n' for n in cites)
    return (
        f"Network Working Group\nRequest for Comments: {number}\n{front}\n\n1.  Rules\n\n"
        f"   {says}\n\n   In ABNF:\n\n"
        + "".join(f"      {line}\n" for line in rules.splitlines())
        + f"\n2.  References\n\n{references}"
    )


@pytest.fixture
def shelf(write):
    write("rfc9901.txt", rfc(9901, 'aisle = 1*"a"'))
    write("rfc9902.txt.gz", gzip.compress(rfc(9902, 'aisle = 1*"b"').encode()))

    def add(number, *parts, **more):
        write(f"rfc{number}.txt", rfc(number, *parts, **more))
        return Grammar.from_rfc(number, ".")

    return add


@pytest.mark.parametrize(
    ("comment", "says", "front", "letter", "reason"),
    [
        ("; see [R9901]", '"aisle" is defined in [R9902].', "", "a", "a comment"),
        ("", '"bin" is defined in [R9901], "aisle" in [R9902].', "Updates: 9901", "b", "sentence"),
        ("", "Rules not defined here are from [R9901].", "Updates: 9902", "a", "undefined rules"),
        ("", 'See [R9901]. We take "aisle" from that document.', "Updates: 9902", "a", "source"),
        ("", "", "Updates: 9902          Example Org", "b", "updates"),
    ],
)
def test_the_strongest_evidence_wins(shelf, comment, says, front, letter, reason):
    grammar = shelf(9910, f"tag = 1*DIGIT aisle {comment}", says, [9901, 9902], front)
    assert [c for c in "ab" if grammar.parser().matches("1" + c)] == [letter]
    (found,) = grammar.check(select=["imported"])
    assert f"`aisle` is from RFC 990{' ab'.index(letter)}" in found.message
    assert reason in found.message


def test_a_guess_warns_once_and_shows_in_rejections(shelf):
    grammar = shelf(9910, "tag = 1*DIGIT aisle *aisle\nplain = 1*DIGIT", cites=[9901])
    with pytest.warns(GrammarWarning, match="`aisle` is taken from RFC 9901 by a guess") as warned:
        assert "by a guess" in str(grammar.parser().validate("1b"))
        assert "guess" not in str(grammar.parser("plain").validate("b"))
    assert len(warned) == 1


@pytest.mark.parametrize(
    "says",
    ["; aisle is defined in [R9903]", "; aisle as specified in [ISO]", "; [ISO] defines an aisle"],
)
def test_no_guess_is_made_where_the_text_names_another_source(shelf, says):
    shelf(9903, "bin = 1*DIGIT")
    with pytest.raises(GrammarError, match=r"the text says that \[\w+\] defines it"):
        shelf(9910, f"tag = 1*DIGIT aisle  {says}", "[ISO] Aisles.", [9901, 9903]).parser()


@pytest.mark.parametrize("citation", ["[BCP99]", "BCP 99", "[TAGS]"])
def test_a_bcp_stands_for_each_of_its_rfcs(shelf, write, citation):
    shelf(9903, "bin = 1*DIGIT")
    entry = '   [TAGS]  "One", BCP 99, RFC 9903.\n\n           "Two", BCP 99, RFC 9902.\n'
    write("rfc9910.txt", rfc(9910, f"tag = 1*DIGIT aisle  ; see {citation}", cites=[9901]) + entry)
    assert_language(Grammar.from_rfc(9910, ".").parser(), ["1b"], ["1a"])


def test_a_rule_that_is_borrowed_from_a_bundled_grammar_warns(shelf):
    grammar = shelf(9112, "chunk = 1*HEXDIG chunk-ext-name\nchunk-ext-name = <some name>")
    with pytest.warns(GrammarWarning, match="`chunk-ext-name` is borrowed from the bundled"):
        grammar.parser()


def test_a_tie_is_an_error_that_names_both_once(shelf):
    grammar = shelf(9910, "tag = 1*DIGIT aisle *aisle", cites=[9901, 9902])
    assert codes(grammar) == ["undefined"]
    with pytest.raises(GrammarError, match="RFC 9902 and RFC 9901 define it differently"):
        grammar.parser()
    assert Grammar.from_rfc(9910, ".", imports=["rfc9901"]).parser().matches("1a")


def test_an_absent_rfc_is_named_and_not_passed_over(shelf):
    grammar = shelf(9910, "tag = 1*DIGIT aisle", '"aisle" is from [R9903].', [9901, 9903])
    with pytest.raises(GrammarError, match=r"RFC 9903 is cited .* `abnf-lark fetch 9903"):
        grammar.parser()
    with pytest.raises(GrammarError, match="abnf-lark fetch 9903"):
        Grammar.from_rfc(9903, ".")


def test_citations_are_followed_through_others_and_a_cycle_ends(shelf):
    shelf(9911, "bin = 1*aisle lost", "Rules not defined here are from [R9910].", [9901, 9910])
    rules = "tag = 1*DIGIT aisle\nother = 1*lost"
    grammar = shelf(9910, rules, "Rules not defined here are from [R9911].", [9911])
    assert grammar.parser("tag").matches("1a")
    assert codes(grammar, select=["undefined"]) == ["undefined"]


def test_an_extension_is_used_from_the_rule_that_it_extends(shelf):
    shelf(9911, "tag = 1*DIGIT kind\nkind = %x61")
    grammar = shelf(9910, "kind =/ %x62", cites=[9911], front="Updates: 9911")
    assert_language(grammar.parser("tag"), ["1a", "1b"], ["1c"])


def test_names_that_differ_in_case_alone(shelf):
    grammar = shelf(9910, 'Aisle = "Aisle:" *SP aisle', '"aisle" is from [R9901].', [9901])
    assert_language(grammar.parser("Aisle"), ["Aisle: aa"], ["Aisle:"])


def test_the_definition_near_the_use_wins(shelf):
    form = "\n".join(["Text."] * 70)
    grammar = shelf(9910, f"tag = 1*kind\nkind = %x61\n\n{form}\n\nkind = %x62")
    assert_language(grammar.parser(), ["a"], ["b"])


def test_implied_white_space_on_request(write):
    rules = 'media = token "/" token *(";" token)\ntoken = 1*ALPHA'
    write("a.txt", rfc(9910, rules, "It is in the augmented BNF notation of RFC 822."))
    assert codes(Grammar.open("a.txt")) == ["implied-whitespace"]
    assert not Grammar.open("a.txt").parser().matches("a/b; c")
    parser = Grammar.open("a.txt", implied_whitespace=True).parser()
    assert_language(parser, ["a/b;c", "a / b ;\r\n c"], ["a a/b", "a/b;\r\nc"])


def test_the_command_and_the_variable(shelf):
    shelf(9910, "tag = 1*DIGIT aisle", '"aisle" is from [R9901].', [9901])
    assert run("match", "rfc9910", "--rfcs", ".", "-t", "1a").returncode == 0
    assert (
        run("match", "rfc9910", "-t", "1a", env=os.environ | {"ABNF_LARK_RFCS": "."}).stderr == ""
    )
    assert "fetch 9910" in run("match", "rfc9910", "-t", "1a").stderr


def test_rbnf_follows_references_and_skips_unknown_objects(shelf):
    shelf(9911, "<hop-list> ::= <HOP> [ <hop-list> ]")
    grammar = shelf(9910, "<Path> ::= <HEAD> <hop-list>\n<Tear> ::= <STOP>", cites=[9911])
    objects = ["X", "HEAD", "Y", "HOP", "HOP", "Z"]
    assert not grammar.parser().matches(objects)
    for any_order in (False, True):
        parser = grammar.parser(ignore_unknown=True, any_order=any_order)
        leaves = parser.parse(objects).scan_values(bool)
        assert [(leaf, leaf.start_pos) for leaf in leaves] == [("HEAD", 1), ("HOP", 3), ("HOP", 4)]
        assert not parser.matches(["HEAD", "HOP", "STOP"])
    with pytest.warns(GrammarWarning, match="<attribute-list> is read as an object.*rfc5440"):
        Grammar("<Path> ::= <ERO> <attribute-list>", "rbnf").parser()


@pytest.mark.parametrize(
    ("rule", "accepted", "rejected"),
    [
        ('tag = 1*("a".."c")', ["cab"], ["d"]),
        ("tag = 1*%x30..32", ["02"], ["3"]),
        ('tag = 1*"a" ( / "b")', ["a", "ab"], ["b"]),
        ('tag = 1*"a" /\n      / "b"', ["a", "b"], [""]),
        ("tag = 1*aisle\naisle = [RFC9901]", ["a"], ["", "b"]),
        ("tag = 1*aisle\naisle = ; see RFC 9902", ["b"], ["", "a"]),
    ],
)
def test_habits_are_read_with_a_warning(shelf, rule, accepted, rejected):
    grammar = shelf(9910, rule)
    assert "nonstandard" in codes(grammar)
    assert_language(grammar.parser(), accepted, rejected)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.md", "- ```abnf\n  tag = 1*DIGIT\n  ```\n"),
        (
            "a.md",
            '~~~~~~\ntag = DIGIT\n~~~~~~\n{: type="abnf"}\n\n~~~\ntag = 1*"x"\n~~~\n{: type=c}',
        ),
        ("a.bs", "<h1>Tags</h1>\n\n```abnf\ntag = 1*DIGIT\n```\n"),
    ],
)
def test_markup(write, name, text):
    assert_language(Grammar.open(write(name, text)).parser(), ["1"], ["x"])


@pytest.mark.parametrize(
    "line", ["A => Attribute", "OsYGYUFdAH0RNc1p4VbKEAQUM2Xo8PMHBoYdqEcsbTodl="]
)
def test_data_is_no_rule(line):
    assert Grammar.from_document(rfc(9910, f"tag = 1*DIGIT\n{line}")).rule_names == ["tag"]


def test_tildes_in_a_figure_leave_a_text_a_text():
    text = rfc(9910, "~~~ client\n\n~~~\n\ntag = 1*DIGIT").replace("      ", "   ")
    assert Grammar.from_document(text).rule_names == ["tag"]


def test_an_include_is_a_finding(write):
    write("a.xml", '<rfc><sourcecode type="abnf" src="more.abnf"/></rfc>')
    assert codes(Grammar.open("a.xml")) == ["not-included"]


@each_case("cases/documents.jsonl", "cases/more-documents.jsonl")
def test_a_document(case, write):
    grammar = Grammar.open(write(case["file"], case["document"]), lenient=case["lenient"])
    assert_language(grammar.parser(case["start"]), case["accept"], case["reject"])


@pytest.mark.skipif(not ALL_RFCS, reason="ABNF_LARK_RFCS does not name a folder of all RFCs")
@each_case("cases/published.jsonl")
def test_a_published_rfc(case):
    if case["id"] == "rfc5802-client-first-message":
        pytest.skip("as published, `c-nonce = printable` is one character")
    parser = Grammar.from_rfc(case["rfc"], ALL_RFCS).parser(case["start"])
    assert_language(parser, case["accept"], case["reject"])


UNPAGED = rfc(9930, "a = 1*ALPHA") + "\nAuthor's Address\n\n   Email: a@b.example\n"


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        number = int(self.path[4:8])
        body = {
            9901: rfc(9901, 'aisle = 1*"a"'),
            9910: rfc(9910, "tag = 1*DIGIT bin", '"bin" is from [R9911].', [9911, 9902]),
            9911: rfc(9911, "bin = 1*aisle", cites=[9901]),
            9920: "cut short",
            9921: "<!DOCTYPE html>Sign in",
            9922: "slow",
            9923: "x" * 60_000_000 * (number == 9923),
            9924: "<h1>RFC 9924 has moved</h1>" + " " * 1000,
            9925: '{"error": "no RFC 9925"}',
            9926: rfc(9926, "a = 1*ALPHA"),
            9927: rfc(9901, "a = 1*ALPHA"),
            9928: gzip.compress(rfc(9928, "a = 1*ALPHA").encode()).decode("latin-1"),
            9930: UNPAGED,
            9931: UNPAGED.replace("9930", "9931")[:-12],
        }.get(number, "")
        if not self.headers["User-Agent"].startswith("abnf-lark/"):
            return self.send_error(403)
        self.send_response(206 if number == 9926 else 200 if body else 404)
        for _ in range(20 * (number == 9929)):
            with contextlib.suppress(OSError):
                self.send_header("X-Wait", "on")
                self.flush_headers()
                time.sleep(0.2)
        if number not in (9930, 9931):
            self.send_header("Content-Length", len(body) + (number == 9920))
        self.end_headers()
        time.sleep(3 * (number == 9922))
        with contextlib.suppress(OSError):
            self.wfile.write(body.encode("latin-1"))

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror():
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_fetch_gets_what_the_rules_need_and_no_more(mirror, tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    assert run("fetch", 9910, "--from", mirror, env=environment).returncode == 0
    assert sorted(path.stem for path in tmp_path.rglob("*.txt")) == [
        "rfc9901",
        "rfc9910",
        "rfc9911",
    ]
    assert run("match", "rfc9910", "-t", "1a", env=environment).returncode == 0


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        (9919, "404"),
        (9931, "may be cut short"),
        (9920, "cut short"),
        (9921, "web page"),
        (9922, "timed out"),
        (9923, "limit"),
        (9926, "206"),
        (9929, "timed out"),
        *((number, "not that RFC's text") for number in (9924, 9925, 9927, 9928)),
    ],
)
def test_fetch_leaves_no_part_of_a_file(mirror, tmp_path, number, cause):
    done = run("fetch", number, "--from", mirror, "--rfcs", tmp_path, "--timeout", 2)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in done.stderr


def test_fetch_replaces_a_stored_file_only_when_told_to(mirror, write):
    stored = Path(write("rfc9901.txt", "stale"))
    for flags, is_new in (([], False), (["--force"], True)):
        assert run("fetch", 9901, "--from", mirror, "--rfcs", ".", *flags).returncode == 0
        assert ("aisle" in stored.read_text()) == is_new


def test_fetch_takes_a_whole_text_that_comes_with_no_length(mirror, tmp_path):
    assert run("fetch", 9930, "--from", mirror, "--rfcs", tmp_path).returncode == 0
    assert (tmp_path / "rfc9930.txt").read_text() == UNPAGED


@pytest.mark.parametrize(
    ("number", "front"),
    [
        (29, "RFC-29\nIn answer to Request for Comments:  28."),
        (674, "<JOURNAL>1.NLS; RFC# 674; Clerk"),
        (701, "AUGUST, 1974\n" + "A SURVEY\n" * 300),
        (6312, "Request for Comments: 6212\n  http://a/info/rfc6312.\n\nCopyright Notice"),
    ],
    ids=range(4),
)
def test_fetch_knows_an_rfc_with_an_odd_front_page(number, front):
    assert _is_text_of(number, front)
    assert not _is_text_of(9999, front)


def test_fetch_when_nothing_answers(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as closed:
        site = f"http://127.0.0.1:{closed.server_port}"
    assert "offline" in run("fetch", 9910, "--from", site, "--rfcs", tmp_path).stderr


def test_a_quote_in_prose_is_prose_unless_read_leniently():
    assert codes(Grammar('s = "a" / <">')) == ["nonstandard", "prose"]
    assert Grammar('s = "a" / <">', lenient=True).parser().matches('"')


def test_references_in_html_and_xml(write):
    code = "tag = &lt;host, see [URI]&gt;"
    html = (
        f'<!DOCTYPE html><pre class="lang-abnf">{code}</pre><dl><dt id="URI">[URI]</dt>'
        '<dd><span>Writer, A.</span>, <span>"URIs"</span>, <span>RFC 3986</span></dd></dl>'
    )
    xml = f'<rfc><sourcecode type="abnf">{code}</sourcecode>%s</rfc>'
    group = '<referencegroup anchor="URI"><xi:include href="reference.RFC.3986.xml"/>'
    alias = '<displayreference to="URI" target="RFC3986"/>'
    for name, text in (("a.html", html), ("a.xml", xml % group), ("a.xml", xml % alias)):
        assert_language(Grammar.open(write(name, text)).parser(), ["a.example"], ["a b"])


def test_no_pattern_has_a_possessive_group():
    """Python 3.11.2, which is Debian's, matches them wrongly."""
    sources = [path.read_text() for path in ROOT.glob("abnf_lark/**/*.py")]
    assert [line for text in sources for line in re.findall(r".*\)[*+?]\+.*", text)] == []


def test_a_cited_rfc_keeps_its_own_extensions(shelf):
    shelf(9911, "bin = 1*DIGIT aisle\naisle =/ %x63", cites=[9901])
    grammar = shelf(9910, "tag = *SP bin\nplain = *SP aisle", cites=[9901, 9911])
    assert_language(grammar.parser("tag"), ["1a", "1c"], ["1b"])
    assert_language(grammar.parser("plain"), ["a"], ["c"])


@pytest.mark.parametrize("text", ["tag = aisle ; see RFC 9901", "tag = <aisle, see RFC 9901>"])
def test_what_is_supplied_comes_before_the_folder(shelf, text):
    assert Grammar(text, rfcs=".").parser().matches("a")
    assert Grammar(text, rfcs=".", imports=[Grammar('aisle = "z"')]).parser().matches("z")


@pytest.mark.parametrize(("low", "high"), [(0, 0), (0, 255), (7, 1003), (100, 199), (118, 342)])
def test_a_range_of_numbers(low, high):
    grammar = Grammar(f"n = {low}..{high}", lenient=True)
    for parser in (grammar.parser(), Grammar(grammar.to_abnf()).parser()):
        assert [n for n in range(1200) if parser.matches(str(n))] == list(range(low, high + 1))
        assert not parser.matches(f"0{high}")


@each_case("cases/authors.jsonl")
def test_what_an_author_is_told(case, write):
    if case["id"].startswith("broken-import"):
        write("rfc1738.txt", rfc(1738, 'url = scheme ":"\nscheme = 1*[ "a" | "b" ] + "c"'))
    path = write(case["file"], case["document"])
    options = {"dialect": case.get("dialect"), "rfcs": ALL_RFCS or "."}
    grammar = Grammar.open(path, defer_errors=True, **options)
    if "finding" in case:
        assert case["finding"] in codes(grammar)
    for text in case.get("accept", ()):
        data = re.findall("<(.*?)>", text) if "dialect" in case else text
        assert grammar.parser(case["start"]).matches(data)


@pytest.mark.parametrize("rules", ['s = "a" / url', 's = "a" / url\nurl = <see [R9903]>'])
def test_an_import_with_a_mistake_is_prose(shelf, rules):
    shelf(9903, 'url = "u" scheme\nscheme = 1*"b" + "c"')
    grammar = shelf(9904, rules, "The url rule is defined in [R9903].", [9903])
    with pytest.warns(GrammarWarning, match="takes `url` from RFC 9903.*--override"):
        assert_language(grammar.parser(), ["a"], ["ub", "ubc"])
    assert codes(grammar) == ["prose"]
    assert grammar.override(Grammar('url = "u"')).parser().matches("u")


def test_what_extract_writes_means_what_the_document_does(shelf, write):
    rules = "s = aisle [host] tail_end\ntail_end = <any ASCII alphabetic character>"
    says = "The aisle rule is defined in [R9902]. The host rule is defined in [R3986]."
    shelf(9903, rules, says, [9901, 9902, 3986])
    write("out.abnf", run("extract", "rfc9903.txt", "--rfcs", ".").stdout)
    grammar = Grammar.open("out.abnf", rfcs=".")
    assert grammar.rule_names == ["s", "tail_end"]
    assert_language(grammar.parser(), ["bz", "b[::1]Z"], ["a[::1]z", "b1"])
