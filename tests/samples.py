"""Small files and documents that several test modules read."""

import html

MAIL = (
    'From: "Bell, A." <a@b.example>\nTo: c@d.example, =?utf-8?q?Zo=C3=AB?= <z@d.example>\n'
    "Date: 5 Jan 2026 10:00 +0100\nList-Id: <tea.b.example>\nSubject: Café\n on two lines\n\nHi\n"
)
EVENT = "BEGIN:VEVENT\nDTSTART{}\nSUMMARY:Thé\nATTENDEE:mailto:a@b.example\n{}END:VEVENT\n"
ALARM = "BEGIN:VALARM\nACTION:DISPLAY\nDESCRIPTION:Ring\nEND:VALARM\n"
EVENTS = [EVENT.format(":20260106", ALARM), EVENT.format(";TZID=Asia/Tokyo:20260105T093000", "")]
CARD = "BEGIN:VCARD\nVERSION:4.0\nFN:Zoë\nORG:A\\;B;Sales\nEMAIL:z@d.example\nEND:VCARD\n"
FILES = {
    "a.eml": MAIL,
    "a.mbox": f"From a@b.example Mon Jan  5 10:00:00 2026\n{MAIL}\n" * 2,
    "a.ics": f"BEGIN:VCALENDAR\n{''.join(EVENTS)}END:VCALENDAR\n",
    "a.vcf": CARD * 2,
}
LOG = "<34>1 2026-01-02T03:04:05Z gate sshd - - - Café\nnot syslog\n<38>1 - desk cron 81 - - =1\n"
RULES = """\
   greeting = "hi" SP target   ; polite
              [ "!" ]
   target   = 1*ALPHA / peer
   peer     = <host, see [URI], Section 3.2.2>
"""
REFERENCE = (
    '   [URI]  Berners-Lee, T., "Uniform Resource Identifier",\n          STD 66, RFC 3986.\n'
)
FORMS = {
    "text": f"Request for Comments: 9999\n\n1.  Syntax\n\n{RULES}\n   So it goes.\n\n{REFERENCE}",
    "xml2rfc v3": (
        f'<?xml version="1.0"?>\n<rfc number="9999"><t>n = 1*2 of these</t>\n'
        f'<sourcecode type="abnf">\n{html.escape(RULES)}</sourcecode>\n'
        '<sourcecode type="c">x = 1*y;</sourcecode><reference anchor="URI">'
        '<seriesInfo name="RFC" value="3986"/></reference></rfc>'
    ),
    "xml2rfc v2": (
        '<!DOCTYPE rfc SYSTEM "rfc2629.dtd" [<!ENTITY far SYSTEM "file:///etc/passwd">]>\n'
        f"<rfc>&far;<figure><artwork><![CDATA[\n{RULES}]]></artwork></figure>\n"
        '<displayreference target="RFC3986" to="URI"/></rfc>'
    ),
    "html": (
        "<!DOCTYPE html><html><script>a = 1*b</script>\n<pre>\n"
        + html.escape(RULES).replace("[URI]", '[<a href="#ref">URI</a>]')
        + f"</pre>\n<p>\n{REFERENCE}</p></html>"
    ),
    "markdown": f"---\nnormative:\n  URI: RFC3986\n---\n```abnf\n{RULES}```\n```c\nx = 1*y;\n```\n",
}
