"""The frame of a self-contained HTML page. All HTML escaping is here."""

import html
from pathlib import Path

from abnf_lark.text.display import printable

_ASSETS = Path(__file__).with_name("assets")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def escape(text: str) -> str:
    """Text for an element or an attribute. It is pure ASCII, so no locale can damage it."""
    lines = (html.escape(printable(line)) for line in text.split("\n"))
    return as_ascii("\n".join(lines))


def as_ascii(markup: str) -> str:
    return markup.encode("ascii", "xmlcharrefreplace").decode()


def page(title: str, body: str, kind: str) -> str:
    """`kind` names the page's style sheet and script."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>
{asset("page.css")}{asset(f"{kind}.css")}</style>
</head>
<body>
{body}
<script>
{asset(f"{kind}.js")}</script>
</body>
</html>
"""
