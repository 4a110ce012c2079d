"""The values that `replace` took out, and a search for their other occurrences."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

_TOKEN = re.compile(r"\w+|\s+|.", re.DOTALL)
_WORD = re.compile(r"\w+")
# In `\nAnn`, the `n` may be part of an escape, so a word can also start after it.
_FIRST_TOKEN = re.compile(r"(?=((?:(?<!\w)|(?<=\\[nN]))\w+|[^\w\s]))")
_NEW_TEXT = ""
"""The key under which a node of the trie has the new text of the value that ends there."""


class Replacements:
    """Old values, each with its new text. One is found as whole words, in any letter case and with
    any white space between its words. A value with no letter or digit, such as `-`, is no secret.
    """

    def __init__(self, values: Mapping[str, str] = {}) -> None:
        self._trie: dict[str, Any] = {}
        self._first_words: set[str] = set()
        self.update(values)

    def update(self, values: Mapping[str, str]) -> None:
        """A value keeps the new text that it had first."""
        for old, new in values.items():
            if first := _WORD.search(old):
                word = first[0].casefold()
                self._first_words |= {word, f"n{word}"}
                node = self._trie
                for token in _TOKEN.findall(old.strip()):
                    node = node.setdefault(_folded(token), {})
                node.setdefault(_NEW_TEXT, new)

    def find(self, data: str | bytes) -> Iterator[tuple[int, int, Any]]:
        """The start, the end and the new text of each occurrence. Octets are read as UTF-8."""
        if isinstance(data, str):
            yield from self._find_in_text(data)
            return
        text, done, length = data.decode(errors="surrogateescape"), 0, 0
        for start, end, new in self._find_in_text(text):
            first = length + len(_octets(text[done:start]))
            done, length = end, first + len(_octets(text[start:end]))
            yield first, length, _octets(new)

    def _find_in_text(self, text: str) -> Iterator[tuple[int, int, str]]:
        if self._first_words.isdisjoint(map(str.casefold, _WORD.findall(text))):
            return
        done = 0
        for first in _FIRST_TOKEN.finditer(text):
            if first[1].casefold() not in self._trie or (start := first.start()) < done:
                continue
            node, longest = self._trie, None
            for token in _TOKEN.finditer(text, start):
                if not (node := node.get(_folded(token[0]), {})):
                    break
                if _NEW_TEXT in node:
                    longest = start, token.end(), node[_NEW_TEXT]
            if longest:
                done = longest[1]
                yield longest


def _folded(token: str) -> str:
    return " " if token.isspace() else token.casefold()


def _octets(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
