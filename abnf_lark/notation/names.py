"""The one place where rules get names that Lark accepts."""

import re

from abnf_lark.model.rules import LinkedRules, Origin
from abnf_lark.notation.terminals import Form, form_of


def safe_name(name: str) -> str:
    """Lower case, with `_` for what Lark does not allow."""
    if re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        return name.lower().replace("-", "_")
    safe = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")
    return safe if safe[:1].isalpha() else f"n_{safe}".rstrip("_")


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
        for key, rule in rules.items():
            stem = safe_name(rule.name)
            if form := form_of(rule):
                names[key] = "" if form is Form.INLINED else self.claim(stem.upper())
            elif rule.origin is Origin.HELPER:
                names[key] = self.numbered(f"_{stem}")
            elif key not in names:
                names[key] = self.numbered(stem) if stem == "start" else self.claim(stem)
        return names
