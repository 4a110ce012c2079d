"""The values that `replace` took out, and a search for their other occurrences."""

import re
from collections.abc import Iterator, Mapping
from itertools import accumulate, compress, count, islice, pairwise
from operator import or_
from typing import Any

_TOKEN = re.compile(r"\w+|\s+|.", re.DOTALL)
_BLANKS = re.compile(r"\s+")
_WORD = re.compile(r"(\w+)")
# In `\nAnn`, the `n` may be part of an escape, so a word can also start after it.
_FIRST_TOKEN = re.compile(r"(?=((?:(?<!\w)|(?<=\\[nN]))\w+|[^\w\s]))")


class Replacements:
    """Old values, each with its new text. One is found as whole words, in any letter case and with
    any white space between its words. A value with no letter or digit, such as `-`, is no secret.
    """

    def __init__(self, values: Mapping[str, str] = {}) -> None:
        self._new_texts: dict[str, str] = {}
        self._openings: set[str | tuple[str, ...]] = set()
        """The first two words of each value, or its only one. Most texts have none of these."""
        self._lengths: dict[str, set[int]] = {}
        """For each token, how many tokens the values have that start with it."""
        self._unmeasured: list[str] = []
        self.update(values)

    def update(self, values: Mapping[str, str]) -> None:
        """A value keeps the new text that it had first."""
        for old, new in values.items():
            value = " ".join(old.casefold().split())
            if value not in self._new_texts and (words := _WORD.findall(old)):
                self._new_texts[value] = new
                words = list(map(str.casefold, words[:2]))
                for first in (words[0], f"n{words[0]}"):
                    self._openings.add((first, words[1]) if words[1:] else first)
                self._unmeasured.append(old.strip())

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
        done = 0
        for first in self._likely_starts(text):
            if not (lengths := self._lengths.get(first[1].casefold())) or first.start() < done:
                continue
            tokens = list(islice(_TOKEN.finditer(text, first.start()), max(lengths)))
            for length in sorted(lengths, reverse=True):
                end = tokens[min(length, len(tokens)) - 1].end()
                value = _BLANKS.sub(" ", text[first.start() : end].casefold())
                if value in self._new_texts:
                    yield first.start(), (done := end), self._new_texts[value]
                    break

    def _likely_starts(self, text: str) -> Iterator[re.Match[str]]:
        """The tokens at, and just before, each word that opens a value."""
        parts = _WORD.split(text)
        words = list(map(str.casefold, parts[1::2]))
        is_known = self._openings.__contains__
        alone, paired = map(is_known, words), map(is_known, pairwise([*words, ""]))
        if not (hits := list(compress(count(), map(or_, alone, paired)))):
            return
        while self._unmeasured:
            head, *others = _TOKEN.findall(self._unmeasured.pop())
            self._lengths.setdefault(head.casefold(), set()).add(1 + len(others))
        starts = list(accumulate(map(len, parts), initial=0))
        for index in hits:
            yield from _FIRST_TOKEN.finditer(text, starts[2 * index], starts[2 * index + 2])


def _octets(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
