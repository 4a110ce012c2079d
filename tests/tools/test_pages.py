"""Diagrams and tree pages, in a real browser where there is one."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import run

from abnf_lark import Grammar

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium")
ATTACK = "</script><img src=x onerror=alert(1)>&amp;"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def in_browser(page, script):
    """What a script returns, once the page has loaded."""
    probe = (
        f"<script>document.body.dataset.result = JSON.stringify((() => {{{script}}})())</script>"
    )
    path = Path("probed.html").resolve()
    path.write_text(Path(page).read_text().replace("</body>", f"{probe}</body>"))
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={path.parent}/profile", "--dump-dom"]
    shown = subprocess.run([*command, path.as_uri()], capture_output=True, timeout=120)
    result = re.search('data-result="([^"]*)"', shown.stdout.decode())
    assert result, f"no result; Chromium exited with {shown.returncode}: {shown.stderr[-500:]}"
    return json.loads(html.unescape(result[1]))


@needs_browser
@pytest.mark.parametrize(
    ("grammar", "word", "shown", "user"),
    [
        ("rfc3986", "IPV4", ["IPv4address"], "host"),
        ("rfc5440", "svec", ["svec-list"], "PCReq Message"),
    ],
)
def test_the_diagram_page(grammar, word, shown, user, write):
    assert run("diagram", grammar, "-o", "page.html").returncode == 0
    script = f"""
        const all = (query) => [...document.querySelectorAll(query)];
        const drawn = all("section").every((s) => s.querySelector("svg").getBBox().width > 30);
        const broken = all("a").filter((a) => !document.querySelector(a.getAttribute("href")));
        const links = all("svg a").length;
        filter.value = "{word}";
        filter.dispatchEvent(new Event("input"));
        const shown = all("section").filter((section) => section.offsetHeight);
        shown[0].querySelector("p a").click();
        const target = document.querySelector(location.hash);
        return [drawn, broken, links > 20, shown.map((s) => s.dataset.name),
                target.offsetHeight > 0 && target.dataset.name];
    """
    assert in_browser("page.html", script) == [True, [], True, shown, user]
    assert not re.search(r'(src|href)="[^#]', Path("page.html").read_text())


@needs_browser
def test_pointing_at_a_node_marks_its_text(write):
    write("g.abnf", "s = *(%x21-10FFFF / CR) SP word\nword = 1*ALPHA")
    run(
        "parse",
        "g.abnf",
        "-",
        "-f",
        "html",
        "-o",
        "tree.html",
        stdin=f"\U0001f600\r{ATTACK.replace(' ', '/')} end".encode(),
    )
    script = """
        const node = document.querySelector(".node:last-child b");
        node.dispatchEvent(new Event("mouseover", {bubbles: true}));
        const marked = document.querySelector("mark").textContent;
        return [marked, input.textContent, document.images.length];
    """
    assert in_browser("tree.html", script) == [
        "end",
        f"\U0001f600\\r{ATTACK.replace(' ', '/')} end",
        0,
    ]


@needs_browser
def test_grammar_text_stays_text(write):
    write("g.abnf", f's = "{ATTACK}" / <"b onload=x> ; {ATTACK}')
    run("diagram", "g.abnf", "-o", "page.html")
    script = 'return [document.images.length, document.querySelector("svg text").textContent];'
    assert in_browser("page.html", script) == [0, f'"{ATTACK}"']


def test_one_picture(write):
    write("g.rbnf", '<a&"b> ::= <x&y> [ <z> ... ]')
    assert run("diagram", "g.rbnf", "--rule", 'a&"b', "-o", "m.svg").returncode == 0
    texts = ElementTree.parse("m.svg").iter("{http://www.w3.org/2000/svg}text")
    assert [text.text for text in texts] == ["x&y", "z"]
    assert "name it with --rule" in run("diagram", "g.rbnf", "-o", "m.svg").stderr


def test_the_readmes_picture_is_current(write):
    run("diagram", "rfc3986", "--rule", "URI", "-o", "uri.svg")
    assert Path("uri.svg").read_text() == Path(__file__).with_name("uri.svg").read_text()


def test_a_rejected_input_shows_how_far_it_got(write):
    done = run("parse", "rfc3986", "-t", "a://b/<i>c", "-f", "html", "-o", "a.html")
    page = Path("a.html").read_text()
    assert done.returncode == 1
    assert 'a://b/<mark class="error">&lt;</mark><span class="unread">i&gt;c</span>' in page
    assert "<li>DIGIT</li>" in page


def test_a_notebook_shows_a_tree_with_its_input_as_text():
    shown = Grammar("a = b\nb = *VCHAR").parser().parse("<script>")._repr_html_()
    assert shown == "<pre><b>a</b>\n  <b>b</b>\n    &quot;&lt;script&gt;&quot;</pre>"


def test_a_diagram_has_characters_for_printable_values():
    picture = Grammar("a = %x20 %x41-5A %x00-7F").diagram(as_svg=True).replace("&quot;", '"')
    assert all(label in picture for label in ('>" "<', '>"A" to "Z"<', ">%x00-7F<"))


def test_an_example_may_give_its_trees_shape(write):
    write("g.abnf", 's = t *("+" t)\nt = 1*n\nn = DIGIT\n')
    case = '[[case]]\ntext = "1+23"\ntree = "{}"\n'.format
    write("a.toml", case("s(t t)") + case("s(t(n) t(n n))") + case("s(t(n))"))
    failure, *_, summary = run("test", "g.abnf", "a.toml").stdout.split("\n", 2)[1:]
    assert failure == "  expected s(t(n)), got s(t(n) t(n n))"
    assert "2 of 3" in summary


def test_a_picture_is_xml_whatever_its_strings():
    picture = Grammar('s = "]]>" "<!--" "&a;" <]]>').diagram(as_svg=True)
    assert '"]]>"' in ElementTree.fromstring(picture).itertext()
