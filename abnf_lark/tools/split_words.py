"""Finds repeats with no separator, which cut one word of an input into two matches."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.derivation.marking import MarkedRules
from abnf_lark.engine.derivation.methods import Methods
from abnf_lark.errors import Diagnostic, LimitError, finding
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.alphabets import Alphabet
from abnf_lark.model.algebra import repeat
from abnf_lark.model.analysis import first_values, reached_from
from abnf_lark.model.characters import intersection, union
from abnf_lark.model.expressions import Core, Ranges, Reference, Repetition
from abnf_lark.model.rules import CoreRules, Origin, helper, helper_key
from abnf_lark.model.traversal import references, walk
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import quoted
from abnf_lark.values.events import Mark

_ONE, _SEVERAL, _ANY = (helper_key(name) for name in ("one", "several", "any"))
_LETTERS: Ranges = ((0x61, 0x7A), (0x41, 0x5A), (0x30, 0x39))
_IN_A_WORD: Ranges = (*_LETTERS, *((ord(sign), ord(sign)) for sign in "+-./:=@_"))
_MOST_STATES = 1_000
_MOST_TRIED = 60
_LIMITS = Limits(work=300_000)


def split_words(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each has an input that is one match of the item, and that the repeat takes for several."""
    reached, own = linked.under_check(start)
    # Over the characters of words alone, most rules match nothing.
    words = (
        lower(reached, *reached, alphabet=Alphabet(union([_IN_A_WORD]))).rules if reached else {}
    )
    for key, rule in words.items():
        if key not in own:
            continue
        for part in walk(rule.body):
            if not isinstance(part, Repetition) or part.max is not None or part.min > 1:
                continue
            if fragments := _cut(part.item, words):
                whole = quoted("".join(fragments), 40)
                cut = " and ".join(quoted(fragment, 30) for fragment in fragments)
                message = (
                    f"in `{rule.name}`, a repeat with no separator cuts the word {whole} into "
                    f"{cut}; put the longer alternative first, or require a separator"
                )
                yield finding(rule.at, "warning", "split-word", message)


def _cut(item: Core, known: CoreRules) -> list[str] | None:
    if all(known[part.name].origin is Origin.CORE for part in references(item)):
        return None  # No node would show the cut.
    one = Reference(_ONE)
    roots = {_ONE: item, _SEVERAL: repeat(one, 2, None), _ANY: repeat(one, 0, None)}
    rules = reached_from({**known, **{k: helper(body) for k, body in roots.items()}}, roots)
    core = CoreGrammar(rules, tuple(roots)).merged(roots)
    if not intersection(first_values(core)(one), tuple(sorted(_LETTERS))):
        return None
    shown = MarkedRules.of(core, Mark(True, _ANY), {_ONE: Mark(True, _ONE)})
    methods = cache(lambda: Methods(shown, _LIMITS, is_guided=False, has_spines=False))
    with suppress(TooManyStatesError, LimitError):
        for text in islice(_words(core), _MOST_TRIED):
            events = methods().exact_trace(text, Budget(_LIMITS)) or []
            cuts = (pos for pos, marks in events for mark in marks if mark.key == _ONE)
            for pos in (pos for pos in cuts if 0 < pos < len(text)):
                if text[pos - 1 : pos + 1].isalnum():
                    return [text[:pos], text[pos:]]
    return None


def _words(rules: CoreRules) -> Iterator[str]:
    """Texts with no white space that match the item once, and also several times."""
    languages = Languages(rules, _MOST_STATES, Budget(_LIMITS))
    members = {
        bit: next((found for span in _IN_A_WORD if (found := intersection(ranges, (span,)))), ())
        for bit, ranges in languages.class_ranges.items()
    }
    letters = {bit: chr(found[0][0]) for bit, found in members.items() if found}
    for bits in languages.common_texts(_ONE, _SEVERAL, sum(letters)):
        yield "".join(map(letters.__getitem__, bits))
