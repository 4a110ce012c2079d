"""The exports for constrained decoding: llguidance, and GBNF for llama.cpp and xgrammar."""

from contextlib import suppress

from abnf_lark.engine.make_spec import warn_of_doubts
from abnf_lark.errors import GrammarError, warn
from abnf_lark.export.lalr_files import ROOT, rooted
from abnf_lark.export.lark_files import LONGEST_CHAIN
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.stacks import mean_stacks
from abnf_lark.export.state_rules import with_minimal_automata
from abnf_lark.export.tokens import proof
from abnf_lark.export.tokens.proof import Proved
from abnf_lark.export.tokens.writing import token_rules
from abnf_lark.lower.alphabets import SCALAR_VALUES
from abnf_lark.lower.depth import narrowed, nesting_names, with_max_depth
from abnf_lark.lower.left_recursion import without_left_recursion
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import ends_in_high_octets, reached_from, size_of, uses
from abnf_lark.model.expressions import Core, Literal
from abnf_lark.model.graph import longest_chain
from abnf_lark.model.rules import CoreRules, rewrite_rules
from abnf_lark.notation.decoding import Gbnf, Llguidance

_LARGE_GRAMMAR = 100
"""In elements. llguidance copes with a smaller grammar however it is written."""
_MOST_IN_TOKENS = 2_500
"""Elements again. Its lexer copes with 1,600 for SIP, and gives up on 3,600 for Dhall."""
_MOST_STACKS = 20
"""With more, a mask takes llama.cpp about half a second."""
_ADVISED_DEPTH = 2


def gbnf_file(request: Request) -> str:
    given, header = _for_decoding(request, "GBNF")
    start = request.spec.start if request.spec.start in given else ROOT
    rules = with_minimal_automata(given, start)
    rules = reached_from(without_left_recursion(rules, request.limits), [start])
    if mean_stacks(rules, start) > _MOST_STACKS:
        _warn_of(request, given, "is so ambiguous that masks will be slow, up to a second each")
    return Gbnf(rules).source(start, header)


def llguidance_file(request: Request) -> str:
    given, header = _for_decoding(request, "llguidance")
    is_shallow = longest_chain(uses(given)) <= LONGEST_CHAIN
    if is_shallow and (grammar := proof.for_greedy_lexer(given, ROOT)):
        rules: CoreRules = token_rules(Proved(grammar, {}), given, ())
        if size_of(rules) > _MOST_IN_TOKENS:
            trouble = 'llguidance will be slow, and may stop with "too many expressions"'
            _warn_of(request, given, f"has such large tokens that {trouble}")
    else:
        header.append("Each terminal is one character, because longer ones were not proved exact.")
        rules = rewrite_rules(given, _by_characters)
        if size_of(given) > _LARGE_GRAMMAR:
            trouble = 'llguidance may be slow, or stop on valid input with "Too many items"'
            _warn_of(request, given, f"gets a terminal for each character, so {trouble}")
    return Llguidance(rules).source(ROOT, header)


def _warn_of(request: Request, rules: CoreRules, trouble: str) -> None:
    advice = "export a smaller rule"
    if request.max_depth is None and nesting_names(rules):
        with suppress(GrammarError):
            with_max_depth(rules, ROOT, _ADVISED_DEPTH)
            advice = f"try --max-depth {_ADVISED_DEPTH} (max_depth={_ADVISED_DEPTH})"
    elif request.max_depth and request.max_depth > 1:
        advice = f"try a smaller --max-depth (max_depth=), or {advice}"
    warn(f"`{request.spec.name}` {trouble}; {advice}")


def _by_characters(part: Core) -> Core:
    if not isinstance(part, Literal):
        return part
    return sequence(Literal((value,), part.fold) for value in part.values)


def _for_decoding(request: Request, tool: str) -> tuple[CoreRules, list[str]]:
    spec, depth = request.spec, request.max_depth
    warn_of_doubts(request.linked, spec)
    if spec.dialect.reads_objects:
        raise GrammarError("an RBNF rule matches objects, not text that a model could write")
    options = ["--to", tool.lower()]
    header = request.header(tool, [*options, "--max-depth", str(depth)] if depth else options)
    header += warn_of_counts(spec.rules, tool)
    rules, loss = narrowed(rooted(spec, SCALAR_VALUES).merged(), ROOT, depth)
    if loss:
        header.append(f"{loss}.")
    if ends_in_high_octets(rules):
        header.append("Values are code points: %x80-FF are those of Latin-1 here, and not octets.")
    return rules, header
