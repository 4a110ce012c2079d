"""The manual, the examples and the shape of the package."""

import ast
import doctest
import graphlib
import inspect
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import abnf_lark
from abnf_lark.errors import CODES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A part of the package may import only those before it.
LAYERS = [
    "version", "text.display", "errors", "limits", "text", "model", "lower", "automata", "shaping",
    "notation", "read", "extract", "resolve", "values", "engine", "tools", "export", "writing",
    "parser", "files", "grammar", "files.read_table", "lark_import", "__init__", "cli", "__main__",
]  # fmt: skip


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_and_links_of_a_page(page, write, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    text = page.read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"}
    names = {}
    shutil.copytree(ROOT / "examples", "examples")
    for file, language, body in BLOCK.findall(text):
        if file:
            write(file, body)
        elif language == "python":
            assert any(body in path.read_text() for path in ROOT.glob("examples/*.py"))
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(body, names, page.name, None, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        elif language == "console":
            for command, expected in re.findall(
                r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE
            ):
                done = subprocess.run(
                    command,
                    shell=True,
                    env=environment,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                )
                output = done.stdout.decode().replace("\r\n", "\n")
                assert doctest.OutputChecker().check_output(expected, output, doctest.ELLIPSIS), (
                    output
                )
    for link in re.findall(r"\]\((?!https:)([^)#\s]+)[)#]", BLOCK.sub("", text)):
        assert (page.parent / link).exists(), link


def test_the_manual_has_every_code_and_limit():
    checks, limits = ((ROOT / "docs" / name).read_text() for name in ("checks.md", "limits.md"))
    assert {code for code in CODES if f"| `{code}` |" not in checks} == set()
    for name, value in vars(abnf_lark.Limits()).items():
        assert f"| `{name}` | {value:,} |" in limits


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(
        r"^python3 .*pytest$", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE
    )
    assert command in (ROOT / ".ci/run").read_text().splitlines()


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout


def test_the_pcep_example():
    assert example("pcep_message.py").splitlines() == [
        "RP 0000000000000001",
        "END-POINTS c0000201c0000202",
        "BANDWIDTH 49742400",
    ]


def test_the_server_example_answers_pipelined_requests():
    command = [sys.executable, ROOT / "examples/http_server.py", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            port = int(server.stdout.readline().split()[-1])
            with socket.create_connection(("127.0.0.1", port), timeout=60) as rude:
                rude.sendall(b"GET / HTTP/1.1\r\n\r\nGET")
                rude.recv(1)  # To close with an answer unread is a reset.
            with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
                client.sendall(b"PUT /a HTTP/1.1\r\nContent-Length: 4\r\n\r\nGE")
                client.sendall(b"T GET /b HTTP/1.1\r\n\r\nGET  ")
                answers = client.makefile("rb").read()
        finally:
            server.terminate()
        assert server.stderr.read() == b""
    assert re.findall(rb"1.1 (\d+).*?\r\n\r\n(\w+ /.)?", answers, re.S) == [
        (b"200", b"PUT /a"),
        (b"200", b"GET /b"),
        (b"400", b""),
    ]


def test_the_dask_example_on_two_workers(write):
    write("1.log", "<34>1 - alpha app - - - hi\n" * 30 + "nonsense\n")
    write("2.log", "<34>1 - beta app - - - hi\n<34>1 - alpha app - - -\n")
    assert example("syslog_with_dask.py", "*.log") == "1 (rejected)\n31 alpha\n1 beta\n"


def modules():
    for path in ROOT.glob("abnf_lark/**/*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        yield name, list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("abnf_lark"):
            inner = f"{node.module}.{node.names[0].name}"
            yield inner if (ROOT / f"{inner.replace('.', '/')}.py").exists() else node.module


def layer_of(module):
    layers = [layer for layer in LAYERS if f"{module}.".startswith(f"abnf_lark.{layer}.")]
    return LAYERS.index(max(layers, key=len, default="__init__"))


def test_imports_point_one_way():
    graph = {name: set(imported(nodes)) for name, nodes in modules()}
    assert [(a, b) for a in graph for b in graph[a] if layer_of(b) > layer_of(a)] == []
    graphlib.TopologicalSorter(graph).prepare()  # This raises on a cycle.


def test_no_test_module_imports_another():
    texts = [path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py")]
    assert len(texts) > 50
    assert [text[:60] for text in texts if re.search(r"(?m)^(from|import) test_", text)] == []


def test_the_command_is_built_on_the_api():
    used = {each for name, nodes in modules() if ".cli" in name for each in imported(nodes)}
    inner = {"model", "lower", "automata", "read", "values", "engine", "writing"}
    used -= {"abnf_lark.read.resources"}  # It only lists the bundled grammars.
    assert {each for each in used if inner.intersection(each.split(".")[1:2])} == set()


def test_the_command_uses_no_private_attribute():
    used = [
        (name, ast.unparse(node))
        for name, nodes in modules()
        for node in nodes
        if name.startswith("abnf_lark.cli") and isinstance(node, ast.Attribute)
        if re.match("_(?!replace$|asdict$|exit$)[a-z]", node.attr)
        and ast.unparse(node.value) != "self"
    ]
    assert used == []


def test_the_public_names():
    def public(kind):
        return {name for name in vars(kind) if not name.startswith("_")}

    api = (ROOT / "docs/api.md").read_text()
    names = {*abnf_lark.__all__, *public(abnf_lark.Grammar), *public(abnf_lark.Parser)}
    assert {name for name in names if not re.search(rf"[`.]{name}\b", api)} == set()


def test_the_library_does_not_import_the_commands_packages():
    code = "import sys, abnf_lark; print({'click', 'rich', 'railroad'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_automaton_and_the_derivation_import_no_lark():
    paths = [
        *ROOT.glob("abnf_lark/automata/*.py"),
        *ROOT.glob("abnf_lark/engine/derivation/*.py"),
    ]
    assert paths
    for path in paths:
        assert not re.search(r"^(from|import) (lark|abnf_lark.notation)", path.read_text(), re.M), (
            path
        )


def test_the_manual_shows_no_keyword_as_positional():
    calls = re.findall(r"`(?:Grammar)?\.(\w+)\(([^`]*)\)`", (ROOT / "docs/api.md").read_text())
    assert len(calls) > 30
    for name, shown in calls:
        method = getattr(abnf_lark.Grammar, name, None) or getattr(abnf_lark.Parser, name, id)
        keywords = inspect.getfullargspec(method).kwonlyargs
        assert not {*keywords} & {*re.findall(r"\w+", shown.partition("*")[0])}, name
