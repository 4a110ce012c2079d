"""The exports that are cut into tokens for Lark: kept rules for Earley, and LALR."""

from collections.abc import Callable, Collection, Container
from dataclasses import replace

from abnf_lark.engine.make_spec import warn_of_doubts
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError, LimitError, warn
from abnf_lark.export.lark_files import EARLEY
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.tokens import proof
from abnf_lark.export.tokens.proof import ConflictError, Proved
from abnf_lark.export.tokens.writing import safe_for_re, token_rules
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.alphabets import Alphabet, written_objects
from abnf_lark.model.analysis import object_names, self_embedding, uses
from abnf_lark.model.expressions import Reference
from abnf_lark.model.graph import longest_chain, reachable
from abnf_lark.model.rules import CoreRules, LinkedRule, Origin, helper_key
from abnf_lark.notation.lark import lark_source
from abnf_lark.text import listing, quoted

ROOT = helper_key("root")
# Lark's terminals become nested groups of a regular expression.
LONGEST_CHAIN = 150

_Prover = Callable[[CoreRules, list[str]], tuple[Proved, list[str]]]
"""Given the rules and those that are wanted as nodes, it gives those that it could keep."""


def kept_file(request: Request) -> str:
    """With no `keep`, the rules that nest are kept."""
    start = request.spec.rules[request.spec.start]

    def prove(rules: CoreRules, wanted: list[str]) -> tuple[Proved, list[str]]:
        return _for_earley(rules, wanted, start), wanted

    if request.keep is not None:
        return _token_file(request, EARLEY, [], prove)
    return _token_file(request, EARLEY, ["--optimize"], prove, self_embedding(request.spec.rules))


def lalr_file(request: Request) -> str:
    """With no `keep`, as many rules are kept as can be proved."""
    start = request.spec.rules[request.spec.start]

    def prove(rules: CoreRules, wanted: list[str]) -> tuple[Proved, list[str]]:
        proved, kept = _for_lalr(rules, wanted, start, is_optional=request.keep is None)
        for token in (proved := safe_for_re(proved)).unsure:
            cause = f"`re` could take more than quadratic time on `{rules[token.owner].name}`"
            raise GrammarError(f"`{start.name}` has no safe LALR export: {cause}", start.at)
        return proved, kept

    return _token_file(request, 'lark.Lark(source, parser="lalr")', ["--to", "lalr"], prove)


def _token_file(
    request: Request,
    purpose: str,
    options: list[str],
    prove: _Prover,
    among: Container[str] | None = None,
) -> str:
    """With no `keep`, it wants the rules `among` those that make nodes, or all of them."""
    spec, key = request.spec, request.spec.start
    warn_of_doubts(request.linked, spec)
    if longest_chain(uses(spec.rules)) > LONGEST_CHAIN:
        raise GrammarError(f"`{spec.name}` has too long a chain of rules to be cut into tokens")
    if spec.keep is None:
        nearest_first = reachable([key], uses(spec.rules).__getitem__)
        wanted = [k for k in nearest_first if k in spec.visible and (among is None or k in among)]
    else:
        wanted = list(dict.fromkeys(each for field in spec.keep.values() for each in field.keys))
    rules = rooted(spec, written_objects(object_names(spec.rules))).merged(wanted)
    wanted = [each for each in wanted if each in rules]
    header = request.header(purpose, options)
    header.append(f"It is right for the start rule {spec.name} only: do not %import from it.")
    proved, kept = prove(rules, wanted)
    header += _notes(proved, rules, kept, wanted) + warn_of_counts(spec.rules, "Lark")
    written = token_rules(proved, rules, kept)
    if key in kept:  # The start rule makes the root itself.
        written[ROOT] = replace(written[ROOT], origin=Origin.HELPER)
        if written[ROOT].body == Reference(key):
            del written[ROOT]
    start = ROOT if ROOT in written else key
    return lark_source(written, start, spec.limits, header, has_nodes=True).text


def rooted(spec: ParserSpec, alphabet: Alphabet) -> CoreGrammar:
    """The core rules below a root that no rule calls."""
    root = replace(spec.rules[spec.start], body=Reference(spec.start), comments=(), remarks=())
    return lower({ROOT: root, **spec.rules}, ROOT, alphabet=alphabet)


def _for_earley(rules: CoreRules, kept: list[str], start: LinkedRule) -> Proved:
    try:
        return safe_for_re(proof.for_earley(rules, ROOT, kept))
    except LimitError:
        message = f"`{start.name}` repeats kept rules too often to be written out; keep fewer"
        raise GrammarError(message, start.at) from None


def _for_lalr(
    rules: CoreRules, wanted: list[str], start: LinkedRule, *, is_optional: bool
) -> tuple[Proved, list[str]]:
    if is_optional and (most := proof.most_for_lalr(rules, ROOT, wanted)):
        return most
    at = start.at
    try:
        kept = [] if is_optional else wanted
        return proof.for_lalr(rules, ROOT, kept), kept
    except LimitError:
        cause = "the analysis exceeded its budget"
    except ConflictError as conflict:
        names = list(dict.fromkeys(f"`{rules[key].name}`" for key in conflict.rules))
        which = f"between {listing(names, 'and')}" if names[1:] else f"how {names[0]} goes on"
        cause = (
            f"on an input that begins {quoted(conflict.before + conflict.text, 120)}, "
            f"it cannot tell {which} at character {len(conflict.before) + 1}"
        )
        at = rules[conflict.rules[0]].at
    advice = "use Earley"
    may_keep_fewer = wanted and not is_optional
    if may_keep_fewer and (most := proof.most_for_lalr(rules, ROOT, wanted, proof.ONE_PROOF)):
        keep = ",".join(dict.fromkeys(rules[key].name for key in most[1])) or "''"
        advice = f"it works with --keep {keep} (keep=)"
    raise GrammarError(f"`{start.name}` has no exact LALR export: {cause}; {advice}", at)


def _notes(proved: Proved, rules: CoreRules, kept: Collection[str], wanted: list[str]) -> list[str]:
    def names(keys: Collection[str]) -> str:
        return listing(list(dict.fromkeys(rules[key].name for key in keys)), "and")

    grammar, notes = proved.grammar, []
    if gone := [key for key in wanted if key not in kept]:
        notes.append(f"These rules make no nodes, for want of a proof: {names(gone)}.")
    if grammar.trimmed:
        notes.append(
            "The grammar is ambiguous about the white space at the edges of "
            f"{names([key for key in rules if key in grammar.trimmed])}. Here it lies outside "
            "their nodes, where abnf-lark's own trees may have it inside."
        )
    calling = (head for head, run in grammar.productions if any(isinstance(s, str) for s in run))
    callers = {grammar.owners[head] for head in calling}
    if cut := [t.owner for t in proved.unsure if t.owner in kept and t.owner not in callers]:
        where = names(cut)
        notes.append(f"A lexer cannot tell where these end, so their text is in pieces: {where}.")
        warn(notes[-1])
    return notes
