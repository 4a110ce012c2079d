"""The grammars that come with the package."""

import re
from functools import cache

import pytest
from support import assert_language, definitions, input_of, needs_shared, shared_cases

from abnf_lark import Grammar, GrammarError
from abnf_lark.read.resources import GRAMMARS, bundled_paths

HEADER = ["Common Header"]
SENDER = ["SENDER_TEMPLATE", "SENDER_TSPEC"]
PATH = [*HEADER, "SESSION", "RSVP_HOP", "TIME_VALUES"]
# For each grammar: a rule, an input that it must accept, and one that it must reject.
SAMPLES = {
    "rfc2045": ("version", "MIME-Version: 1.(by hand)0", "MIME-Version: 1"),
    "rfc5545": ("dur-value", "-P1DT2H", "P1H"),
    "rfc6350": ("contentline", "a.TEL;TYPE=work:1\r\n", "END:VCARD\r\n"),
    "rfc6376": ("dkim-key-record", "v=DKIM1; k=rsa; p=AbC=", "v=DKIM2; p="),
    "rfc7208": ("record", "v=spf1 ip4:192.0.2.0/32 -all", "v=spf1 ip4:192.0.2.0/33"),
    "rfc8601": ("no-result", "; none", "; nothing"),
    "rfc2205": ("Path Message", [*PATH, *SENDER], [*PATH, "ADSPEC"]),
    "rfc3209": ("PathTear Message", [*PATH[:3], *SENDER, "RECORD_ROUTE"], [*PATH, *SENDER]),
    "rfc3261": ("Via", "Via: SIP/2.0/UDP a.example;branch=z9", "Via: SIP/2.0 a.example"),
    "rfc3339": ("date-time", "2026-01-31T12:00:00+01:00", "2026-01-31T12:00:00+01"),
    "rfc3473": (
        "Resv Message",
        [*PATH, "STYLE", "FLOWSPEC", "FILTER_SPEC", "LABEL"],
        [*PATH, "STYLE", "FLOWSPEC", "FILTER_SPEC"],
    ),
    "rfc3629": ("UTF8-octets", "\u20ac".encode(), b"\xc0\x80"),
    "rfc3966": ("telephone-uri", "tel:+1-201-555-0123;ext=7", "tel:5550123"),
    "rfc3986": ("URI", "http://[::1]:80/a?b#c", "http://a b"),
    "rfc3987": ("IRI", "http://\u00e9.example/\u00fc", "\u00e9://a"),
    "rfc4155": (
        "mbox",
        "From a@b Thu Jan  1 00:00:00 2026\nTo: c@d\n\n>From x\n\n",
        "From a@b Thu Jan  1 00:00:00 2026\nTo: c@d\n\nFrom x\n\n",
    ),
    "rfc5425": ("SYSLOG-FRAME", "3 abc", "3 abcd"),
    "rfc6532": ("message", "To: zo\u00eb@b\r\n".encode(), b"To: zo\xeb@b\r\n"),
    "rfc6587": ("TCP-DATA", "3 abc<1>d\n", "3 abcd\n"),
    "rfc4204": ("Hello Message", [*HEADER, "LOCAL_CCID", "HELLO"], [*HEADER, "HELLO"]),
    "rfc4647": ("extended-language-range", "de-*-DE", "de--DE"),
    "rfc5234": ("rulelist", 'a = 1*"b"\r\n', 'a = %s"b"\r\n'),
    "rfc5321": ("mail", "MAIL FROM:<a@b.example> SIZE=9\r\n", "MAIL FROM:a@b.example\r\n"),
    "rfc5322": ("mailbox", "Ann (a (b)) <ann@b.example>", "ann@@b.example"),
    "rfc5424": ("SYSLOG-MSG", '<34>1 - host app - - [a b="c"] hi', "<34> - host app - - -"),
    "rfc5440": ("PCErr Message", [*HEADER, "RP", "PCEP-ERROR"], ["RP", "PCEP-ERROR"]),
    "rfc5646": ("Language-Tag", "zh-Hant-TW", "en-a"),
    "rfc6265": (
        "set-cookie-string",
        "a=b; Path=/x; Expires=Wed, 09 Jun 2021 10:18:14 GMT",
        "a=b c; Secure",
    ),
    "rfc6266": (
        "content-disposition",
        "Content-Disposition: attachment; filename*=UTF-8''%e2%82%ac",
        "Content-Disposition: attachment; filename=a b",
    ),
    "rfc6570": ("URI-Template", "/a{?b,c*}", "/a{b"),
    "rfc6797": (
        "Strict-Transport-Security",
        "Strict-Transport-Security: max-age=9; includeSubDomains",
        "Strict-Transport-Security: max-age=",
    ),
    "rfc6901": ("json-pointer", "/a~1b/0", "/a~2"),
    "rfc7239": ("Forwarded", 'for="[::1]";proto=http, for=_x', "for=[::1]"),
    "rfc7240": ("preference", 'wait=10; a="b"', "wait=a b"),
    "rfc7405": ("rulelist", 'a = %s"b"\r\n', 'a = %q"b"\r\n'),
    "rfc7489": ("dmarc-record", "v=DMARC1; p=none; rua=mailto:a@b.example", "v=DMARC1; p=all"),
    "rfc7838": ("Alt-Svc", 'h2=":443"; ma=60, h3=":443"', "h2=:443"),
    "rfc8187": ("ext-value", "UTF-8'en'%C2%A3", "UTF-8'%C2%A3"),
    "rfc8231": ("PCRpt Message", [*HEADER, "SRP", "LSP", "ERO", "RRO", "LSPA"], [*HEADER, "LSP"]),
    "rfc8259": ("JSON-text", '{"a": [1, -2e3, null]}', "[1,]"),
    "rfc8288": ("Link", '<http://a/>; rel="next", </b>', "http://a/; rel=next"),
    "rfc8866": (
        "session-description",
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n",
        "v=0\r\ns=-\r\nt=0 0\r\n",
    ),
    "rfc8941": ("sf-dictionary", "a=1, b=(x y);c=?0", "A=1"),
    "rfc9051": ("command", 'a1 LOGIN ann "p\\"w"\r\n', "a+1 NOOP\r\n"),
    "rfc9110": ("Accept", "text/html;q=0.9,, */*", "text"),
    "rfc9111": ("Cache-Control", 'max-age=9, private="a"', "max-age=9; private"),
    "rfc9112": (
        "HTTP-message",
        "GET /a?b HTTP/1.1\r\nHost: c\r\n\r\n",
        "GET /a b HTTP/1.1\r\n\r\n",
    ),
    "rfc9535": ("jsonpath-query", "$..a[?@.b < 1, 0:2]", "$[01]"),
    "rfc3164": ("SYSLOG-MSG", "<34>Oct  1 22:14:15 gate su: no", "Oct  1 22:14:15 gate su: no"),
    "rfc9557": ("date-time-ext", "2026-01-02T03:04:05Z[!Asia/Tokyo]", "2026-01-02T03:04:05Z[..]"),
    "rfc9651": ("sf-list", '@1659578233, %"%c3%bc"', '%"%C3%BC"'),
    "rfc9116": ("contact-field", "Contact: mailto:a@b.example", "Contact: a@b.example"),
}
SUITES = {
    "datetime": ["rfc3339"],
    "email": ["rfc5322"],
    "http": ["rfc9112", "rfc9110"],
    "iri": ["rfc3987"],
    "json": ["rfc8259"],
    "jsonpath": ["rfc9535"],
    "sip": ["rfc3261"],
    "structured-fields": ["rfc8941", "rfc9651"],
    "uri": ["rfc3986"],
    "uri-template": ["rfc6570"],
}
SHADOWS_THAT_HIDE_NO_FIELD = [
    "m-subtype", "path", "ipath", "partstatparam", "body-extension", "continue-req",
    "tagged-ext-simple",
]  # fmt: skip
# RFC 5322's bare ABNF takes these as optional fields, which its section 3.6.8 forbids.
MALFORMED_STANDARD_FIELDS = ["mutant-sub305-rfc5322/message/11", "mutant-ins207-rfc5322/message/10"]
each_grammar = pytest.mark.parametrize("name", bundled_paths())


