"""What several test modules need."""

import json
import subprocess
import sys
from pathlib import Path

import lark
import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
SUITES = sorted(path.name for path in SHARED.glob("suites/*"))

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def shared_cases(name):
    path = SHARED / name
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8")
    return [json.loads(line) for line in text.split("\n") if line]


def each_case(name):
    cases = [pytest.param(case, id=case["id"]) for case in shared_cases(name)]
    return pytest.mark.parametrize("case", cases)


def input_of(case):
    return case["text"] if "text" in case else case["latin1"].encode("latin-1")


def lark_accepts(parser, data):
    return parses(parser, data if isinstance(data, str) else data.decode("latin-1"))


def parses(parser, data):
    try:
        parser.parse(data)
    except lark.UnexpectedInput:
        return False
    return True


def nodes(tree):
    return [(node.name, *node.span) for node in tree.iter_subtrees_topdown()]


def leaves(tree):
    return list(tree.scan_values(lambda _: True))


def run(*arguments, stdin=b"", **options):
    """Run the command as a user does. Its output is decoded, and never has a traceback."""
    command = [sys.executable, "-m", "abnf_lark", *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=120, **options)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def definitions(grammar):
    """The model as it was read."""
    return list(grammar._namespace.definitions())


def codes(grammar, **options):
    return [problem.code for problem in grammar.check(**options)]


def assert_language(parser, accepted, rejected):
    assert [data for data in accepted if not (parser.matches(data) and parses(parser, data))] == []
    assert [data for data in rejected if parser.matches(data) or parses(parser, data)] == []


ignores_warnings = pytest.mark.filterwarnings("ignore::abnf_lark.GrammarWarning")
