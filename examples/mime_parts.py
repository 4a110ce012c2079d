"""Walks a nested MIME message, and prints its parts, its attachments' names and its text.

    python examples/mime_parts.py message.eml

ABNF cannot say that a boundary equals an earlier text. So the grammars read each part's header, and
Python cuts the body.
"""

import binascii
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import webencodings

from abnf_lark import Grammar

ENTITY = Grammar.bundled("rfc5322").parser(
    "message", ["fields=optional-field", "body"], tolerant=True
)
PARAMETERS = "parameters=parameter{attribute,value}"
TYPE, DISPOSITION, ENCODING = (
    Grammar.bundled("rfc2045").parser(start, keep, tolerant=True, decode=True)
    for start, keep in (
        ("content", ["type", "subtype", PARAMETERS]),
        ("disposition", [PARAMETERS]),
        ("encoding", ["mechanism"]),
    )
)


class Part(NamedTuple):
    depth: int
    kind: str
    name: str | None
    text: str | None


def parts(entity: bytes, default: str = "text/plain", depth: int = 0) -> Iterator[Part]:
    """An entity, and then each part inside it."""
    found = ENTITY.fields(entity)
    content, disposition, encoding = (
        first_of(parser, found["fields"]) for parser in (TYPE, DISPOSITION, ENCODING)
    )
    kind = f"{content['type']}/{content['subtype']}".lower() if content.get("type") else default
    parameters, body = parameters_of(content), found["body"] or b""
    name = parameters_of(disposition).get("filename") or parameters.get("name")
    is_text = kind.startswith("text/") and not name
    text = text_of(body, encoding.get("mechanism"), parameters.get("charset")) if is_text else None
    yield Part(depth, kind, name, text)
    if kind == "message/rfc822":
        yield from parts(body, depth=depth + 1)
    elif kind.startswith("multipart/") and "boundary" in parameters:
        inner = "message/rfc822" if kind == "multipart/digest" else "text/plain"
        for part in between(parameters["boundary"], body):
            yield from parts(part, inner, depth + 1)


def first_of(parser: Any, fields: list[bytes]) -> dict[str, Any]:
    return next(map(parser.fields, filter(parser.matches, map(bytes.rstrip, fields))), {})


def parameters_of(field: dict[str, Any]) -> dict[str, str]:
    return {each["attribute"].lower(): each["value"] for each in field.get("parameters", [])}


def text_of(body: bytes, mechanism: str | None, charset: str | None) -> str:
    match (mechanism or "").lower():
        case "base64":
            body = binascii.a2b_base64(body + b"==")
        case "quoted-printable":
            body = binascii.a2b_qp(body)
    return str(webencodings.decode(body, webencodings.lookup(charset or "") or "utf-8")[0])


def between(boundary: str, body: bytes) -> list[bytes]:
    line = rb"(?:\A|\r?\n)--" + re.escape(boundary.encode())
    before_the_last = re.split(line + rb"--[ \t\r]*(?:\n|\Z)", body)[0]
    return re.split(line + rb"[ \t\r]*\n", before_the_last)[1:]


def shown(text: str) -> str:
    """A sender's control characters must not reach the terminal."""
    return "".join(each for each in text if each.isprintable() or each in "\n\t")


if __name__ == "__main__":
    found = list(parts(Path(sys.argv[1]).read_bytes()))
    for depth, kind, name, _ in found:
        print(shown("  " * depth + kind + (f" {name}" if name else "")))
    for part in found:
        if part.kind == "text/plain" and part.text:
            print("\n" + shown(part.text))
