"""The findings about comments such as `; @value integer`."""

import difflib
import re
from collections.abc import Iterator

from abnf_lark.engine.spec import namesakes
from abnf_lark.errors import Diagnostic, GrammarError, Position, finding
from abnf_lark.model.analysis import keywords_of
from abnf_lark.model.annotations import WORDS, said_in, width_in
from abnf_lark.model.rules import Definition
from abnf_lark.resolve.library import bundled_homes
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.values.decoders import decoder_of

_NEEDS = {
    "narrows": "a name",
    "node": "the name of a rule",
    "malformed": "the name of a rule",
    "given": "a field",
    "column": "a selector",
    "row": "a selector",
    "defect": "a message",
    "suspect": "a message",
}
_ONLY_ON_A_BASE = ("node", "hidden", "fold", "width", "catch-all", "malformed", "framed")


def annotation_problems(linked: Linked) -> Iterator[Diagnostic]:
    for space in (linked.root, *linked.root.overrides):
        for definition in space.definitions():
            for comment in definition.comment_texts:
                for message in _problems(comment, definition, linked):
                    yield finding(_place(comment, definition), "warning", "bad-annotation", message)
        for reading in space.readings:
            for comment in (*reading.preface, *reading.postscript):
                if any(word in WORDS or _nearest(word) for word, _ in said_in(comment)):
                    lines = (line for line in reading.lines if comment in line.text)
                    at = next((line.start for line in lines), Position(reading.source, 1, 1))
                    message = f"`{comment.strip()}` is on no rule, or is misspelt"
                    yield finding(at, "warning", "bad-annotation", message)


def _problems(comment: str, definition: Definition, linked: Linked) -> Iterator[str]:
    said = said_in(comment)
    for word in re.findall(r"(?<!\S)@([A-Za-z-]+)", comment) if said else ():
        if word not in WORDS and (meant := _nearest(word)):
            yield f"`@{word}` means nothing; did you mean `@{meant}`?"
    for word, argument in said:
        if word == "value":
            yield from _decoder_problems(definition, linked)
        elif word == "per" and argument not in ("line", "message", "file"):
            yield "`@per` takes `line`, `message` or `file`"
        elif word == "width" and not width_in(argument):
            yield "`@width` needs the length of a line, and may have the longest one after it"
        elif word == "framed" and not _names_bundled_rules(*argument.split() or [""]):
            yield "`@framed` needs the name of a bundled grammar, and then some of its rules"
        elif word == "usual" and not definition.annotations.fault:
            yield "`@usual` goes after `@defect` or `@suspect`"
        elif word in _NEEDS and not argument:
            yield f"`@{word}` needs {_NEEDS[word]} after it"
        elif word in _ONLY_ON_A_BASE and definition.incremental:
            yield f"`@{word}` has no effect on `=/`; put it on the rule's `=`"
        elif word == "malformed" and not keywords_of(definition.body):
            yield "`@malformed` is for a rule that starts with its name, as a string"
        elif word == "fold" and linked.root.dialect.reads_objects:
            yield "`@fold` is for ABNF grammars"


def _names_bundled_rules(grammar: str, *rules: str) -> bool:
    return bool(rules) and all(grammar in bundled_homes(rule) for rule in rules)


def _decoder_problems(definition: Definition, linked: Linked) -> Iterator[str]:
    rules, dialect, unknown = linked.tolerant_rules, linked.root.dialect, []

    def keys_of(name: str) -> tuple[str, ...]:
        if not (keys := namesakes(rules, name, dialect)):
            unknown.append(f"`@value` is given `{name}`, which is no rule")
        return keys

    try:
        decoder_of(definition.annotations.decoder or "", keys_of)
    except (ValueError, GrammarError) as error:
        yield str(error)
    yield from unknown


def _nearest(word: str) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), WORDS, n=1, cutoff=0.7)), None)


def _place(comment: str, definition: Definition) -> Position:
    lines = (line for line in definition.lines if f";{comment}" in line.text)
    return next((line.at(line.text.rindex(f";{comment}")) for line in lines), definition.at)
