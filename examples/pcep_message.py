"""Splits the bytes of a PCEP message into objects by their headers, and gets its tree.

The header layouts and the numbers are those of RFC 5440, sections 6.1, 7.2 and 9.
"""

import struct
from operator import attrgetter
from typing import NamedTuple

from abnf_lark import Grammar, Node

MESSAGES = {1: "Open", 2: "Keepalive", 3: "PCReq", 4: "PCRep", 5: "PCNtf", 6: "PCErr", 7: "Close"}
CLASSES = {
    1: "OPEN", 2: "RP", 3: "NO-PATH", 4: "END-POINTS", 5: "BANDWIDTH", 6: "METRIC", 7: "ERO",
    8: "RRO", 9: "LSPA", 10: "IRO", 11: "SVEC", 12: "NOTIFICATION", 13: "PCEP-ERROR",
    14: "LOAD-BALANCING", 15: "CLOSE",
}  # fmt: skip
HEADER = struct.Struct("!BBH")

REQUEST = bytes.fromhex(
    "20030024"  # Version 1, PCReq, 36 bytes.
    "0212000c 00000000 00000001"  # RP: request 1.
    "0412000c c0000201 c0000202"  # END-POINTS: 192.0.2.1 to 192.0.2.2.
    "05100008 49742400"  # BANDWIDTH: a million bytes a second.
)


class PcepObject(NamedTuple):
    name: str
    body: bytes


def split(message: bytes) -> list[PcepObject]:
    objects = [PcepObject("Common Header", message[: HEADER.size])]
    offset = HEADER.size
    while offset < len(message):
        number, _, length = HEADER.unpack_from(message, offset)
        if not HEADER.size <= length <= len(message) - offset:
            raise ValueError(f"the object at byte {offset} has the impossible length {length}")
        body = message[offset + HEADER.size : offset + length]
        objects.append(PcepObject(CLASSES.get(number, f"class {number}"), body))
        offset += length
    return objects


def parse_message(message: bytes) -> Node:
    rule = f"{MESSAGES[message[1]]} Message"
    return Grammar.bundled("rfc5440").parser(rule, key=attrgetter("name")).parse(split(message))


if __name__ == "__main__":
    for request in parse_message(REQUEST).find_all("request"):
        for leaf in request.children:
            print(leaf.value.name, leaf.value.body.hex())
