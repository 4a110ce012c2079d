"""Each attempt in the table of strategies, switched off, leaves every result as it was."""

import itertools
import json
import logging
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import pytest
from generators import SHORT_TEXTS, flat_countings, grammars, longer_texts
from hypothesis import given
from reference import abnf
from support import (
    SHARED,
    checks_at_least,
    fewer,
    ignores_warnings,
    input_of,
    nodes,
    shared_cases,
    switched_off,
)

from abnf_lark import Grammar
from abnf_lark.automata import scanner
from abnf_lark.engine import one_pass, strategy

SWITCHES = [attempt.name for attempt in strategy.ATTEMPTS if attempt is not strategy.CHART]
WORKLOADS = SHARED / "cases/workloads.json"
DIGITS = ["".join(each) for size in range(5) for each in itertools.product("012a", repeat=size)]


@contextmanager
def eager_attempts(tried):
    """Lets small grammars and short inputs have every attempt, and counts those that are tried."""
    note = strategy.Strategy.note

    def counted(self, attempt, reason):
        tried[attempt.name] += reason is None
        note(self, attempt, reason)

    with (
        mock.patch.multiple(strategy, _LARGE_BOUND=1, _LONG_INPUT=2, _GUIDED_SIZES=range(15_000)),
        mock.patch.object(scanner, "_FIRST_BLOCK", 3),
        mock.patch.object(one_pass, "_BLOCK", 2),
        mock.patch.object(scanner, "_VISITS_BEFORE_SKIPPING", 1),
        mock.patch.object(strategy.Strategy, "note", counted),
    ):
        yield


def results(grammar, start, keep, inputs, without):
    parser = switched_off(grammar.parser(start, keep, engine="direct"), without)
    return [
        (error.pos, error.expected, parser.matches(data))
        if (error := parser.validate(data))
        else (nodes(parser.parse(data)), parser.fields(data), parser.matches(data))
        for data in inputs
    ]


def check_switches(checked, *job):
    """Only an attempt that was tried is compared with its absence."""
    with eager_attempts(tried := Counter()):
        usual = results(*job, without=[])
        assert results(*job, without=["one-pass"]) == usual
    for name in filter(tried.__getitem__, SWITCHES):
        # The exact tracer is all that is left to compare with the chart.
        off = [name, "one-pass", *(["shallow-tracer"] if name == "exact-tracer" else [])]
        with eager_attempts(others := Counter()):
            assert results(*job, without=off) == usual, name
        assert not others[name]
        checked[name] += 1


@ignores_warnings
@checks_at_least(**dict.fromkeys(set(SWITCHES) - {"register-states", "segments"}, 5))
@fewer
@given(grammars, longer_texts)
def test_random_grammars(checked, rules, more):
    check_switches(checked, Grammar(abnf(rules)), "s", ["t", "u"], SHORT_TEXTS + more)


@ignores_warnings
@checks_at_least(**{"register-states": 20})
@fewer
@given(flat_countings)
def test_random_grammars_with_counted_fields(checked, rules):
    check_switches(checked, Grammar(abnf(rules)), "s", ["t", "n"], DIGITS[::3])


@ignores_warnings
@pytest.mark.parametrize("suite", json.loads(WORKLOADS.read_text()) if WORKLOADS.exists() else [])
def test_suite(suite, thorough):
    load = json.loads(WORKLOADS.read_text())[suite]
    cases = (c for c in shared_cases(f"suites/{suite}/cases.jsonl") if c["start"] == load["start"])
    inputs = [data for data in map(input_of, cases) if len(data) < (5_000 if thorough else 500)]
    grammar = Grammar.open(SHARED / "suites" / suite / "grammar.abnf")
    sample = inputs if thorough else inputs[:: len(inputs) // 6 + 1]
    check_switches(checked := Counter(), grammar, load["start"], load["keep"], sample)
    assert checked["guide"] and checked["exact-tracer"]


def test_the_log_has_each_reason(caplog):
    with caplog.at_level(logging.DEBUG, "abnf_lark.engine.strategy"):
        parser = Grammar('s = "(" [s] ")"').parser(keep=["s"])
        switched_off(parser, ["guide", "one-pass"]).fields("(())")
    assert {
        "s: fragments gives up, as a rule is recursive",
        "s: guide gives up, as it is switched off",
        "s: shallow-tracer is tried",
    } <= set(caplog.messages)
