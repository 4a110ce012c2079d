"""Says where an input went wrong and what could have come there, in the grammar's words."""

from collections.abc import Mapping, Sequence

from abnf_lark.automaton.counting import AnyScanner
from abnf_lark.automaton.scanner import Scanner
from abnf_lark.errors import ParseError
from abnf_lark.model.characters import words_for
from abnf_lark.model.expressions import Literal, Prose
from abnf_lark.results.inputs import Input, ObjectInput
from abnf_lark.text import as_characters, excerpt, listing, name_character, printable

END_OF_INPUT = "end of input"
_MOST_LISTED = 30
_MOST_PROSE_LISTED = 4
_REST_OF_LINE = 200


def rejection(
    scanner: AnyScanner, source: Input, codes: Mapping[str, str], prose: Sequence[Prose]
) -> ParseError:
    """`scanner` has read as much of `source` as it can.

    `codes` is the character of each RBNF object, and `prose` what the start rule can reach.
    """
    index = source.index(scanner.pos)
    found = source.data[index : index + 1] or None
    if isinstance(source, ObjectInput):
        assert isinstance(scanner, Scanner)
        network = scanner.dfa.network
        points = scanner.dfa.reading_points(scanner.state, scanner.stack, scanner.budget)
        expected = {
            name
            for name, code in codes.items()
            if any(network.classes_at(point) & network.bit_of(code) for point in points)
        }
        words = [f"<{name}>" for name in sorted(expected)]
        culprit = f"<{source.names[index]}>" if found else END_OF_INPUT
        found = found and found[0]
    else:
        expected = scanner.expected()
        words = sorted(expected, key=lambda word: (not word[0].isalpha(), word))
        culprit = _spell(found)
    if len(words) > _MOST_LISTED:
        words[_MOST_LISTED - 1 :] = [f"{len(words) - _MOST_LISTED + 1} more"]
    if scanner.accepts():
        expected.add(END_OF_INPUT)
        words.append(END_OF_INPUT)

    message = f"unexpected {culprit}; "
    message += f"expected {listing(words)}" if words else "the rule can match nothing at all"
    if prose:
        message += f". Prose, which matches nothing, may be in the way: {describe_prose(prose)}"
    message = printable(message)
    pos = source.offset + index
    if isinstance(source, ObjectInput):
        line, column = source.place(pos)
        shown = f"at index {pos}: {message}"
    else:
        line, column = source.place_once(index)
        shown = f"{line}:{column}: {message}\n{_excerpt(source, index)}"
    return ParseError(
        message,
        pos=pos,
        line=line,
        column=column,
        expected=frozenset(expected),
        found=found,
        shown=shown,
        incomplete=scanner.can_go_on(),
    )


def describe_prose(prose: Sequence[Prose]) -> str:
    listed = [f"<{part.text}> ({part.at})" for part in prose[:_MOST_PROSE_LISTED]]
    more = len(prose) - len(listed)
    return listing(listed + [f"{more} more"] * bool(more), "and")


def _spell(found: str | bytes | None) -> str:
    if not found:
        return END_OF_INPUT
    if isinstance(found, str) and found > "\x7f":
        return name_character(found)
    return words_for(Literal((ord(found),), fold=True))[0]


def _excerpt(source: Input, index: int) -> str:
    before = as_characters(source.data[max(index - _REST_OF_LINE, 0) : index]).rpartition("\n")[2]
    rest = as_characters(source.data[index : index + _REST_OF_LINE]).partition("\n")[0]
    return excerpt(before + rest.removesuffix("\r"), len(before) + 1)
