"""The eight main fields of syslog lines, beside a hand-written regex that checks less.

python benchmarks/fields.py
"""

import re

from common import SHARED, seconds, traffic

from abnf_lark import Grammar

MOST = 3
TURNS, LINES = 9, 5_000
KEEP = ["PRIVAL", "TIMESTAMP", "HOSTNAME", "APP-NAME", "PROCID", "MSGID", "STRUCTURED-DATA", "MSG"]
BY_HAND = re.compile(
    r"<(?P<prival>\d{1,3})>\d{1,3} (?P<timestamp>\S+) (?P<hostname>\S+) (?P<app_name>\S+) "
    r"(?P<procid>\S+) (?P<msgid>\S+) (?P<structured_data>-|(?:\[[^\]\\]*(?:\\.[^\]\\]*)*\])+)"
    r"(?: (?P<msg>.*))?"
)


def by_hand(line: str) -> dict[str, str]:
    return BY_HAND.fullmatch(line).groupdict()


def report() -> bool:
    ours = Grammar.bundled("rfc5424").parser(keep=KEEP).fields
    for line in traffic("syslog", 200, seed=0):
        if list(ours(line).values()) != list(by_hand(line).values()):
            raise SystemExit(f"the two differ on {line}")
    batches = [traffic("syslog", LINES, seed) for seed in range(1, TURNS + 1)]
    turns = [(seconds(ours, lines), seconds(by_hand, lines)) for lines in batches]
    mine, theirs = (1e6 * min(times) / LINES for times in zip(*turns, strict=True))
    print(f"fields: {mine:.1f} us a line; by hand: {theirs:.1f} us; {mine / theirs:.1f} times")
    return mine <= MOST * theirs


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the messages come from {SHARED}, which is absent")
    elif not report():
        raise SystemExit(f"`fields` took over {MOST} times as long.")
