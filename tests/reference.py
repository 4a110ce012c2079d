"""A brute-force reading of small grammars that shares no code with the package.

An expression is ("text", s), ("range", a, b), ("rule", name), ("all", parts), ("any", parts)
or ("repeat", least, most, part). A grammar is a dict of them.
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


class CycleError(Exception):
    """The input has endless derivations."""


class TooManyError(Exception):
    """The input has more derivations than are worth listing."""
