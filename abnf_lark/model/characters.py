"""Sets of terminal values, as sorted inclusive ranges."""

from collections.abc import Iterable

from abnf_lark.model.expressions import CharacterSet, Literal, Ranges, Word

LAST_CODE_POINT = 0x10FFFF
ALL_CODE_POINTS: Ranges = ((0, LAST_CODE_POINT),)
END_OF_TEXT = LAST_CODE_POINT + 1
"""In a lookahead, a value that stands for the end of the input."""
AT_END = CharacterSet(((END_OF_TEXT, END_OF_TEXT),))
ENCODABLE: Ranges = ((0, 0xD7FF), (0xE000, LAST_CODE_POINT))
"""The code points that UTF-8 can spell."""
BLANKS: Ranges = ((0x09, 0x09), (0x20, 0x20))
WHITE_SPACE: Ranges = ((0x09, 0x0D), (0x20, 0x20))
CRLF = Literal((0x0D, 0x0A))
_LONGEST_WORD = 40
_CORE_NAMES = {"\t": "HTAB", "\n": "LF", "\r": "CR", "\r\n": "CRLF", " ": "SP", '"': "DQUOTE"}


def union(sets: Iterable[Ranges]) -> Ranges:
    merged: list[tuple[int, int]] = []
    for low, high in sorted(span for ranges in sets for span in ranges):
        if merged and low <= merged[-1][1] + 1:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return tuple(merged)


def intersection(first: Ranges, second: Ranges) -> Ranges:
    spans = ((max(a, c), min(b, d)) for a, b in first for c, d in second if a <= d and c <= b)
    return tuple(spans)


def is_subset(ranges: Ranges, whole: Ranges) -> bool:
    return union([intersection(ranges, whole)]) == ranges


def complement(ranges: Ranges) -> Ranges:
    highs, lows = [high for _, high in ranges], [low for low, _ in ranges]
    gaps = zip([-1, *highs], [*lows, END_OF_TEXT], strict=True)
    return tuple((below + 1, above - 1) for below, above in gaps if below + 1 < above)


def is_letter(value: int) -> bool:
    return 0x41 <= value <= 0x5A or 0x61 <= value <= 0x7A


def ignores_case(literal: Literal) -> bool:
    return literal.fold and any(map(is_letter, literal.values))


def terminal_sets(terminal: Literal | CharacterSet) -> list[Ranges]:
    """What each place of a terminal matches."""
    if isinstance(terminal, CharacterSet):
        return [terminal.ranges]
    cases = (
        (v & ~0x20, v | 0x20) if terminal.fold and is_letter(v) else (v,) for v in terminal.values
    )
    return [tuple((value, value) for value in values) for values in cases]


def spell_range(low: int, high: int) -> str:
    return f"%x{low:02X}" if low == high else f"%x{low:02X}-{high:02X}"


def spell_values(values: tuple[int, ...], fold: bool) -> str:
    """A literal in ABNF: as a string where that is possible."""
    if all(0x20 <= value <= 0x7E and value != 0x22 for value in values):
        prefix = "%s" if not fold and any(map(is_letter, values)) else ""
        return f'{prefix}"{bytes(values).decode()}"'
    return "%x" + ".".join(f"{value:02X}" for value in values)


def words_for(terminal: Literal | CharacterSet, skipped: int = 0) -> tuple[Word, ...]:
    """What a rejection calls a terminal, or the rest of a literal that was begun."""
    if isinstance(terminal, CharacterSet):
        return terminal.words or _as_ranges(terminal.ranges)
    rest = terminal.values[skipped : skipped + _LONGEST_WORD]
    text = _CORE_NAMES.get("".join(map(chr, rest))) or spell_values(rest, terminal.fold)
    return (Word(text, terminal_sets(Literal(rest, terminal.fold))[0] if len(rest) == 1 else ()),)


def without_repeats(words: Iterable[Word]) -> list[Word]:
    """Each value is in one word, the widest that has it. Only two names may share some."""
    kept: list[Word] = []
    covered: Ranges = ()
    for word in sorted(words, key=_widest_first):
        new = intersection(word.values, complement(covered))
        if new == word.values or (new and word.is_name):
            kept.append(word)
        else:
            kept += _as_ranges(new)
        covered = union([covered, new])
    return kept


def _widest_first(word: Word) -> tuple[int, bool, str]:
    """Of two that are as wide, a name or a string reads better than a number."""
    return -sum(high - low + 1 for low, high in word.values), word.text[:1] == "%", word.text


def _as_ranges(ranges: Ranges) -> tuple[Word, ...]:
    return tuple(Word(spell_range(*span), (span,)) for span in ranges)


def readable(ranges: Ranges) -> str:
    """One of the values, a plain letter or digit if possible."""
    wanted = ((0x61, 0x7A), (0x30, 0x39), (0x21, 0x7E))
    narrowed = (intersection(ranges, (span,)) for span in wanted)
    return chr(next(filter(None, narrowed), ranges)[0][0])
