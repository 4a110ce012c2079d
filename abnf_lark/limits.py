"""Bounds on what a grammar or an input may cost, what things cost, and the meter for both.

Bytes are those of 64-bit CPython; `benchmarks/memory.py` compares their sum with real use.
A step of work takes about a microsecond.
"""

from dataclasses import dataclass, fields

from abnf_lark.errors import LimitError

WORK_WINDOW = 10_000
_CACHE_SHARE_OF_MEMORY = 15
_OTHER_WAYS = {"memory": ", or ask for fewer nodes with --keep or keep="}


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Exceeding one of these raises a `LimitError`."""

    grammar_size: int = 20_000_000
    """Characters in one grammar or document."""
    elements: int = 1_000_000
    """Names, strings, values, operators and brackets in one grammar."""
    nesting: int = 1_000
    """Brackets inside each other in one rule."""
    digits: int = 100
    """Digits in one repeat count or numeric value."""
    expansion: int = 1_000_000
    """Characters in a regular expression or a generated input."""
    input_size: int = 100_000_000
    """Characters, octets or objects in one input."""
    depth: int = 100_000
    """Rules inside each other at one place in an input."""
    work: int = 8_000_000
    """Steps of one parse, for each 10,000 values of input."""
    memory: int = 1_000_000_000
    """Bytes that one parse holds, estimated."""

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if not isinstance(value, int) or value < 1:
                raise ValueError(f"the limit {limit.name} must be a whole number above 0")


def cache_size(limits: Limits) -> int:
    """The bytes that one DFA may remember."""
    return min(CACHE_BYTES, limits.memory // _CACHE_SHARE_OF_MEMORY)


def exceeded(limits: Limits, name: str, what: str) -> LimitError:
    return LimitError(
        f"{what} exceeds the limit `{name}` ({getattr(limits, name):,}); "
        f"raise it with --limit {name}=N or limits=Limits({name}=N){_OTHER_WAYS.get(name, '')}",
        name,
    )


def enforce(limits: Limits, name: str, amount: int, what: str) -> None:
    if amount > getattr(limits, name):
        raise exceeded(limits, name, what)


class Budget:
    """What one parse has used so far."""

    __slots__ = ("_steps", "_window", "held", "limits")

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._window = self._steps = self.held = 0

    def reach(self, pos: int) -> None:
        """Note progress. Work is allowed anew in each window, so that linear work never ends it."""
        if pos // WORK_WINDOW != self._window:
            self._window = pos // WORK_WINDOW
            self._steps = 0

    @property
    def spent(self) -> int:
        return self._steps

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > self.limits.work:
            raise exceeded(self.limits, "work", "the work on this input")

    def hold(self, size: int) -> None:
        self.held += size
        if self.held > self.limits.memory:
            raise exceeded(self.limits, "memory", "the memory for this input")

    def check(self, size: int) -> None:
        """Like `hold`, for what is counted afresh each time or is soon let go."""
        self.hold(size)
        self.held -= size


def allowing(work: int) -> Budget:
    """A budget for an analysis, which no user's limits govern."""
    return Budget(Limits(work=work))


# Bytes: the lazy DFA
CACHE_BYTES = 64_000_000
STATE_BYTES = 900
ITEM_BYTES = 110
TRANSITION_BYTES = 200
ENTRY_BYTES = 60
RETURN_SET_BYTES = 600
DERIVATIVE_BYTES = 900
CONTINUATION_BYTES = 450
MOVE_BYTES = 70
SOURCE_BYTES = 15

# Bytes: a derivation
POSITION_BYTES = 9
EVENT_BYTES = 73
FRAME_BYTES = 800
STEP_BYTES = 300
CHART_ENTRY_BYTES = 250

# Bytes: what `re` may keep for each value, to go back to
RE_SYMBOL_BYTES = 1_000

# Bytes: results
NODE_BYTES = 240
LEAF_BYTES = 232
TEXT_BYTES = 56
POSITION_OBJECT_BYTES = 32
FIELD_BYTES = 9

# Bytes: Lark's Earley
TOKEN_BYTES = 2_500
COLUMN_BYTES = 1_500
EARLEY_ITEM_BYTES = 700
FAMILY_BYTES = 250

# Work
CLOSURE_WORK = 20
DERIVATIVE_WORK = 4
COUNTED_ITEM_WORK = 4
THREAD_WORK = 10
WALK_WORK = 8
BRANCH_WORK = 4
