"""A derivation is a flat list of events, which say where the nodes of its tree open and close."""

from dataclasses import dataclass
from operator import itemgetter


@dataclass(frozen=True, slots=True, eq=False)
class Mark:
    """A node opens or closes."""

    opens: bool
    key: str = ""
    name: str = ""
    data: str = ""
    """Empty for a token: text that stays in a node which would have none."""


Event = tuple[int, tuple[Mark, ...]]
"""A position, and the marks there."""
Derivation = list[Event]


def node_count(events: Derivation) -> int:
    return sum(map(len, map(itemgetter(1), events))) // 2
