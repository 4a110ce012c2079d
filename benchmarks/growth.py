"""Time and peak memory at one size and at ten times that size.

    python benchmarks/growth.py [WORD]

Each measurement runs in a process of its own, from a cold parser. WORD picks some of the cases.
"""

import json
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from common import SHARED

from abnf_lark import Grammar, read_table

TOML_GRAMMAR = SHARED / "suites/toml/grammar.abnf"
CALENDAR = SHARED / "more/calendars/issue42.ics"
MOST_GROWTH = 15
MOST_MEGABYTES = 1024
RUNS = 3
CSV = """
file   = 1*(row CRLF)
row    = field *("," field)
field  = quoted / *(%x20-21 / %x23-2B / %x2D-7E)
quoted = DQUOTE *(%x20-21 / %x23-7E / CR / LF / 2DQUOTE) DQUOTE
"""

Job = Callable[[], bool]
"""Does the work that is timed, and says whether the answer was right."""


def records(size: int, template: str) -> list[str]:
    """Records of about `size` characters in all, with varying words and numbers."""
    rng = random.Random(0)
    made: list[str] = []
    while size > 0:
        word = "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(3, 9)))
        made.append(template.format(word=word, number=rng.randint(1, 99999), index=len(made)))
        size -= len(made[-1])
    return made


def parsing(grammar: Grammar, keep: str, text: str, count: int) -> Job:
    parser = grammar.parser(keep=[keep])
    return lambda: len(parser.parse(text).find_all(keep)) == count


def csv(size: int) -> Job:
    rows = records(size, '{index},{word},"{word}, ""x""",{number}\r\n')
    return parsing(Grammar(CSV), "row", "".join(rows), len(rows))


def toml(size: int) -> Job:
    tables = records(size, '[t{index}]\nname = "{word}" # note\nports = [{number}, 2]\nx = 1.5\n')
    return parsing(Grammar.open(TOML_GRAMMAR), "keyval", "".join(tables), 3 * len(tables))


def json_text(size: int) -> Job:
    objects = records(size, '{{"name": "{word}", "ports": [{number}, 2], "on": true}}')
    return parsing(
        Grammar.bundled("rfc8259"), "member", f"[{', '.join(objects)}]", 3 * len(objects)
    )


def tail_list(size: int) -> Job:
    grammar = Grammar('list = item ["," list]\nitem = 1*DIGIT')
    return parsing(grammar, "list", ",".join(map(str, range(10_000, 10_000 + size))), size)


def one_word(size: int) -> Job:
    return parsing(Grammar("s = 1*w\nw = 1*ALPHA"), "w", "a" * size, 1)


def matching(size: int) -> Job:
    parser, text = Grammar(CSV).parser(), "".join(records(size, "{index},{word},{number}\r\n"))
    return lambda: parser.matches(text)


def finding(size: int) -> Job:
    lines = records(size, "{word} came from 10.1.2.{index!s:.1} at {number}\n")
    parser, text = Grammar.bundled("rfc3986").parser("IPv4address"), "".join(lines)
    return lambda: sum(1 for _ in parser.find_all(text)) == len(lines)


