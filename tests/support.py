"""What several test modules need."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import lark
import pytest
from generators import NAMES
from hypothesis import settings
from hypothesis import strategies as st

from abnf_lark import Grammar, Parser
from abnf_lark.cli import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
ALL_RFCS = os.environ.get("ABNF_LARK_RFCS")
SUITES = sorted(path.name for path in SHARED.glob("suites/*"))

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def shared_cases(name):
    path = SHARED / name
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8")
    return [json.loads(line) for line in text.split("\n") if line]


def each_case(*names):
    cases = [pytest.param(case, id=case["id"]) for name in names for case in shared_cases(name)]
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


def run_in_a_shell(*arguments, stdin=b"", **options):
    """Run the command in a process of its own. Its output is decoded, and has no traceback."""
    command = [sys.executable, "-m", "abnf_lark", *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=120, **options)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run(*arguments, stdin=b"", **options):
    """The same, but in this process, unless it needs an environment or workers of its own."""
    if options or {"-j", "--jobs"} & {*arguments}:
        return run_in_a_shell(*arguments, stdin=stdin, **options)
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8", newline=""))
            for name in ("stdin", "stdout", "stderr")
        }
        files["stdin"].buffer.write(stdin)
        files["stdin"].seek(0)
        stack.enter_context(mock.patch.multiple(sys, argv=["", *map(str, arguments)], **files))
        stack.enter_context(mock.patch("signal.signal"))
        stack.enter_context(mock.patch.multiple("gc", set_threshold=id, freeze=int))
        stack.enter_context(warnings.catch_warnings())
        with pytest.raises(SystemExit) as exited:
            main()
        output = (file.seek(0) or file.read() for file in (files["stdout"], files["stderr"]))
        return subprocess.CompletedProcess(arguments, exited.value.code, *output)


def switched_off(parser, names):
    """A new parser, which leaves out those attempts of `engine/strategy.py`."""
    return Parser(replace(parser._strict.spec, without=frozenset(names)))


def definitions(grammar):
    """The model as it was read."""
    return list(grammar._namespace.definitions())


def codes(grammar, **options):
    return [problem.code for problem in grammar.check(**options)]


def assert_language(parser, accepted, rejected):
    assert [data for data in accepted if not (parser.matches(data) and parses(parser, data))] == []
    assert [data for data in rejected if parser.matches(data) or parses(parser, data)] == []


ignores_warnings = pytest.mark.filterwarnings("ignore::abnf_lark.GrammarWarning")
fewer = settings(max_examples=settings().max_examples // 2)


def checks_at_least(**least):
    """For a property that may pass over examples. Its first argument counts what it checks."""

    def decorate(prove):
        def test():
            prove(checked := Counter())
            assert all(checked[kind] >= least[kind] for kind in least), checked

        return test

    return decorate


def rfc_folder(number):
    """Skips if that RFC is not at hand."""
    for folder in (Path(ALL_RFCS or SHARED), SHARED / "rfc", SHARED / "more" / "rfc"):
        if (folder / f"rfc{number}.txt").is_file():
            return folder
    pytest.skip(f"RFC {number} is not at hand")


def language_of(case, **options):
    """The grammar of one of `cases/languages.jsonl`, or of a file like it."""
    if "bundled" in case:
        return Grammar.bundled(case["bundled"])
    if "suite" in case:
        return Grammar.open(SHARED / "suites" / case["suite"] / "grammar.abnf")
    if "grammar" in case:
        return Grammar(case["grammar"], **options)
    return Grammar.from_rfc(case["rfc"], rfc_folder(case["rfc"]), **options)


def by_fragments(parser, text, each=None):
    return parser._strict.by_fragments(parser._recognizer.queries.fields(each), text)


@cache
def suite_grammar(suite):
    return Grammar.open(SHARED / "suites" / suite / "grammar.abnf")


shapes = st.fixed_dictionaries(
    {
        "ast": st.booleans(),
        "omit": st.sampled_from([(), (), ["t"], ["u"]]),
        "collapse": st.sets(st.sampled_from(NAMES)),
    }
)
