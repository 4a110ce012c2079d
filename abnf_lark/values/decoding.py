"""Works out the values of the matches in one input. Nothing here recurses on the input's depth.

A match with a decoder has the value that this gives. Any other has its text as written, unless it
is only a run of characters, some of them escapes: a decoded `%2F` must not become a path's `/`.
"""

from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

from abnf_lark.model.analysis import ancestors_of, solve, uses
from abnf_lark.model.expressions import Concatenation, Expression, Reference
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import LinkedRules
from abnf_lark.model.traversal import children, references
from abnf_lark.text.charsets import PartlyDecodedError, decoded, escaped
from abnf_lark.text.display import as_text
from abnf_lark.values.decoders import Decoder, Given, Reads
from abnf_lark.values.escapes import card_value
from abnf_lark.values.events import Bare, Matches
from abnf_lark.values.selectors import Condition, Paths, Selector

_CANNOT_DECODE = (ValueError, LookupError, ArithmeticError)
_WRONG_TYPE = (TypeError, AttributeError)
"""A field that a decoder is given has a type that only the input decides."""
_ASCII_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


class Failure(NamedTuple):
    """A span of the input, and what is wrong with it."""

    start: int
    end: int
    message: str


class Decoding:
    """How a parser makes values. With no `decoders`, they are slices of the input."""

    def __init__(
        self,
        rules: LinkedRules,
        decoders: Mapping[str, Decoder] | None,
        omitted: Collection[str],
        codec: str = "utf-8",
        *,
        keeps_failed: bool = True,
    ) -> None:
        """Unless it `keeps_failed`, what cannot be decoded is `None`, and not its text."""
        self._rules, self.omitted, self.codec = rules, omitted, codec
        self.is_on, self.decoders = decoders is not None, decoders or {}
        self.keeps_failed = keeps_failed
        self.delimited = _delimited(rules, self.decoders) if decoders else set()
        self.paths = cache(lambda selector: self.paths_of([selector], outermost=True))

    def paths_of(self, selectors: Sequence[Selector], *, outermost: bool = False) -> Paths:
        ends = [key for selector in selectors for step in selector.steps[-1:] for key in step]
        users = [user for key in ends for user in self._users.get(key, ())]
        ancestors = frozenset(reachable(users, self._users.__getitem__))
        return Paths(selectors, self.omitted, ancestors, outermost=outermost)

    @cached_property
    def _users(self) -> dict[str, list[str]]:
        """Nothing is looked for inside an omitted rule."""
        graph = uses(self._rules).items()
        return inverted({key: () if key in self.omitted else used for key, used in graph})

    def needed_by(self, selector: Selector) -> set[str]:
        """The rules that have to show in a derivation, for that field's values."""
        shown = set(selector.keys)

        def ends(selector: Selector) -> Iterator[str]:
            shown.update(selector.keys)
            yield from selector.steps[-1] if selector.steps and selector.parts is None else ()
            yield from chain(*map(ends, selector.inner))

        def inside(key: str) -> Iterator[str]:
            decoder = self.decoders.get(key)
            if not decoder or decoder.reads in (Reads.DECODED, Reads.FINISHED):
                yield from self._rules[key].uses
            for given in decoder.given if decoder else ():
                shown.update(given.around or ())
                yield from ends(given.selector)

        reached = reachable(ends(selector), inside) if self.decoders else []
        return shown | (self.decoders.keys() & reached)


def _delimited(rules: LinkedRules, decoders: Collection[str]) -> set[str]:
    """The rules with no decoder that put a decoded rule in a row with something else."""
    ancestors = ancestors_of(rules, decoders)

    def is_delimited(part: Expression, known: Mapping[str, bool]) -> bool:
        if isinstance(part, Reference):
            return part.name not in decoders and known[part.name]
        if isinstance(part, Concatenation):
            return any(each.name in ancestors for each in references(part))
        return any(is_delimited(item, known) for item in children(part))

    return {key for key, verdict in solve(rules, False, is_delimited).items() if verdict}


