"""A term is all that can still be matched: a derivative of the rules (Brzozowski, 1964).

Equal terms are one object, and each remembers its steps. So what is learnt inside an address serves
every field that has one. The keys are made of numbers, which the garbage collector passes over.
"""

from collections.abc import Mapping

from abnf_lark.engine.one_pass.parts import Part, Parts
from abnf_lark.model.graph import set_bits


class Term:
    """It matches one of the values in `reads`, or a head and then its tail, or it ends."""

    __slots__ = ("depth", "endings", "heads", "reads", "steps", "values")

    def __init__(self, reads: int, endings: int, heads: "Mapping[Part, Term]") -> None:
        self.reads, self.endings = reads, endings
        """`endings` has a bit for the flags of each path that can end here."""
        self.heads = heads
        """By their tails. A head has to read a value, so its own endings do not count."""
        self.values, self.depth = reads, 0
        """`values` are all that it can read next."""
        for head in heads.values():
            self.values |= head.values
            self.depth = max(self.depth, head.depth + 1)
        self.steps: dict[int, Term] = {}
        """The terms that it is known to lead to, each by all the values that do."""


class Terms:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._terms: dict[tuple[int, ...], Term] = {}
        self._starts: dict[Part, Term] = {}
        self._joined: dict[tuple[int, int], Term] = {}
        self._unflagged: dict[Term, Term] = {}
        self._done = self._term(0, 1, {})
        self._flag_tails = [self.tail_that_ends(1 << flags) for flags in range(4)]

    def __len__(self) -> int:
        return len(self._terms)

    def tail_that_ends(self, ending: int) -> Part:
        """It only ends a path, whose flags pick one of four bits, from `ending` up:

        bit       3                   2          1         0
        flags     INVALID, REPORTED   REPORTED   INVALID   none
        """
        self._starts[tail := Part()] = self._term(0, ending, {})
        return tail

    def start(self, part: Part, depth: int = 0) -> Term:
        if known := self._starts.get(part):
            return known
        if part.reads:
            return self._term(part.reads, 0, {})
        self.parts.check_depth(depth)  # Left recursion ends here.
        choices, is_optional, key = self.parts.unfolded(part)
        terms = [self._done] if is_optional else []
        for first, rest in choices:
            head = self.start(first, depth + 1)
            head = self._term(head.reads, 0, head.heads) if is_optional and head.endings else head
            terms.append(self.then(head, rest, depth + 1) if rest else head)
        term = self._flagged(self.choice(terms), self.parts.flags.get(key, 0))
        return self._starts.setdefault(part, term)

    def step(self, term: Term, value: int) -> tuple[int, Term]:
        """The values that give the same step, and the term after it."""
        for alike in tuple(term.steps):  # Another thread may add one.
            if alike & value:
                return alike, term.steps[alike]
        alike, terms = (term.reads, [self._done]) if term.reads & value else (~term.reads, [])
        for tail, head in term.heads.items():
            if head.values & value:
                same, after = self.step(head, value)
                alike &= same
                terms.append(self._joined.get((id(after), id(tail))) or self.then(after, tail))
            else:
                alike &= ~head.values
        return alike, term.steps.setdefault(alike, self.choice(terms))

    def then(self, head: Term, tail: Part, depth: int = 0) -> Term:
        if tail in self._flag_tails:
            term = self._flagged(head, self._flag_tails.index(tail))
        else:
            starts = [self._flagged(self.start(tail, depth), f) for f in set_bits(head.endings)]
            term = self.choice(starts, {tail: head} if head.values else None)
        return self._joined.setdefault((id(head), id(tail)), term)

    def choice(self, terms: list[Term], heads: dict[Part, Term] | None = None) -> Term:
        if len(terms) == 1 and not heads:
            return terms[0]
        reads, endings, heads = 0, 0, heads or {}
        for term in terms:
            reads |= term.reads
            endings |= term.endings
            for tail, head in term.heads.items():
                if (other := heads.setdefault(tail, head)) is not head:
                    heads[tail] = self.choice([other, head])
        return self._term(reads, endings, heads)

    def unflagged(self, term: Term) -> Term:
        """What it can still read, by whatever paths."""
        if known := self._unflagged.get(term):
            return known
        terms = [self._term(term.reads, 0, {})]
        for tail, head in term.heads.items():
            plain = self.unflagged(head)
            terms.append(plain if tail in self._flag_tails else self._term(0, 0, {tail: plain}))
        return self._unflagged.setdefault(term, self.choice(terms))

    def _flagged(self, term: Term, flags: int) -> Term:
        if not flags:
            return term
        tails = self._flag_tails
        plain = {tail: head for tail, head in term.heads.items() if tail not in tails}
        heads = {tails[flags]: self._term(term.reads, 0, plain)} if term.reads or plain else {}
        # Flags that a head has already are joined with these, or loops would pile them up.
        others = [
            self._term(0, 0, {tails[own | flags]: term.heads[tail]})
            for own, tail in enumerate(tails)
            if tail in term.heads
        ]
        endings = sum({1 << (bit | flags) for bit in set_bits(term.endings)})
        return self.choice([*others, self._term(0, endings, {})], heads)

    def _term(self, reads: int, endings: int, heads: Mapping[Part, Term]) -> Term:
        pairs = [id(tail) << 64 | id(head) for tail, head in heads.items()]
        if known := self._terms.get(key := (reads, endings, *sorted(pairs))):
            return known
        self.parts.check_depth((term := Term(reads, endings, heads)).depth)
        return self._terms.setdefault(key, term)
