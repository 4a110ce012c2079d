"""Counts the hosts in RFC 5424 syslog files, on a Dask cluster.

python examples/syslog_with_dask.py 'logs/*.log' [SCHEDULER-ADDRESS]
"""

import sys
from collections.abc import Iterable

import dask.bag
from dask.distributed import Client

from abnf_lark import Grammar, ParseError, Parser

REJECTED = "(rejected)"


def hosts(lines: Iterable[str], parser: Parser) -> list[str]:
    """A whole partition at a time, so that the parser warms up once for many lines."""
    found = []
    for line in lines:
        try:
            (host,) = parser.parse(line.rstrip("\r\n").encode()).find_all("HOSTNAME")
            found.append(host.text.decode())
        except ParseError:
            found.append(REJECTED)
    return found


def count_hosts(files: str, client: Client) -> dict[str, int]:
    parser = Grammar.bundled("rfc5424").parser("SYSLOG-MSG", keep=["HOSTNAME"])
    counts = dask.bag.read_text(files).map_partitions(hosts, parser).frequencies()
    return dict(client.compute(counts).result())


if __name__ == "__main__":
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(sys.argv[2]) if len(sys.argv) > 2 else Client(**local) as client:
        for host, count in sorted(count_hosts(sys.argv[1], client).items()):
            print(count, host)
