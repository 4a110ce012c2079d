"""The exports that are cut into tokens for Lark: kept rules for Earley, and LALR."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

from abnf_lark.engine.make_spec import warn_of_doubts
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError, LimitError, ParseError, warn
from abnf_lark.export.lark_files import EARLEY
from abnf_lark.export.overlaps import with_copies_apart, without_overlaps
from abnf_lark.export.priorities import with_priorities, without_empty_iterations
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.tokens import proof
from abnf_lark.export.tokens.proof import ConflictError, Proved
from abnf_lark.export.tokens.writing import safe_for_re, token_rules, without_text_in
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.alphabets import Alphabet, written_objects
from abnf_lark.model.analysis import object_names, reached_from, self_embedding, uses
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.graph import longest_chain, reachable
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper_key, rewrite_rules
from abnf_lark.notation.lark import lark_source
from abnf_lark.notation.names import safe_name
from abnf_lark.notation.terminals import priority_of
from abnf_lark.text import listing, quoted

ROOT = helper_key("root")
# Lark's terminals become nested groups of a regular expression.
LONGEST_CHAIN = 150
_OTHER_WAYS = "use Earley, or --to python (to_python), which is as quick"


class _Cut(NamedTuple):
    """A proof, the rules that it is about, and those of them that stay rules."""

    proved: Proved
    rules: CoreRules
    kept: list[str]


_Prover = Callable[[ParserSpec, CoreRules, list[str]], _Cut]
"""It is given the rules, and those that are wanted as nodes."""


def kept_file(request: Request) -> str:
    """With no `keep`, the rules that nest are kept."""
    return _token_file(request, EARLEY, ["--optimize"] if request.keep is None else [], _for_earley)


def lalr_file(request: Request) -> str:
    """With no `keep`, as many rules are kept as can be proved."""
    return _token_file(request, 'lark.Lark(source, parser="lalr")', ["--to", "lalr"], _for_lalr)


def _token_file(request: Request, purpose: str, options: list[str], prove: _Prover) -> str:
    warn_of_doubts(request.linked, spec := request.spec)
    if longest_chain(uses(spec.rules)) > LONGEST_CHAIN:
        raise GrammarError(f"`{spec.name}` has too long a chain of rules to be cut into tokens")
    header, names = request.header(purpose, options), [spec.rules[key].name for key in spec.starts]
    header.append(f"It is right only for a start at {listing(names)}: do not %import from it.")
    header += warn_of_counts(spec.rules, "Lark")
    written: dict[str, CoreRule] = {}
    entries = {}
    for key in spec.starts:  # Each has rules of its own, as its tokens depend on what follows.
        rules, root = _rules_for(replace(spec, start=key, other_starts=()), prove, header)

        def own(part: Core, start: str = key) -> Core:
            return Reference(helper_key(start, part.name)) if isinstance(part, Reference) else part

        written |= {helper_key(key, name): rule for name, rule in rewrite_rules(rules, own).items()}
        entries[helper_key(key, root)] = safe_name(spec.rules[key].name)
    start, entries = next(iter(entries)), entries if spec.other_starts else {}
    return lark_source(written, start, spec.limits, header, has_nodes=True, entries=entries).text


def _rules_for(spec: ParserSpec, prove: _Prover, header: list[str]) -> tuple[CoreRules, str]:
    """And the key of their root."""
    key = spec.start
    wanted = [k for k in reachable([key], uses(spec.rules).__getitem__) if k in spec.visible]
    if spec.keep is None and prove is _for_earley:
        wanted = list(filter(self_embedding(spec.rules).__contains__, wanted))
    rules: CoreRules = rooted(spec, written_objects(object_names(spec.rules))).merged(wanted)
    wanted = [each for each in wanted if each in rules]
    proved, rules, kept = prove(spec, rules, wanted)
    header += _notes(proved, rules, kept, wanted if spec.keep is None else [])
    written, root = token_rules(proved, rules, kept), ROOT
    if key in kept:  # The start rule makes the root itself.
        written[ROOT] = replace(written[ROOT], origin=Origin.HELPER)
        root = key if written[ROOT].body == Reference(key) else ROOT
    if spec.branches:
        nodes = (name for name in (ROOT, *kept) if name in written)
        branches = [n for n in nodes if safe_name(written[n].node_name) in spec.branches]
        written = without_text_in(written, branches)
    return reached_from(written, [root]), root


def rooted(spec: ParserSpec, alphabet: Alphabet) -> CoreGrammar:
    """The core rules below a root that no rule calls."""
    root = replace(spec.rules[spec.start], body=Reference(spec.start), comments=(), remarks=())
    return lower({ROOT: root, **spec.rules}, ROOT, alphabet=alphabet)


def _for_earley(spec: ParserSpec, rules: CoreRules, wanted: list[str]) -> _Cut:
    if spec.keep is not None:
        rules = without_empty_iterations(rules, nodes := set(wanted))
        rules = reached_from(with_priorities(rules, nodes), [ROOT])
        wanted = [key for key, rule in rules.items() if key in nodes or priority_of(rule)]
    try:
        return _Cut(safe_for_re(proof.for_earley(rules, ROOT, wanted)), rules, wanted)
    except LimitError:
        message = f"`{spec.name}` repeats kept rules too often to be written out; keep fewer"
        raise GrammarError(message, spec.rules[spec.start].at) from None


def _for_lalr(spec: ParserSpec, rules: CoreRules, wanted: list[str]) -> _Cut:
    if spec.keep is None and (most := proof.most_for_lalr(rules, ROOT, wanted)):
        proved, kept = most
    else:
        proved, rules, kept = _as_asked(spec, rules, [] if spec.keep is None else wanted)
    for token in (proved := safe_for_re(proved)).unsure:
        cause = f"`re` could take more than quadratic time on `{rules[token.owner].name}`"
        raise GrammarError(f"`{spec.name}` has no safe LALR export: {cause}; {_OTHER_WAYS}")
    return _Cut(proved, rules, kept)


def _as_asked(spec: ParserSpec, given: CoreRules, wanted: list[str]) -> _Cut:
    at = spec.rules[spec.start].at
    rules = without_overlaps(without_empty_iterations(given, nodes := set(wanted)), nodes)
    rules = reached_from(with_copies_apart(reached_from(rules, [ROOT]), nodes), [ROOT])
    try:
        kept = [key for key in rules if key in nodes]
        return _Cut(proof.for_lalr(rules, ROOT, kept), rules, kept)
    except LimitError:
        cause = "the analysis exceeded its budget"
    except ConflictError as conflict:
        names = list(dict.fromkeys(f"`{rules[key].name}`" for key in conflict.rules))
        which = f"between {listing(names, 'and')}" if names[1:] else f"how {names[0]} goes on"
        text = _valid_start(spec, conflict.before + conflict.text)
        place = min(len(conflict.before), len(text)) + 1
        cause = f"on an input that begins {quoted(text, 120)}, it cannot tell {which}"
        cause, at = f"{cause} at character {place}", rules[conflict.rules[0]].at
    advice = _OTHER_WAYS
    if wanted and (most := proof.most_for_lalr(given, ROOT, wanted, proof.ONE_PROOF)):
        keep = ",".join(dict.fromkeys(given[key].name for key in most[1])) or "''"
        advice = f"it works with --keep {keep} (keep=). Or {advice}"
    raise GrammarError(f"`{spec.name}` has no exact LALR export: {cause}; {advice}", at)


def _valid_start(spec: ParserSpec, text: str) -> str:
    """LALR merges what can follow a rule in all its places, so its example may go too far."""
    try:
        if not spec.dialect.reads_objects:
            Recognizer(spec).matching(text, None)
    except ParseError as error:
        return text[: error.pos]
    return text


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
