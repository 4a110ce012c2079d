"""The one place where rules get names that Lark accepts."""

import re
from collections.abc import Iterator

from abnf_lark.errors import NOWHERE
from abnf_lark.model.expressions import CharacterSet, Core, Literal, Reference
from abnf_lark.model.rules import LinkedRules, Origin
from abnf_lark.model.traversal import children
from abnf_lark.notation.terminals import Form, form_of, is_dropped

_MOST_WORDS = 3
_PUNCTUATION = {
    "\t": "tab", "\n": "lf", "\r": "cr", " ": "space", "!": "bang", '"': "dquote", "#": "hash",
    "$": "dollar", "%": "percent", "&": "ampersand", "'": "quote", "(": "lpar", ")": "rpar",
    "*": "star", "+": "plus", ",": "comma", "-": "minus", ".": "dot", "/": "slash", ":": "colon",
    ";": "semicolon", "<": "less", "=": "equal", ">": "more", "?": "qmark", "@": "at", "[": "lsqb",
    "\\": "backslash", "]": "rsqb", "{": "lbrace", "|": "vbar", "}": "rbrace", "~": "tilde",
}  # fmt: skip


def safe_name(name: str) -> str:
    """Lower case, with `_` for what Lark does not allow."""
    if re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        return name.lower().replace("-", "_")
    safe = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")
    return safe if safe[:1].isalpha() else f"n_{safe}".rstrip("_")


def described(text: Core, rules: LinkedRules) -> str:
    """A name for a token from the first few things in it, as Lark's errors show only names."""
    words = list(_words_in(text, rules))
    return "-".join(words[:_MOST_WORDS] + (["etc"] if words[_MOST_WORDS:] else []))


def _words_in(part: Core, rules: LinkedRules) -> Iterator[str]:
    if isinstance(part, Reference):
        yield rules[part.name].name
    elif isinstance(part, CharacterSet) and len(part.words) == 1 and part.words[0].is_name:
        yield part.words[0].text
    elif isinstance(part, Literal | CharacterSet):
        is_few = isinstance(part, Literal) or sum(b - a + 1 for a, b in part.ranges) <= 2
        values = part.values if isinstance(part, Literal) else sorted({*sum(part.ranges, ())})
        words = re.findall(r"(?s)[A-Za-z0-9]+|.", "".join(map(chr, values))) if is_few else ["char"]
        for word in words:
            yield _PUNCTUATION.get(word) or (word if word.isascii() and word.isalnum() else "char")
    else:
        yield from (word for item in children(part) for word in _words_in(item, rules))


class Names:
    """Hands out names that differ from all earlier ones."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._last_number: dict[str, int] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._taken

    def claim(self, wanted: str) -> str:
        if wanted in self._taken:
            self._last_number.setdefault(wanted, 1)
            return self.numbered(wanted)
        self._taken.add(wanted)
        return wanted

    def numbered(self, stem: str) -> str:
        while True:
            number = self._last_number[stem] = self._last_number.get(stem, 0) + 1
            if f"{stem}_{number}" not in self._taken:
                return self.claim(f"{stem}_{number}")

    def for_rules(self, rules: LinkedRules) -> dict[str, str]:
        """A name for each key. The grammar's own rules have first pick."""
        names: dict[str, str] = {}
        for key, rule in rules.items():
            stem = safe_name(rule.name)
            if rule.origin is Origin.OWN and not form_of(rule) and stem not in self:
                names[key] = self.claim(stem)
        for key, rule in sorted(rules.items(), key=lambda pair: pair[1].at == NOWHERE):
            stem = safe_name(rule.name)
            if form := form_of(rule):
                is_named = form not in (Form.INLINED, Form.STRING, Form.REGEX)
                names[key] = self.claim("_" * is_dropped(rule) + stem.upper()) if is_named else ""
            elif rule.origin is Origin.HELPER:
                is_part = rule.at == NOWHERE
                names[key] = self.numbered(f"_{stem}") if is_part else self.claim(f"_{stem}")
            elif key not in names:
                names[key] = self.numbered(stem) if stem == "start" else self.claim(stem)
        return names
