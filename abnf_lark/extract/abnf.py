"""Tells a document's ABNF rules from formulas, code, CDDL and examples of the form `name = ...`.

A candidate with syntax that only ABNF has is a rule. So is a plausible one that stands next to a
rule, is used by one, or is made of rules. One that stands alone needs the text to speak of ABNF.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from abnf_lark.extract.markup import DocumentLine, Kind
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import Line
from abnf_lark.read.abnf import (
    CORE_NAMES,
    HEAD,
    add_rule,
    bare_code,
    comment_texts,
    has_comment,
    is_comment,
    opened_by,
    rule_name,
)
from abnf_lark.read.reading import Reading

_WORD = re.compile(r"(?<![%\w.-])\d*+[*#]?\d*+([A-Za-z][\w-]*)")
_TOKENS = re.compile(r"""(?:[\s/|()\[\]*#\d]|[A-Za-z][\w-]*+|%[A-Za-z][\w.-]*+|""|'[^']*')*""")
_SYNTAX = re.compile(r'""|%[bdxBDX]|[*#][\w(\[]|[/|]')
_LONGEST_PROSE = 8
# Text after a blank line continues a rule only if it is indented clearly more than a paragraph.
_PARAGRAPH_INDENT = 3


@dataclass(eq=False)
class Candidate:
    name: str
    kind: Kind
    first: int
    """The index of its first line in the document."""
    last: int
    lines: list[Line] = field(default_factory=list)
    code: list[str] = field(default_factory=list)
    """Its lines without comments, and with strings and prose emptied."""
    heading: list[Line] = field(default_factory=list)
    """The comment lines above it."""
    doubtful: list[Line] = field(default_factory=list)
    """Lines that are laid out as a part of the rule, but do not read as one."""


def words_in(code: str) -> list[str]:
    return _WORD.findall(code)


def unknown_runs(code: str, is_known: Callable[[str], bool]) -> list[list[str]]:
    """Each run of three or more plain words that name no rule, as a sentence has them."""
    runs: list[list[str]] = [[]]
    for token in code.split():
        if token.isalpha() and not is_known(token):
            runs[-1].append(token)
        else:
            runs.append([])
    return [run for run in runs if len(run) >= 3]


class Finder:
    def __init__(self, document: Sequence[DocumentLine], core: Container[str]) -> None:
        self._document = document
        self._lines = [line for line, _ in document]
        self._heads = {
            index: name
            for index, (_, kind) in enumerate(document)
            if kind is not Kind.OTHER and (name := rule_name(self._lines, index))
        }
        self._defined = {name.lower() for name in self._heads.values()}
        self._core = core

    def is_known(self, word: str) -> bool:
        return word.lower() in self._defined or word.lower() in self._core

    def candidates(self) -> Iterator[Candidate]:
        lines, taken = self._lines, -1
        for index, name in self._heads.items():
            if index > taken:
                candidate = Candidate(name, self._document[index].kind, index, index)
                above = index
                while above - 1 > taken and (
                    is_comment(lines[above - 1]) or not lines[above - 1].text
                ):
                    above -= 1
                candidate.heading = [line for line in lines[above:index] if line.text]
                self._extend(candidate)
                taken = candidate.last
                yield candidate

    def _extend(self, candidate: Candidate) -> None:
        """Take the lines of a rule, across blank lines and page breaks."""
        depth = self._take(candidate, candidate.first)
        margin = candidate.lines[0].indent
        index, is_after_gap = candidate.last + 1, False
        comments: list[Line] = []
        while index < len(self._lines) and index not in self._heads:
            line, kind = self._document[index]
            is_hanging = line.indent > margin + _PARAGRAPH_INDENT * is_after_gap
            if kind is Kind.OTHER:
                break
            if not line.text:
                is_after_gap = True
            elif is_comment(line):
                comments.append(line)
                if is_hanging:
                    candidate.lines += comments
                    candidate.last, comments = index, []
            elif is_hanging and not is_after_gap and self._is_text(candidate, index):
                candidate.doubtful.append(line)
                candidate.last = index
            elif self._continues(candidate, line, depth, is_hanging, is_after_gap):
                candidate.lines += comments
                depth += self._take(candidate, index)
                index, comments, is_after_gap = candidate.last, [], False
            else:
                break
            index += 1

    def _take(self, candidate: Candidate, index: int) -> int:
        """Add a line, and those up to the `>` of any prose that it leaves open."""
        code, last = bare_code(self._lines[index]), index
        while "<" in code and (closing := self._prose_end(last)):
            last, line = closing, self._lines[closing]
            rest = bare_code(line._replace(text=line.text.partition(">")[2]))
            code = f'{code.partition("<")[0]}"" {rest}'.strip()
        candidate.lines += self._lines[index : last + 1]
        candidate.code.append(code)
        candidate.last = last
        return opened_by(code)

    def _prose_end(self, index: int) -> int | None:
        for later in range(index + 1, min(index + _LONGEST_PROSE, len(self._lines))):
            if later in self._heads:
                break
            if ">" in self._lines[later].text:
                return later
        return None

    def _is_text(self, candidate: Candidate, index: int) -> bool:
        """Whether an indented line is a comment that lost its `;`, or a remark."""
        if candidate.code[-1].endswith(("/", "|", "=", "(", "[")):
            return False
        code = _closed(bare_code(line := self._lines[index]))
        previous, words = candidate.lines[-1], words_in(code)
        if has_comment(previous) and not has_comment(line) and words and '""' not in code:
            is_mid_comment = (
                is_comment(previous)
                and previous.text.strip() != ";"
                and previous.indent == line.indent
                and any(map(is_comment, self._lines[index + 1 : index + 2]))
            )
            if is_mid_comment and code.replace(" ", "").isalpha():
                return not self.is_known(words[0])
            if re.match("[A-Za-z]+ +[A-Za-z]", code):
                return not any(map(self.is_known, words))
        is_sentence = bool(unknown_runs(code, self.is_known))
        return is_sentence and not _TOKENS.fullmatch(code) and not _SYNTAX.search(code)

    def _continues(
        self, candidate: Candidate, line: Line, depth: int, is_hanging: bool, is_after_gap: bool
    ) -> bool:
        if (is_hanging and not is_after_gap) or "=" not in "".join(candidate.code[:2]):
            return True
        code = _closed(bare_code(line)).replace("=/", "/", line.text.lstrip().startswith("=/"))
        if not _TOKENS.fullmatch(code) or unknown_runs(code, self.is_known):
            return False
        is_open = depth > 0 or candidate.code[-1].endswith(("/", "|", "=", "*"))
        if is_open or code.startswith(("/", "|")):
            return True
        words = words_in(code)
        has_syntax = bool(_SYNTAX.search(code))
        all_known = all(map(self.is_known, words)) and (bool(words) or has_syntax)
        if is_after_gap:
            # A rule whose lines are not indented goes on that way after a page break.
            is_aligned = len(candidate.code) > 1 and line.indent == candidate.lines[-1].indent
            return (is_hanging and (all_known or has_syntax)) or (is_aligned and all_known)
        return all_known or (has_syntax and not code[0].isalpha())


def _closed(code: str) -> str:
    """Code whose last prose value may go on in the next line, as if it ended here."""
    before, bracket, _ = code.partition("<")
    return before + '""' * bool(bracket)


_CORE = "|".join(sorted(name.upper() for name in CORE_NAMES - {"cr", "lf"}))
_VALUE = r"%[xX][0-9A-Fa-f]|%[dD]\d|%[bB][01]"
_ONLY_ABNF = re.compile(
    rf"{_VALUE}|%[si] *\"|(?:^|[\s(\[/|])\d*[*#]\d*[A-Za-z(\[\"%]"
    rf"|(?<![\w-])\d*(?:{_CORE})(?![\w-])(?! STRING)"
)
# Such a candidate is a rule even if a mistake in it looks like another notation.
_UNMISTAKABLE = re.compile(rf"%x[0-9A-Fa-f]{{2}}|\d\*\d*[ (]*(?:{_CORE}|\"\")(?![\w-])")
_FOREIGN = re.compile(
    r"""
      [{}$+^&@\\!~=,] | --\s | \w:\s | \s\.[a-z] | \d\.\. | \|\|  # Punctuation of other notations.
    | (?<![\w-]) [A-Za-z][\w-]*+ \(\s*[\w)]                       # A call.
    | [\w)]\s+ [-*] \s+[\w(] | [A-Za-z]\*[A-Za-z]                 # Arithmetic.
    | (?<![\w%.-]) [A-Za-z][\w-]*+ \.[A-Za-z]                     # A host's name, or a field.
    | ^\s*[\d.\#-]+\s*$ | (?<![\w%.*\#-]) (?:0x | \d+\s*(?:$|[)\]/|]))  # A number.
    """,
    re.VERBOSE,
)
# Hex or base64 digits, and the arrow of a legend.
_DATA = re.compile(r"(?<![\w-])(?=[A-Za-z]*\d[A-Za-z]*\d)[A-Za-z\d]{30,}|^\S+ =>")
_CDDL = re.compile(
    r"""
      (?<![\w-]) (?:h|b64)'[^']*'                        # A string of bytes.
    | (?<![\w-]) (?:\#6\.\d | [bt]str(?![\w-]))          # A tag, or a type of the prelude.
    | \s\.(?:size|bits|regexp|cbor|abnfb?|det|cat|default)\b  # A control.
    | ^(?:\[.*,.*\] | \{.*(?::|=>|,).*\})$ | ^\[\s*[*+?]\s    # An array or a map.
    """,
    re.VERBOSE,
)
_OPEN_BYTES = re.compile(r"^[^=]*=\s*(?:h|b64)?'\s*$")
"""In CDDL, a string of bytes may run over many lines."""
_VALUE_IN_A_SENTENCE = '"".'
_IMPORT = re.compile(r"(?<!::)=\s*<[^>]*(?:RFC|\[\w|[Ss]ection|[Dd]efined)")
_FUNCTION_WORD = re.compile("a|an|and|are|as|be|by|for|from|if|in|is|of|on|or|that|the|to|with")
_STATEMENT = re.compile(r"[^;]*\S;")
_MEDIA_TYPE = re.compile(r"[a-z]+/[a-z][a-z-]*")
_STRING = re.compile(r'(?:[^;<"]|<[^<>]*>)*"[^"]*"')


class Traits(NamedTuple):
    uses: frozenset[str]
    is_certain: bool
    is_plausible: bool
    has_structure: bool
    """It has a choice, or a string beside something else."""
    has_string: bool
    is_standard: bool
    """It is defined with `=` and not with `:=`, as variables and other notations are."""
    is_setting: bool
    """It may as well give a value, as `accept = text/plain` and `mode = FAST;` do."""
    is_spaced: bool
    is_data: bool
    """It is hex, base64 or CDDL, and no rule even where it stands among rules."""


def traits_of(candidate: Candidate, is_known: Callable[[str], bool]) -> Traits:
    text = " ".join(line.text for line in candidate.lines)
    head = HEAD.match(text)
    operator = head["operator"] if head else "="
    body = " ".join(candidate.code).partition("=")[2].removeprefix("/").strip()
    if '""' in body:  # Beside a string, these are habits and not another notation.
        body = re.sub(r'"" ?(?:\.\.\.?|-) ?""', '""', body.replace(" =/ ", " / "))
        body = re.sub(r"\*\s+\(", "*(", body)
    uses = frozenset(word.lower() for word in words_in(body))

    is_spaced = _is_spaced(text, head) if head else not re.match(r"\s*[\w-]+;", text)
    is_cddl = bool(_CDDL.search(body)) and not _has_own_sign(body, uses, is_known)
    is_cddl = is_cddl or bool(_OPEN_BYTES.search(candidate.lines[0].text))
    is_data = is_cddl or bool(_DATA.search(f"{candidate.name} ={body}"))
    is_spaced = is_spaced and not is_data and body != _VALUE_IN_A_SENTENCE
    words = (word for run in unknown_runs(body, is_known) for word in run)
    is_sentence = any(map(_FUNCTION_WORD.fullmatch, words))
    is_foreign = bool(_FOREIGN.search(re.sub("'[^']*'", '""', body)))
    is_legend = len(candidate.name) == 1 and body.isalpha() and not is_known(body)
    is_plausible = is_spaced and not (is_sentence or is_foreign or is_legend)

    has_abnf = bool(_ONLY_ABNF.search(body) or _IMPORT.search(text) or operator.endswith("=/"))
    is_unmistakable = bool(_UNMISTAKABLE.search(body)) and "{" not in body and not is_sentence
    return Traits(
        uses=uses,
        is_certain=candidate.kind is Kind.ABNF
        or (is_unmistakable and not is_cddl)
        or (has_abnf and is_plausible),
        is_plausible=is_plausible,
        has_structure=bool(re.search(r'[/|]|""\s*[\w(\["]|[\w)\]]\s*""', body)),
        has_string=any(_STRING.match(line.text) for line in candidate.lines),
        is_standard=not operator.startswith(":"),
        is_setting=bool(_STATEMENT.fullmatch(candidate.lines[-1].text))
        or (bool(_MEDIA_TYPE.fullmatch(body)) and not any(map(is_known, uses))),
        is_spaced=is_spaced,
        is_data=is_data,
    )


def _has_own_sign(body: str, uses: frozenset[str], is_known: Callable[[str], bool]) -> bool:
    """Whether what looks like CDDL is more likely ABNF with a slip in it."""
    defines_prelude = any(is_known(name) for name in uses & {"bstr", "tstr"})
    return defines_prelude or bool(re.search(rf"{_VALUE}|(?<![\w-])\d*(?:{_CORE})(?![\w-])", body))


def _is_spaced(text: str, head: re.Match[str]) -> bool:
    """Authors of grammars put a space before `=`, unless a long name leaves no room for it."""
    if text[head.start("operator") - 1].isspace():
        return True
    return len(head["name"]) > 2 and text[head.end() : head.end() + 1] in ("", " ", "\t")


_SPEAKS_OF_ABNF = re.compile(r"\bA?BNF\b|Backus.Naur")
_SPEAKS_OF_RULES = re.compile(r"\bA?BNF\b|Backus.Naur|\b(?:[Ss]yntax|[Gg]rammar|production)")
_RIVAL_NOTATION = re.compile(r"\bCDDL\b|RELAX ?NG|Relax ?NG")
_LABELLED_VALUE = re.compile(r"\s*\w+(?: \w+){1,3} = ")
_LINES_OF_INTRODUCTION = 12
_OFTEN = 3

_Block = list[Candidate]
"""A run of candidates with no text between them."""


class Evidence:
    def __init__(
        self,
        candidates: Sequence[Candidate],
        document: Sequence[DocumentLine],
        is_known: Callable[[str], bool],
    ) -> None:
        self._candidates = candidates
        self._document = document
        self._is_known = is_known
        self._traits = {candidate: traits_of(candidate, is_known) for candidate in candidates}
        self._plausible = [c for c, t in self._traits.items() if t.is_plausible or t.is_certain]
        self._blocks = _blocks(candidates, document)
        text = "\n".join(line.text for line, _ in document)
        self._has_rival = len(_RIVAL_NOTATION.findall(text)) >= _OFTEN
        self._speaks_of_abnf = bool(_SPEAKS_OF_ABNF.search(text))

    def rules(self) -> list[Candidate]:
        """In the document's order, those that cannot be read included."""
        seeds = [rule for block in self._blocks for rule in self._seeds(block)]
        wordings = set(map(_wording, self._vouched_for(seeds)))
        accepted = {c for c in self._plausible if _wording(c) in wordings}
        defined = {rule.name.lower() for rule in accepted}
        for block in self._blocks:
            accepted.update(list(self._gone_wrong(block, accepted, defined)))
        return [candidate for candidate in self._candidates if candidate in accepted]

    def missed(self, rules: Sequence[Candidate]) -> list[Candidate]:
        """The others that may be rules after all, because a rule needs their names."""
        needed = {name for rule in rules for name in self._traits[rule].uses}
        needed -= {rule.name.lower() for rule in rules}
        clean = (each for each, t in self._traits.items() if t.is_spaced and t.is_standard)
        return [candidate for candidate in clean if candidate.name.lower() in needed]

    def _seeds(self, block: _Block) -> Iterator[Candidate]:
        """The rules of a block that need no other to vouch for them."""
        before = self._document[max(block[0].first - _LINES_OF_INTRODUCTION, 0) : block[0].first]
        introduction = " ".join(line.text for line, _ in before)
        # Among others that are laid out alike, most must be plausible.
        lead: Counter[int] = Counter()
        for candidate in block:
            lead[candidate.lines[0].indent] += 1 if self._traits[candidate].is_plausible else -1
        for candidate in block:
            traits = self._traits[candidate]
            if traits.is_certain or (
                traits.is_plausible
                and not traits.is_setting
                and lead[candidate.lines[0].indent] > 0
                and not self._is_in_a_listing(candidate)
                and self._stands_alone(candidate, introduction)
            ):
                yield candidate

    def _is_in_a_listing(self, candidate: Candidate) -> bool:
        """As `Payload = a/b` is, below `Context ID = 0`: no rule's name has several words."""
        above, indent = self._document[max(candidate.first - 1, 0)].line, candidate.lines[0].indent
        return above.indent == indent and bool(_LABELLED_VALUE.match(above.text))

    def _stands_alone(self, candidate: Candidate, introduction: str) -> bool:
        traits = self._traits[candidate]
        if not traits.is_standard:
            return traits.has_structure and '"' in candidate.lines[0].text
        if self._has_rival:
            is_named = bool(_SPEAKS_OF_ABNF.search(introduction))
            return is_named and not _RIVAL_NOTATION.search(introduction)
        # Few other notations have hyphens in names.
        has_hyphen = any("-" in name for name in (candidate.name, *traits.uses))
        is_introduced = bool(_SPEAKS_OF_RULES.search(introduction))
        if traits.has_structure:
            return (
                self._speaks_of_abnf
                or (traits.has_string and len(candidate.name) > 1)
                or (has_hyphen and (is_introduced or any(map(self._is_known, traits.uses))))
            )
        is_prose = candidate.lines[0].text.partition("=")[2].lstrip().startswith("<")
        is_likely = has_hyphen or is_prose or (is_introduced and len(traits.uses) < 2)
        return self._speaks_of_abnf and is_likely

    def _vouched_for(self, seeds: list[Candidate]) -> list[Candidate]:
        """The seeds, and in turn what stands beside a rule, is used by one, or uses one."""
        traits = self._traits
        defined = {seed.name.lower() for seed in seeds}
        block_of = {candidate: block for block in self._blocks for candidate in block}
        unvisited = {block[0] for block in self._blocks}
        by_name: dict[tuple[str, bool], list[Candidate]] = {}
        users: dict[str, list[Candidate]] = {}
        for candidate in self._plausible:
            is_standard = traits[candidate].is_standard
            by_name.setdefault((candidate.name.lower(), is_standard), []).append(candidate)
            if is_standard and not self._has_rival and not traits[candidate].is_setting:
                for name in traits[candidate].uses:
                    users.setdefault(name, []).append(candidate)

        def related(rule: Candidate) -> list[Candidate]:
            others = users.pop(rule.name.lower(), [])
            if (block := block_of[rule])[0] in unvisited:
                unvisited.remove(block[0])
                beside = [candidate for candidate in block if traits[candidate].is_plausible]
                defined.update(candidate.name.lower() for candidate in beside)
                others += beside
            for name in sorted(traits[rule].uses - defined):
                others += by_name.pop((name, traits[rule].is_standard), [])
            return others

        return reachable(seeds, related)

    def _gone_wrong(
        self, block: _Block, accepted: set[Candidate], defined: set[str]
    ) -> Iterator[Candidate]:
        """Something implausible among rules is more likely a rule with a mistake in it."""
        spaced = (candidate for candidate in block if self._traits[candidate].is_spaced)
        others = {c.name.lower(): c for c in spaced if c.name.lower() not in defined}

        def needed(rule: Candidate) -> list[Candidate]:
            return [others[name] for name in self._traits[rule].uses if name in others]

        yield from reachable(filter(accepted.__contains__, block), needed)
        for index, candidate in enumerate(block):
            beside = block[max(index - 1, 0) : index] + block[index + 1 : index + 2]
            is_aligned = any(c.lines[0].indent == candidate.lines[0].indent for c in beside)
            is_among_rules = accepted.issuperset(beside) and (len(beside) == 2 or is_aligned)
            if is_among_rules and not self._traits[candidate].is_data:
                yield candidate


def _wording(candidate: Candidate) -> str:
    return "".join(word for line in candidate.lines for word in line.text.split())


def _blocks(candidates: Sequence[Candidate], document: Sequence[DocumentLine]) -> list[_Block]:
    blocks = [[first] for first in candidates[:1]]
    for previous, candidate in pairwise(candidates):
        between = document[previous.last + 1 : candidate.first]
        if any(line.text and not is_comment(line) for line, _ in between):
            blocks.append([])
        blocks[-1].append(candidate)
    return blocks


_IMPLIED_WHITE_SPACE = re.compile(
    r"(?=[iuaf])"  # This makes the search three times as fast.
    r"(?:implied\s+(?:\*?LWS|linear\s+white)"
    r"|(?:uses?|using|used)\s+the\s+(?:augmented\s+|extended\s+)?(?:A?BNF|Backus-Naur)"
    r"(?:(?!\.\s|5234|4234|2234).){0,150}?RFC\s?(?:2616|2068)"
    r"|augmented\s+(?:BNF|Backus-Naur)(?:(?!\.\s|5234|4234|2234).){0,80}?RFC[\s-]?822"
    r"|free\s+insertion\s+of\s+linear-white-space)",
    re.IGNORECASE | re.DOTALL,
)
_DENIAL = re.compile(r"\b(?:not?|without|removed?|unlike|instead|rather)\b[^.]*$", re.IGNORECASE)
_LONGEST_DENIAL = 120


def extract_abnf(document: Sequence[DocumentLine], reading: Reading) -> None:
    finder = Finder(document, CORE_NAMES)
    candidates = list(finder.candidates())
    evidence = Evidence(candidates, document, finder.is_known)
    rules = evidence.rules()
    taken: set[int] = set()
    for rule in rules:
        add_rule(rule.lines, reading, comment_texts(rule.heading))
        taken.update(range(rule.first, rule.last + 1))
        for line in rule.doubtful:
            message = f"this line does not read as ABNF, and is left out of `{rule.name}`"
            reading.forgive(line.start, message)

    used = {line.number for rule in rules for line in rule.heading}
    loose = [
        (line, kind)
        for index, (line, kind) in enumerate(document)
        if line.text and kind is not Kind.OTHER and index not in taken and line.number not in used
    ]
    for line, kind in loose:
        if kind is Kind.ABNF and not is_comment(line):
            message = "this line is marked as ABNF, but is no part of a rule"
            reading.report(line.start, "warning", "syntax", message)
    reading.asides = comment_texts([line for line, _ in loose])
    missed = set(evidence.missed(rules))
    for candidate in candidates:
        at = candidate.lines[0].start
        message = f"`{candidate.name}` is taken for an example, a formula or code, not a rule"
        if candidate in missed:
            reading.report(at, "warning", "skipped", f"{message}, although a rule uses that name")
        elif candidate.first not in taken:
            reading.note(at, "skipped", message)
    if rules:
        _warn_of_implied_white_space(document, reading)


def _warn_of_implied_white_space(document: Sequence[DocumentLine], reading: Reading) -> None:
    text = reading.running_text
    for found in _IMPLIED_WHITE_SPACE.finditer(text):
        if not _DENIAL.search(text, max(found.start() - _LONGEST_DENIAL, 0), found.start()):
            line = document[text.count("\n", 0, found.start())].line
            message = (
                "the document relies on implied white space (*LWS); its rules match only what they "
                "spell out, unless you pass --implied-whitespace (implied_whitespace=True)"
            )
            reading.report(line.start, "warning", "implied-whitespace", message)
            return
