"""Why an attempt in the table of `strategy.py` gives up."""

from enum import Enum


class Reason(Enum):
    SWITCHED_OFF = "it is switched off"
    NOT_OPTIMIZED = "optimize is off"

    # The rules
    RECURSIVE = "a rule is recursive"
    NOT_RECURSIVE = "no rule is recursive"
    NO_LEFT_RECURSION = "no rule is left-recursive"
    NO_LARGE_BOUND = "no repeat has a large bound"
    NO_COUNTED_FIELD = "no field is counted"
    SIZE = "it does not pay for a grammar of this size"
    TOO_LARGE = "its patterns would cost more to compile than they save"
    ANY_ORDER = "elements come in any order"
    EMPTY_ITERATION = "an iteration can be empty"
    NO_LINES = "no lines are repeated"
    COUNTED_OR_ANY_ORDER = "a field is counted, or elements come in any order"
    NOT_LINEAR = "`re` is not proved to take linear time"

    # The call
    NOT_SLICES = "the fields are more than slices of the input"
    REACHES_BOUND = "the input may reach a large bound"
    SEVERAL_CUTS = "a stretch could end in several places"
    TOO_DEEP = "the input nests deeply, or a rule is left-recursive"
    NEAR_DEPTH_LIMIT = "the input may nest past the limit"
    TOO_MANY_WAYS = "the input can be read in too many ways"
    DEAD_END = "it came to a dead end"
    MANY_DEAD_ENDS = "it came to a dead end too often"


class GaveUpError(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason
