"""Files as they are on disk, beside the libraries that people read them with."""

import csv
import email
import email.policy
import io
import mailbox
import runpy

import pytest
from support import ROOT, SHARED, needs_shared, run

REAL = SHARED / "real"
# The manual's page on real files says who is right in each.
DIFFERENT = {
    "mail": [
        "ruby-plain_emails_mix_caps_content_type.eml",
        "ruby-plain_emails_raw_email_with_at_display_name.eml",
    ]
}


@needs_shared
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["mail", "ics", "vcf", "sdp"])
def test_the_values_are_those_of_the_protocols_own_library(kind):
    different = []
    compare = runpy.run_path(REAL / "compare.py")["compare"]
    read, files, *_ = compare(kind, REAL / kind, lambda name, *_: different.append(name))
    assert (read, different) == (files, DIFFERENT.get(kind, []))


@needs_shared
def test_a_mailbox_goes_to_one_table():
    path = REAL / "mbox/sisi-mailbox_mbox-0"
    options = "--stream --tolerant --decode --keep id=message-id/msg-id:first --format csv"
    done = run("parse", "rfc4155", path, *options.split())
    box = mailbox.mbox(path, create=False)
    expected = [(message["Message-Id"] or "").strip() for message in box]
    box.close()
    assert done.returncode == 0
    assert [row["id"] for row in csv.DictReader(io.StringIO(done.stdout))] == expected


def parts_by_email(message, depth=0):
    kind = message.get_content_type()
    name, text = message.get_filename(), None
    if kind.startswith("text/") and not name:
        text = message.get_payload(decode=True)
    yield depth, kind, name, text
    if message.is_multipart() and (kind == "message/rfc822" or kind.startswith("multipart/")):
        for part in message.get_payload():
            yield from parts_by_email(part, depth + 1)


@needs_shared
def test_the_mime_example_finds_the_parts_that_email_does():
    parts, nested = runpy.run_path(ROOT / "examples/mime_parts.py")["parts"], 0
    for path in sorted(REAL.glob("mail/*.eml"))[::3]:
        data = path.read_bytes()
        message = email.message_from_bytes(data, policy=email.policy.default)
        if not any(part.defects for part in message.walk()):
            expected = list(parts_by_email(message))
            for ours, (*same, text) in zip(parts(data), expected, strict=True):
                assert list(ours[:3]) == same, path.name
                assert not (text and text.isascii() and b"\x1b" not in text) or (
                    ours.text.split() == text.decode().split()
                )
            nested += any(depth > 1 for depth, *_ in expected)
    assert nested >= 10
