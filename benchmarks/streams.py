"""Splitting pipelined HTTP requests and taking their fields, beside h11.

    pip install '.[benchmark]' && python benchmarks/streams.py

A third of the requests have content. They come in chunks of 4 KB. h11 gets a new connection's state
for each request, which costs it less than sending the response that it would otherwise wait for.
"""

import random

import h11
from common import SHARED, seconds, traffic

from abnf_lark import Grammar

TURNS, REQUESTS, CHUNK = 9, 400, 4096
KEEP = ["method", "request-target", "field-name", "field-value", "message-body"]


def pipelined(count: int, seed: int) -> list[bytes]:
    rng, requests = random.Random(seed), []
    for head, content in zip(
        traffic("http", count, seed), traffic("json", count, seed), strict=True
    ):
        with_content = f"{head[:-2]}Content-Length: {len(content)}\r\n\r\n{content}"
        requests.append(with_content if rng.random() < 1 / 3 else head)
    data = "".join(requests).encode()
    return [data[start : start + CHUNK] for start in range(0, len(data), CHUNK)]


def by_h11(chunks: list[bytes]) -> bool:
    connection, found = h11.Connection(h11.SERVER), []
    for chunk in chunks:
        connection.receive_data(chunk)
        while (event := connection.next_event()) is not h11.NEED_DATA:
            if isinstance(event, h11.Request):
                found.append((event.method, event.target, event.headers.raw_items()))
            elif isinstance(event, h11.EndOfMessage):
                rest, connection = connection.trailing_data[0], h11.Connection(h11.SERVER)
                if rest:
                    connection.receive_data(rest)
    return len(found) == REQUESTS


def report() -> bool:
    parser = Grammar.bundled("rfc9112").parser("framed-request", KEEP)

    def ours(chunks: list[bytes]) -> bool:
        return len([parser.fields(message) for message in parser.split(chunks)]) == REQUESTS

    batches = [pipelined(REQUESTS, seed) for seed in range(TURNS + 3)]
    seconds(ours, batches[:3])
    turns = [(seconds(ours, [batch]), seconds(by_h11, [batch])) for batch in batches[3:]]
    mine, theirs = (1e6 * min(times) / REQUESTS for times in zip(*turns, strict=True))
    print(f"split and fields: {mine:.0f} us a request; h11: {theirs:.0f} us")
    return mine <= theirs


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the messages come from {SHARED}, which is absent")
    elif not report():
        raise SystemExit("h11 was faster.")
