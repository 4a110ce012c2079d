"""A cycle leads from a state of a DFA back to it. `re` can go over a long run of cycles."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import Dfa, DfaState, Transition, Value

_LONGEST = 5
_MOST_CYCLES = 12
_MOST_TRIED = 300

Cycle = tuple[Transition, ...]


class Gap(NamedTuple):
    """A stretch of an input that is made of those cycles alone."""

    start: int
    end: int
    cycles: list[Cycle]


class Skipper:
    """Goes over runs of the short cycles that a state's cached steps make."""

    def __init__(self, dfa: Dfa, state: DfaState, kind: type) -> None:
        self._dfa, self._kind = dfa, kind
        self._values: dict[DfaState, dict[Transition, list[Value]]] = {}
        self._cycles = list(islice(self._cycles_of(state), _MOST_CYCLES))
        # Each batch is small, as `re` keeps a record of each iteration.
        pattern = f"(?:{'|'.join(map(self._pattern, self._cycles))}){{1,50}}"
        self._match: Any = re.compile(pattern if kind is str else pattern.encode("latin-1")).match

    def skip(self, values: Any, start: int) -> Gap:
        """The run at `start`, less two batches, so that what follows it is like what is in it."""
        ends, used = deque([start] * 3, 3), set[int]()
        while self._cycles and (found := self._match(values, ends[-1])):
            ends.append(found.end())
            used.update(index for index, text in enumerate(found.groups()) if text)
        return Gap(start, ends[0], [self._cycles[index] for index in used])

    def end_of_run(self, values: Any, pos: int) -> int:
        while self._cycles and (found := self._match(values, pos)):
            pos = found.end()
        return pos

    def _cycles_of(self, state: DfaState) -> Iterator[Cycle]:
        paths: list[Cycle] = [(step,) for step in self._steps(state)]
        for path in islice(paths, _MOST_TRIED):
            if (last := path[-1].target) is state:
                yield path
            elif len(path) < _LONGEST and all(step.source is not last for step in path):
                paths += ((*path, step) for step in self._steps(last))

    def _steps(self, state: DfaState) -> dict[Transition, list[Value]]:
        """Those in its row, which need no work but the step itself."""
        if state not in self._values:
            steps = self._values[state] = {}
            for value in list(state.row):
                is_value = len(value) == 1 if isinstance(value, str) else value <= 0xFF
                if is_value and isinstance(value, str) == (self._kind is str):
                    steps.setdefault(state.by_class[self._dfa.bit_of(value)], []).append(value)
        return self._values[state]

    def _pattern(self, cycle: Cycle) -> str:
        sets = (self._values[step.source][step] for step in cycle)
        texts = ("".join(v if isinstance(v, str) else chr(v) for v in values) for values in sets)
        classes = "".join(f"[{re.escape(text)}]" for text in texts)
        return f"({classes}{{1,200}}+)" if len(cycle) == 1 else f"({classes})"