def near_misses(size: int) -> Job:
    parser = Grammar('address = 1*ALPHA "@" 1*ALPHA "." 1*ALPHA').parser()
    text = "a" * (size // 2) + "@" + "b" * (size // 2)
    return lambda: not parser.matches(text) and not list(parser.find_all(text))


def tolerating(name: str, keep: str, data: bytes, defects: int = 1) -> Job:
    parser = Grammar.bundled(name).parser(keep=[keep], tolerant=True)
    return lambda: bool(parser.fields(data)[keep]) and len(parser.defects(data)) >= defects


def garbage(size: int) -> Job:
    noise = random.Random(0).choices(b'To: a@b<>"(),;.\\\xff', k=size)
    lines = (b"To:" + bytes(noise[start : start + 50]) + b"\n" for start in range(0, size, 50))
    return tolerating("rfc5322", "to", b"".join(lines))


def brackets(size: int) -> Job:
    noise = bytes(random.Random(0).choices(b"()<>[]", k=size))
    return tolerating("rfc5322", "to", b"To: %b\n" % noise)


def calendar(size: int) -> Job:
    """The events of a real calendar, again and again."""
    head, begin, rest = CALENDAR.read_bytes().partition(b"BEGIN:VEVENT")
    events, end, tail = (begin + rest).rpartition(b"END:VCALENDAR")
    path, times = Path(tempfile.mkdtemp()) / "large.ics", size // len(events)
    with path.open("wb") as file:
        file.writelines([head, *[events] * times, end, tail])

    def job() -> bool:
        rows = sum(1 for _ in read_table(path, on_defect=id))
        shutil.rmtree(path.parent)
        return rows == times * events.count(begin)

    return job


def bad_lines(size: int) -> Job:
    calendar = b"BEGIN:VCALENDAR\nBEGIN:VEVENT\n%bUID:1\nEND:VEVENT\nEND:VCALENDAR\n"
    return tolerating("rfc5545", "uid", calendar % (b"bad line\n" * size), size)


def many_rules(size: int) -> Job:
    rules = [f'r{i} = "k{i}=" 1*DIGIT [";" r{i // 2}] / r{i + 1}' for i in range(size)]
    text = "\n".join([*rules, f'r{size} = "end"'])
    return lambda: Grammar(text).parser().parse("end").span == (0, 3)


def many_nesting_rules(size: int) -> Job:
    rules = [f'r{i} = "k{i}" ["(" s ")"] / "-" r{i + 1}' for i in reversed(range(size))]
    text = "\n".join(["s = r0", f'r{size} = "end"', *rules])
    return lambda: Grammar(text).parser().parse("-k1(k0)").span == (0, 7)


def document(size: int) -> Job:
    prose = "   The {word} field tells a recipient what to do, as the ABNF below shows.\n" * 12
    rule = '\n     field-{index} = "{word}:" 1*DIGIT\n       *( ";" {word}-{number} )\n\n'
    sections = records(size, "{index}.  Fields\n\n" + prose + rule)
    text = "".join(sections)
    return lambda: len(Grammar.from_document(text).rule_names) == len(sections)


CASES: dict[str, tuple[Callable[[int], Job], int]] = {
    "CSV, 1 MB, keeping row": (csv, 1_000_000),
    "TOML, 200 KB, keeping keyval": (toml, 200_000),
    "JSON, 200 KB, keeping member": (json_text, 200_000),
    "tail-recursive list, 10,000 items": (tail_list, 10_000),
    "1*w on 20,000 letters, keeping w": (one_word, 20_000),
    "tolerant mail, 300 KB of garbage in address fields": (garbage, 300_000),
    "tolerant mail, 3 MB of brackets in an address field": (brackets, 3_000_000),
    "read_table, a calendar of 100 MB": (calendar, 99_000_000),
    "tolerant calendar, a million bad lines": (bad_lines, 1_000_000),
    "matches, 10 MB": (matching, 10_000_000),
    "find_all, 10 MB": (finding, 10_000_000),
    "matches and find_all, 10 MB of near misses": (near_misses, 10_000_000),
    "a parser from 2,000 rules, to its first tree": (many_rules, 2_000),
    "the same, where every rule can nest": (many_nesting_rules, 2_000),
    "extracting from a 5 MB document": (document, 5_000_000),
}


def measure(name: str, size: int) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    job = CASES[name][0](size)
    began = time.perf_counter()
    if not job():
        raise SystemExit(f"wrong answer: {name}")
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def best_of_runs(name: str, *sizes: int) -> list[list[float]]:
    """The sizes take turns, so that a slow spell of the machine falls on both."""
    commands = [[sys.executable, __file__, name, str(size)] for size in sizes]
    runs = [[json.loads(subprocess.check_output(c)) for c in commands] for _ in range(RUNS)]
    return [min(results) for results in zip(*runs, strict=True)]


def report(word: str) -> bool:
    print("| Case | A tenth, s | Full size, s | Growth | A tenth, MB | Full size, MB |")
    print("|---|--:|--:|--:|--:|--:|")
    holds = True
    for name, (make, size) in CASES.items():
        if word not in name:
            continue
        if make in (toml, calendar) and not SHARED.is_dir():
            print(f"| {name} | skipped: ../shared is absent | | | | |")
            continue
        (short, small), (long, large) = best_of_runs(name, size // 10, size)
        times = f"{short:.3f} | {long:.3f} | {long / short:.1f}"
        print(f"| {name} | {times} | {small:.0f} | {large:.0f} |")
        holds = holds and long <= MOST_GROWTH * short and large <= MOST_MEGABYTES
    return holds


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    elif not report("".join(sys.argv[1:])):
        raise SystemExit(f"Something grew over {MOST_GROWTH} times, or passed {MOST_MEGABYTES} MB.")
