"""The lazy DFA that reads one segment as any of the items that can come there.

A state is a *derivative* of the rules (Brzozowski, 1964): after `a`, `"ab" / "ac"` leaves
`"b" / "c"`. Equal ones are one object, and each remembers its steps. So what is learnt inside an
address serves every header that has one, which a `Dfa` would learn anew for each. The keys are made
of numbers, which the garbage collector passes over.
"""

from collections.abc import Iterable, Mapping, Sequence

from abnf_lark.automata.dfa import STATE, Row, Symbol, Symbols
from abnf_lark.engine.one_pass import Part, Parts, symbols_like
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.limits import DERIVATIVE_BYTES, DERIVATIVE_WORK, ENTRY_BYTES, Budget, cache_size
from abnf_lark.model.graph import set_bits


class Derivative:
    """It matches one of the symbols in `reads`, or a head and then its tail, or it ends."""

    __slots__ = ("depth", "endings", "heads", "reads", "steps", "symbols")

    def __init__(self, reads: int, endings: int, heads: "Mapping[Part, Derivative]") -> None:
        self.reads, self.endings = reads, endings
        """`endings` has a bit for the flags of each path that can end here."""
        self.heads = heads
        """By their tails. A head has to read a symbol, so its own endings do not count."""
        self.symbols, self.depth = reads, 0
        """`symbols` are all that it can read next."""
        for head in heads.values():
            self.symbols |= head.symbols
            self.depth = max(self.depth, head.depth + 1)
        self.steps: dict[int, Derivative] = {}
        """The derivatives that it is known to lead to, each by all the symbols that do."""


class Derivatives:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._derivatives: dict[tuple[int, ...], Derivative] = {}
        self._starts: dict[Part, Derivative] = {}
        self._joined: dict[tuple[int, int], Derivative] = {}
        self._unflagged: dict[Derivative, Derivative] = {}
        self._done = self._derivative(0, 1, {})
        self._flag_tails = [self.tail_that_ends(1 << flags) for flags in range(4)]

    def __len__(self) -> int:
        return len(self._derivatives)

    def tail_that_ends(self, ending: int) -> Part:
        """It only ends a path, whose flags pick one of four bits, from `ending` up:

        bit       3                   2          1         0
        flags     INVALID, REPORTED   REPORTED   INVALID   none
        """
        self._starts[tail := Part()] = self._derivative(0, ending, {})
        return tail

    def start(self, part: Part, depth: int = 0) -> Derivative:
        if known := self._starts.get(part):
            return known
        if part.reads:
            return self._derivative(part.reads, 0, {})
        self.parts.check_depth(depth)  # Left recursion ends here.
        choices, is_optional, key = self.parts.unfolded(part)
        derivatives = [self._done] if is_optional else []
        for first, rest in choices:
            head = self.start(first, depth + 1)
            if is_optional and head.endings:  # No choice may be empty.
                head = self._derivative(head.reads, 0, head.heads)
            derivatives.append(self.then(head, rest, depth + 1) if rest else head)
        derivative = self._flagged(self.choice(derivatives), self.parts.flags.get(key, 0))
        return self._starts.setdefault(part, derivative)

    def step(self, derivative: Derivative, symbol: int) -> tuple[int, Derivative]:
        """The symbols that give the same step, and the derivative after it."""
        for alike in tuple(derivative.steps):  # Another thread may add one.
            if alike & symbol:
                return alike, derivative.steps[alike]
        reads = derivative.reads
        alike, derivatives = (reads, [self._done]) if reads & symbol else (~reads, [])
        for tail, head in derivative.heads.items():
            if head.symbols & symbol:
                same, after = self.step(head, symbol)
                alike &= same
                derivatives.append(
                    self._joined.get((id(after), id(tail))) or self.then(after, tail)
                )
            else:
                alike &= ~head.symbols
        return alike, derivative.steps.setdefault(alike, self.choice(derivatives))

    def then(self, head: Derivative, tail: Part, depth: int = 0) -> Derivative:
        if tail in self._flag_tails:
            derivative = self._flagged(head, self._flag_tails.index(tail))
        else:
            starts = [self._flagged(self.start(tail, depth), f) for f in set_bits(head.endings)]
            derivative = self.choice(starts, {tail: head} if head.symbols else None)
        return self._joined.setdefault((id(head), id(tail)), derivative)

    def choice(
        self, derivatives: list[Derivative], heads: dict[Part, Derivative] | None = None
    ) -> Derivative:
        if len(derivatives) == 1 and not heads:
            return derivatives[0]
        reads, endings, heads = 0, 0, heads or {}
        for derivative in derivatives:
            reads |= derivative.reads
            endings |= derivative.endings
            for tail, head in derivative.heads.items():
                if (other := heads.setdefault(tail, head)) is not head:
                    heads[tail] = self.choice([other, head])
        return self._derivative(reads, endings, heads)

    def unflagged(self, derivative: Derivative) -> Derivative:
        """What it can still read, by whatever paths."""
        if known := self._unflagged.get(derivative):
            return known
        derivatives = [self._derivative(derivative.reads, 0, {})]
        for tail, head in derivative.heads.items():
            plain = self.unflagged(head)
            derivatives.append(
                plain if tail in self._flag_tails else self._derivative(0, 0, {tail: plain})
            )
        return self._unflagged.setdefault(derivative, self.choice(derivatives))

    def _flagged(self, derivative: Derivative, flags: int) -> Derivative:
        if not flags:
            return derivative
        tails = self._flag_tails
        plain = {tail: head for tail, head in derivative.heads.items() if tail not in tails}
        reads = derivative.reads
        heads = {tails[flags]: self._derivative(reads, 0, plain)} if reads or plain else {}
        # Flags that a head has already are joined with these, or loops would pile them up.
        others = [
            self._derivative(0, 0, {tails[own | flags]: derivative.heads[tail]})
            for own, tail in enumerate(tails)
            if tail in derivative.heads
        ]
        endings = sum({1 << (bit | flags) for bit in set_bits(derivative.endings)})
        return self.choice([*others, self._derivative(0, endings, {})], heads)

    def _derivative(self, reads: int, endings: int, heads: Mapping[Part, Derivative]) -> Derivative:
        pairs = [id(tail) << 64 | id(head) for tail, head in heads.items()]
        if known := self._derivatives.get(key := (reads, endings, *sorted(pairs))):
            return known
        self.parts.check_depth((derivative := Derivative(reads, endings, heads)).depth)
        return self._derivatives.setdefault(key, derivative)