@each_grammar
def test_samples(name):
    rule, accepted, rejected = SAMPLES[name]
    assert_language(Grammar.bundled(name).parser(rule), [accepted], [rejected])


@each_grammar
@pytest.mark.filterwarnings("error")
def test_every_rule_is_usable(name):
    grammar = Grammar.bundled(name)
    for rule in grammar.rule_names:
        assert rule in repr(grammar.parser(rule))
    findings = grammar.check(ignore=["empty-repeat", "core-changed"])
    harmless = tuple(f"in `{rule}`" for rule in SHADOWS_THAT_HIDE_NO_FIELD)
    assert [str(problem) for problem in findings if not problem.message.startswith(harmless)] == []


@each_grammar
def test_the_file_is_in_the_printers_layout_and_credits_the_rfc(name):
    grammar, text = Grammar.bundled(name), bundled_paths()[name].read_text(encoding="ascii")
    printed = grammar.to_abnf() if grammar.dialect == "abnf" else grammar.to_rbnf()
    assert definitions(Grammar(printed, grammar.dialect)) == definitions(grammar)
    assert grammar.dialect == "rbnf" or printed == text
    assert text.startswith(f"; RFC {name[3:]}: ")
    assert re.search("IETF Trust|Internet Society|names no copyright", text.replace("\n;", ""))
    assert max(map(len, text.splitlines())) <= 72


@pytest.mark.parametrize("path", sorted(GRAMMARS.glob("tolerant/*")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("error")
def test_a_file_of_tolerant_rules_is_tidy_and_usable(path):
    text, grammar = path.read_text(encoding="ascii"), Grammar.bundled(path.stem)
    assert Grammar(text).to_abnf() == text
    assert max(map(len, text.splitlines())) <= 72
    for rule in grammar.rule_names:
        assert rule in repr(grammar.parser(rule, tolerant=True, decode=True))


@needs_shared
@pytest.mark.parametrize("suite", SUITES)
def test_agreement_with_its_suite(suite):
    grammars = [Grammar.bundled(name) for name in SUITES[suite]]

    @cache
    def parser_for(start):
        homes = (g for g in grammars if start.lower() in map(str.lower, g.rule_names))
        return next(homes).parser(start)

    for case in shared_cases(f"suites/{suite}/cases.jsonl"):
        is_valid = case["valid"] and case["id"] not in MALFORMED_STANDARD_FIELDS
        assert parser_for(case["start"]).matches(input_of(case)) is is_valid, case["id"]


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(GrammarError, match=r"did you mean .*`rfc3986`"):
        Grammar.bundled("rfc3896")