class Values:
    """Those of one input. `folded` gives the text of a span as it was given."""

    def __init__(self, decoding: Decoding, data: Any, folded: Callable[[int, int], Any]) -> None:
        self._decoding, self._decoders = decoding, decoding.decoders
        self._data, self._folded = data, folded
        self._under_way: set[Bare] = set()
        self.failures: list[Failure] = []

    def of(self, node: Bare) -> Any:
        if not self._decoding.is_on:
            return self._written(node)
        value = self.unfinished(node)
        return value if type(value) is not str or value.isascii() else self._finished(node, value)

    def holds(self, node: Bare, condition: Condition) -> bool:
        wanted = condition.text.translate(_ASCII_LOWER)
        for _, found in self._decoding.paths(condition.selector).select(node.children, self.holds):
            written = self._written(found)
            texts = [as_text(written) if isinstance(written, str | bytes) else written]
            texts += [self.of(found)] if self._decoding.is_on else []
            if any(str(text).strip().translate(_ASCII_LOWER) == wanted for text in texts):
                return True
        return False

    def unfinished(self, node: Bare) -> Any:
        """Its value, in which octets may still wait for their charset."""
        if node.key in self._decoders:
            return self._decoded(node)[1]
        inner = node
        while len(inner.children) == 1 and (inner := inner.children[0]).start == node.start:
            if inner.end != node.end or inner.key in self._decoding.omitted:
                break
            if inner.key in self._decoders:
                return self._decoded(inner)[1]
        if node.key in self._decoding.delimited:
            return _as_str(self._written(node))
        return self._spliced(node)

    def _decoded(self, top: Bare) -> tuple[str, Any]:
        """The decoders inside it run first, from the innermost out."""
        if top.decoded:
            return top.decoded
        if top in self._under_way:  # A field that it is given has asked for it.
            return (text := _as_str(self._written(top))), text
        if not top.children and not self._decoders[top.key].given:  # As most are.
            top.decoded = self._decode(top, self._decoders[top.key])
            return top.decoded
        order, pending = [], [top]
        while pending:
            if (node := pending.pop()).decoded is None and node not in self._under_way:
                order.append(node)
                if node.children:
                    pending += self._needed_inside(node)
        for node in reversed(order):
            if node.decoded is None:
                self._under_way.add(node)
                node.decoded = self._decode(node, self._decoders[node.key])
                self._under_way.remove(node)
        assert top.decoded
        return top.decoded

    def _needed_inside(self, node: Bare) -> list[Bare]:
        reads = self._decoders[node.key].reads
        if reads in (Reads.WRITTEN, Reads.FOLDED):
            return []
        inside = self._outermost(node, self._decoders)
        return [each for each in inside if each.key not in self._decoding.omitted]

    def _decode(self, node: Bare, decoder: Decoder) -> tuple[str, Any]:
        value: Any = ""
        if decoder.reads is Reads.FOLDED:
            value = _as_str(self._folded(node.start, node.end))
        elif decoder.reads is Reads.WRITTEN:
            value = _as_str(self._written(node))
        elif decoder.reads is not Reads.NOTHING:
            value = self._spliced(node)
        text = value = self._finished(node, value) if decoder.reads is Reads.FINISHED else value
        for function, arguments, keywords in decoder.stages:
            if function is card_value:  # It has to read the characters before it can cut them.
                keywords = (*keywords, ("default", self._decoding.codec))
            try:
                if arguments or keywords:
                    given = [self._argument(node, each) for each in arguments]
                    named = {label: self._keyword(node, each) for label, each in keywords}
                    value = function(value, *given, **named)
                else:
                    value = function(value)
            except PartlyDecodedError as error:
                self._fail(node, "is not exact", error)
                value = error.value
            except (*_CANNOT_DECODE, *_WRONG_TYPE) as error:
                if decoder.reads is Reads.FINISHED and isinstance(error, _WRONG_TYPE):
                    raise  # It is a mistake in the user's own function.
                while self.failures and node.start <= self.failures[-1].start < node.end:
                    self.failures.pop()  # What failed inside it is no news.
                self._fail(node, "has no value", error)
                return text, text if self._decoding.keeps_failed else None
        if type(value) is list and decoder.reads is not Reads.NOTHING:
            value = self._finished(node, value)
        # A number or a date cannot stand inside a longer text, so there its own text stays.
        return value if isinstance(value, str) else text, value

    def _argument(self, node: Bare, argument: Any) -> Any:
        if not isinstance(argument, Given):
            return argument
        if argument.around is None:
            return self._values_in(node, argument.selector)
        around = node.parent
        while around and around.key not in argument.around:
            around = around.parent
        if not around:
            return Matches()
        if not argument.selector.steps:
            return Matches([_as_str(self._written(around))])
        found = around.found = around.found or {}
        if argument not in found:
            found[argument] = self._values_in(around, argument.selector)
        return found[argument]

    def _keyword(self, node: Bare, argument: Any) -> Any:
        if not isinstance(argument, Given):
            return argument
        return next(iter(self._argument(node, argument)), None)

    def _values_in(self, node: Bare, selector: Selector) -> Matches:
        found = self._decoding.paths(selector).select(node.children, self.holds)
        return Matches(self.of(each) for _, each in islice(found, 1 if selector.is_first else None))

    def _finished(self, node: Bare, value: Any) -> Any:
        """With its octets read in the default charset."""
        if type(value) is list:
            return [self._finished(node, each) for each in value]
        if not isinstance(value, str) or value.isascii():
            return value
        try:
            return decoded(value, self._decoding.codec)
        except PartlyDecodedError as error:
            self._fail(node, "is not exact", error)
            return error.value

    def _fail(self, node: Bare, how: str, error: Exception) -> None:
        self.failures.append(Failure(node.start, node.end, f"`{node.name}` {how}: {error}"))

    def _spliced(self, node: Bare) -> str:
        """Its text, with the decoders inside it applied."""
        data, texts, done = self._data, [], node.start
        for inner in self._outermost(node, self._decoders) if node.children else ():
            texts.append(_as_str(data[done : inner.start]))
            if inner.key not in self._decoding.omitted:
                is_text = self._decoders[inner.key].reads is not Reads.NOTHING
                text, value = self._decoded(inner)
                texts.append(text if is_text or text == value else _as_str(self._written(inner)))
            done = inner.end
        return "".join([*texts, _as_str(data[done : node.end])])

    def _written(self, node: Bare) -> Any:
        """Its slice of the input, less what is omitted."""
        data = self._data
        if not self._decoding.omitted or not (gaps := self._outermost(node, ())):
            return data[node.start : node.end]
        starts, ends = [node.start, *(g.end for g in gaps)], [*(g.start for g in gaps), node.end]
        slices = [data[start:end] for start, end in zip(starts, ends, strict=True)]
        is_text = isinstance(data, str | bytes)
        return data[:0].join(slices) if is_text else type(data)(chain(*slices))

    def _outermost(self, node: Bare, keys: Container[str]) -> list[Bare]:
        """The matches inside it of those rules and of the omitted ones."""
        found, pending, omitted = [], node.children[::-1], self._decoding.omitted
        while pending:
            if (inner := pending.pop()).key in keys or inner.key in omitted:
                found.append(inner)
            else:
                pending += inner.children[::-1]
        return found


def _as_str(text: str | bytes) -> str:
    return text if isinstance(text, str) else escaped(text)
