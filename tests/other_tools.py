"""Runs an export in the tool that it is for."""

import re
from functools import cache

import llguidance
import pytest
from huggingface_hub import hf_hub_download

from abnf_lark import Grammar
from abnf_lark.automata.scanner import matcher
from abnf_lark.lower import lower
from abnf_lark.model.analysis import left_recursive_groups
from abnf_lark.model.rules import Rule
from abnf_lark.read.regex import read_regex


@cache
def gpt2():
    try:
        return llguidance.LLTokenizer(hf_hub_download("openai-community/gpt2", "tokenizer.json"))
    except OSError:
        pytest.skip("GPT-2's vocabulary cannot be downloaded")


def guided(source):
    """Whether llguidance lets a model write a text and stop there."""
    start = llguidance.LLMatcher(gpt2(), source, log_level=0)
    assert not start.is_error(), start.get_error()

    def allows(text):
        matcher, tokens = start.deep_copy(), gpt2().tokenize_str(text)
        return matcher.try_consume_tokens(tokens) == len(tokens) and matcher.is_accepting()

    return allows


def read_gbnf(source):
    """A parser for what the GBNF means. llama.cpp also needs it free of left recursion."""

    def value(text):
        return f"{int(text[2:], 16) if text[0] == chr(92) else ord(text):X}"

    def atom(found):
        if found[0] == r"[^\u0000-\U0010FFFF]":
            return "%x110000"
        if found[0][0] == '"':
            return f"%s{found[0]}"
        char = r"\\u\w{4}|\\U\w{8}|\w"
        spans = re.findall(rf"({char})(?:-({char}))?", found[0])
        return f"({' / '.join('%x' + '-'.join(map(value, filter(None, s))) for s in spans)})"

    def line(text):
        stack = [[]]
        for word in re.findall(
            r'%s"[^"]*"|\{.*?\}|[^\s()?*+{]+|\S', re.sub(r'"[^"]*"|\[.*?\]', atom, text)
        ):
            if word == "(":
                stack.append([])
            elif word == ")":
                group = f"({' '.join(stack.pop())})"
                stack[-1].append(group)
            elif word[0] in "?*+{":
                count = {"?": "*1", "*": "*", "+": "1*"}.get(word) or word[1:-1].replace(",", "*")
                stack[-1][-1] = f"({count}{stack[-1][-1]})"
            else:
                stack[-1].append({"|": "/", "::=": "="}.get(word, word))
        return " ".join(stack[0])

    parser = Grammar("\n".join(line(t) for t in source.splitlines() if t[:1] != "#")).parser("root")
    assert left_recursive_groups(parser._strict.spec.rules) == []
    return parser


def pattern_matcher(pattern):
    return matcher(lower({"s": Rule("s", read_regex(pattern))}, "s").rules, "s")
