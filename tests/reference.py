"""A brute-force reading of small grammars that shares no code with the package.

An expression is ("text", s), ("range", a, b), ("rule", name), ("all", parts), ("any", parts)
("repeat", least, most, part) or ("except", part, other). A grammar is a dict of them.
`counted_trees` also takes ("times", rule, a, b).
"""


def spell(part):
    match part:
        case ("text", text):
            return f'"{text}"'
        case ("range", low, high):
            return f"%x{ord(low):x}-{ord(high):x}"
        case ("rule", name):
            return name
        case ("all", parts):
            return f"({' '.join(map(spell, parts))})"
        case ("any", parts):
            return f"({' / '.join(map(spell, parts))})"
        case ("repeat", least, most, inner):
            return f"({least}*{'' if most is None else most}{spell(inner)})"
        case ("except", inner, other):
            return f"<{spell(inner)} except {spell(other)}>"
        case ("times", size, low, high):
            return f"<{size} times {spell(('range', low, high))}>"


def abnf(grammar):
    return "".join(f"{name} = {spell(body)}\n" for name, body in grammar.items())


class Reference:
    def __init__(self, grammar, text, open_ended=False):
        """With `open_ended`, position len(text) + 1 stands for anywhere past the text."""
        self.grammar, self.text, self.open_ended = grammar, text, open_ended
        self.spans = {(name, i): set() for name in grammar for i in range(len(text) + 2)}
        size = -1
        while size != (size := sum(map(len, self.spans.values()))):
            for name, i in self.spans:
                self.spans[name, i] = self.ends(grammar[name], {i})

    def ends(self, part, starts):
        match part:
            case ("text", text):
                for char in text:
                    starts = self.ends(("range", char, char), starts)
                return starts
            case ("range", low, high):
                size = len(self.text)
                past = {size + 1 for i in starts if i >= size and self.open_ended}
                return past | {i + 1 for i in starts if i < size and low <= self.text[i] <= high}
            case ("rule", name):
                return {end for i in starts for end in self.spans[name, i]}
            case ("except", inner, other):
                return {e for i in starts for e in self.ends(inner, {i}) - self.ends(other, {i})}
            case ("any", parts):
                return {end for inner in parts for end in self.ends(inner, starts)}
            case ("all", parts):
                for inner in parts:
                    starts = self.ends(inner, starts)
                return starts
            case ("repeat", least, most, inner):
                found = set()
                for count in range((least + len(self.text) + 1 if most is None else most) + 1):
                    found |= starts if count >= least else set()
                    starts = self.ends(inner, starts)
                return found

    def derivations(self, part, start, end, open_rules=frozenset()):
        """Each derivation of a span as (choices, nodes). The least choices are leftmost-greedy."""
        if end not in self.ends(part, {start}):
            return []
        match part:
            case ("rule", name):
                if (node := (name, start, end)) in open_rules:
                    raise CycleError
                inner = self.derivations(self.grammar[name], start, end, open_rules | {node})
                return [(choices, ((*node, nodes),)) for choices, nodes in inner]
            case ("any", parts):
                return [
                    ((index, *choices), nodes)
                    for index, inner in enumerate(parts)
                    for choices, nodes in self.derivations(inner, start, end, open_rules)
                ]
            case ("all", [first, *rest]):
                return self._pairs(first, ("all", rest), start, start, end, open_rules)
            case ("repeat", least, most, inner):
                found = [((1,), ())] if start == end and not least else []
                if most != 0:
                    rest = ("repeat", max(least - 1, 0), most and most - 1, inner)
                    rounds = self._pairs(inner, rest, start, start + (not least), end, open_rules)
                    found += [((0, *choices), nodes) for choices, nodes in rounds]
                return found
        return [((), ())]

    def _pairs(self, first, rest, start, earliest, end, open_rules):
        found = []
        for middle in self.ends(first, {start}):
            if middle >= earliest and end in self.ends(rest, {middle}):
                tails = self.derivations(rest, middle, end, open_rules)
                for choices, nodes in self.derivations(first, start, middle, open_rules):
                    found += [(choices + more, nodes + others) for more, others in tails]
                    if len(found) > 300:
                        raise TooManyError
        return found


def counted_trees(grammar, text):
    """The nodes of each derivation, leftmost-greedy first, by backtracking. No left recursion."""

    def ways(part, pos, sizes):
        match part:
            case ("text", word) if text.startswith(word, pos):
                yield pos + len(word), sizes, ()
            case ("range", low, high) if pos < len(text) and low <= text[pos] <= high:
                yield pos + 1, sizes, ()
            case ("times", size, low, high):
                count = int(sizes.get(size) or 0)
                if sum(low <= char <= high for char in text[pos : pos + count]) == count:
                    yield pos + count, sizes, ()
            case ("rule", name):
                for end, after, nodes in ways(grammar[name], pos, sizes):
                    yield end, after | {name: text[pos:end]}, ((name, pos, end, nodes),)
            case ("any", parts):
                for inner in parts:
                    yield from ways(inner, pos, sizes)
            case ("all", []):
                yield pos, sizes, ()
            case ("all", [first, *rest]):
                yield from pairs(first, ("all", rest), pos, sizes, pos)
            case ("repeat", least, most, inner):
                if most != 0:
                    rest = ("repeat", max(least - 1, 0), most and most - 1, inner)
                    yield from pairs(inner, rest, pos, sizes, pos + (not least))
                if not least:
                    yield pos, sizes, ()

    def pairs(first, rest, pos, sizes, earliest):
        for middle, after, nodes in ways(first, pos, sizes):
            for end, last, more in ways(rest, middle, after) if middle >= earliest else ():
                yield end, last, nodes + more

    return (nodes[0] for end, _, nodes in ways(("rule", "s"), 0, {}) if end == len(text))


class CycleError(Exception):
    """The input has endless derivations."""


class TooManyError(Exception):
    """The input has more derivations than are worth listing."""
