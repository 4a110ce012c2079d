"""Says where an input went wrong and what could have come there, in the grammar's words."""

from collections.abc import Mapping, Sequence

from abnf_lark.errors import ParseError
from abnf_lark.limits import Budget
from abnf_lark.model.characters import words_for
from abnf_lark.model.expressions import Literal, Prose
from abnf_lark.parse.inputs import Input, ObjectInput
from abnf_lark.recognize.automaton import Automaton
from abnf_lark.text import excerpt, listing, name_character, printable

END_OF_INPUT = "end of input"
_MOST_LISTED = 30
_MOST_PROSE_LISTED = 4


def rejection(
    automaton: Automaton,
    source: Input,
    start: int,
    budget: Budget,
    codes: Mapping[str, str],
    prose: Sequence[Prose],
) -> ParseError:
    """`codes` is the character of each RBNF object, and `prose` what the start rule can reach."""
    pos, row = automaton.viable_prefix(source.values, start, budget)
    network = automaton.network
    points = automaton.reading_points(row, budget)
    found = source.data[pos : pos + 1] or None
    if isinstance(source, ObjectInput):
        expected = {
            name
            for name, code in codes.items()
            if any(network.edges[point][0].detail & network.bit_of(code) for point in points)
        }
        words = [f"<{name}>" for name in sorted(expected)]
        culprit = f"<{source.names[pos]}>" if found else END_OF_INPUT
        found = found and found[0]
    else:
        expected = {word for point in points for word in words_for(*network.terminals[point])}
        words = sorted(expected, key=lambda word: (not word[0].isalpha(), word))
        culprit = _spell(source.text(pos, pos + 1), isinstance(source.data, str))
    if len(words) > _MOST_LISTED:
        words[_MOST_LISTED - 1 :] = [f"{len(words) - _MOST_LISTED + 1} more"]
    if automaton.accepts(row, budget):
        expected.add(END_OF_INPUT)
        words.append(END_OF_INPUT)

    message = f"unexpected {culprit}; "
    message += f"expected {listing(words)}" if words else "the rule can match nothing at all"
    if prose:
        message += f". Prose, which matches nothing, may be in the way: {describe_prose(prose)}"
    message = printable(message)
    if isinstance(source, ObjectInput):
        line, column = source.place(pos)
        shown = f"at index {pos}: {message}"
    else:
        line, column, line_text = _line_at(source, pos)
        shown = f"{line}:{column}: {message}\n{excerpt(line_text, column)}"
    return ParseError(
        message,
        pos=pos,
        line=line,
        column=column,
        expected=frozenset(expected),
        found=found,
        shown=shown,
    )


def describe_prose(prose: Sequence[Prose]) -> str:
    listed = [f"<{part.text}> ({part.at})" for part in prose[:_MOST_PROSE_LISTED]]
    more = len(prose) - len(listed)
    return listing(listed + [f"{more} more"] * bool(more), "and")


def _spell(char: str, is_text: bool) -> str:
    if not char:
        return END_OF_INPUT
    if char > "\x7f" and is_text:
        return name_character(char)
    return words_for(Literal((ord(char),), fold=True))[0]


def _line_at(source: Input, pos: int) -> tuple[int, int, str]:
    before = source.text(0, pos)
    start = before.rfind("\n") + 1
    rest = source.text(pos, pos + 200).partition("\n")[0].removesuffix("\r")
    return before.count("\n") + 1, pos - start + 1, before[start:] + rest