_CR, _LF = 1 << 0x0D, 1 << 0x0A


def endings_of(item: int, flags: Iterable[int] = range(4)) -> int:
    """Each bit says that the item matches a segment, by a path with those flags.

    The *kind* of a segment is all its endings.
    """
    return sum(1 << each for each in flags) << 4 * item


def items_among(endings: int) -> list[int]:
    return [item for item in range((endings.bit_length() + 3) // 4) if endings >> 4 * item & 0xF]


class State:
    __slots__ = ("derivative", "follows", "row")

    def __init__(self, derivative: Derivative, follows: int) -> None:
        self.derivative, self.follows = derivative, follows
        """`follows` are the symbols with which another segment could begin here."""
        self.row: Row = {STATE: self}


class ItemDfa:
    def __init__(
        self, derivatives: Derivatives, keys: Sequence[str], follows: Sequence[int]
    ) -> None:
        self._derivatives, self._keys, self._follows = derivatives, keys, follows
        self.may_keep_line_feed = False
        """Whether it has read a CR at a place where tolerant mode might not repair an LF."""
        self._tails = [
            derivatives.tail_that_ends(endings_of(item, [0])) for item in range(len(keys))
        ]
        self._states: dict[Derivative, State] = {}
        self._entries = 0

    @property
    def is_full(self) -> bool:
        size = DERIVATIVE_BYTES * len(self._derivatives) + ENTRY_BYTES * self._entries
        return size > cache_size(self._derivatives.parts.limits)

    def start(self, endings: int) -> State:
        """Before a segment that may have any of those endings."""
        derivatives, named = self._derivatives, self._derivatives.parts.named
        starts = [
            (derivatives.start(named(self._keys[n])), self._tails[n]) for n in items_among(endings)
        ]
        return self._state_of(derivatives.choice([derivatives.then(*start) for start in starts]))

    def read(self, state: State, symbol: Symbol, budget: Budget) -> Row:
        """The row after the symbol. It is empty if no item can go on."""
        derivative, bit = state.derivative, self._derivatives.parts.bit_of(symbol)
        if bit == _CR and self._may_take_line_feed(state):
            self.may_keep_line_feed = True
        if not derivative.symbols & bit:
            return {}
        if state.follows & bit:
            raise GaveUpError(Reason.SEVERAL_CUTS)
        known, size = len(derivative.steps), len(self._derivatives)
        alike, after = self._derivatives.step(derivative, bit)
        budget.spend(DERIVATIVE_WORK * (len(self._derivatives) - size))
        row = state.row[symbol] = self._state_of(after).row
        # Once a second of the symbols with this step has come, the others may well come too.
        is_second = known == len(derivative.steps)
        others = symbols_like(symbol, alike & ~(state.follows | _CR)) if is_second else ()
        state.row.update(dict.fromkeys(others, row))
        self._entries += 1 + len(others)
        return row

    def kind_of(self, start: State, text: Symbols, budget: Budget) -> int:
        row = start.row
        for pos, symbol in enumerate(text):
            if symbol not in row:
                budget.reach(pos)
            if not (row := row.get(symbol) or self.read(row[STATE], symbol, budget)):
                return 0
        last: State = row[STATE]
        return last.derivative.endings

    def _state_of(self, derivative: Derivative) -> State:
        if known := self._states.get(derivative):
            return known
        follows = 0
        for item in items_among(derivative.endings):
            follows |= self._follows[item]
        return self._states.setdefault(derivative, State(derivative, follows))

    def _may_take_line_feed(self, state: State) -> bool:
        """Tolerant mode leaves an LF as it is if that leads to the same place as CRLF does."""
        step, unflagged = self._derivatives.step, self._derivatives.unflagged
        derivative = state.derivative
        if not derivative.symbols & _LF:
            return bool(state.follows & _LF and derivative.symbols & _CR)
        repaired, as_given = step(step(derivative, _CR)[1], _LF)[1], step(derivative, _LF)[1]
        return bool(self._state_of(as_given).follows) or unflagged(repaired) is unflagged(as_given)
