"""The bytes that a derivation and its view will hold, known before the view is made."""

from collections import Counter
from itertools import islice
from operator import itemgetter, sub

from abnf_lark import costs
from abnf_lark.derivation.events import Derivation


def tree_size(events: Derivation) -> int:
    positions, later = (map(itemgetter(0), islice(events, skip, None)) for skip in (0, 1))
    # A leaf is a string, and has its value as another; those of one character are shared.
    leaves = sum(
        count * (costs.LEAF_BYTES + length + (costs.TEXT_BYTES + length) * (length > 1))
        for length, count in Counter(map(sub, later, positions)).items()
        if length
    )
    return costs.EVENT_BYTES * len(events) + costs.NODE_BYTES * _matches(events) + leaves


def fields_size(events: Derivation) -> int:
    """Each text is a copy, so nested ones can add up to far more than the input."""
    texts = sum(-pos if mark.opens else pos for pos, marks in events for mark in marks)
    fields = (costs.FIELD_BYTES + costs.TEXT_BYTES) * _matches(events)
    return (costs.EVENT_BYTES + costs.POSITION_OBJECT_BYTES) * len(events) + fields + texts


def _matches(events: Derivation) -> int:
    return sum(map(len, map(itemgetter(1), events))) // 2
