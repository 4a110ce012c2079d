"""What the text of one candidate says about it, before its surroundings are weighed."""

import re
from collections.abc import Callable
from typing import NamedTuple

from abnf_lark.extract.candidates import Candidate, unknown_runs, words_in
from abnf_lark.extract.markup import Kind
from abnf_lark.read.abnf import CORE_NAMES, HEAD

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
