"""The exports that are cut into tokens: kept rules for Earley, LALR, llguidance and GBNF."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from abnf_lark.emit.decoding import gbnf_source, llguidance_source
from abnf_lark.emit.exports import file_header, warn_of_counts
from abnf_lark.emit.kept import token_rules
from abnf_lark.emit.lark import lark_source
from abnf_lark.errors import GrammarError, GrammarWarning, LimitError
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import alphabet, reached_from, uses
from abnf_lark.model.expressions import Reference
from abnf_lark.model.graph import longest_chain, reachable
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes import Pass, chained
from abnf_lark.passes.classes import by_characters, merge_classes
from abnf_lark.passes.counts import counted_fields, without_counts
from abnf_lark.passes.empties import without_left_recursion
from abnf_lark.passes.objects import objects_as_text
from abnf_lark.passes.prune import only_scalar_values, prune
from abnf_lark.resolve.link import Linked
from abnf_lark.text import listing, quoted
from abnf_lark.tokens import proof
from abnf_lark.tokens.proof import ClashError, Proved

_ROOT = ">root"
# Lark's terminals become nested groups of a regular expression.
_LONGEST_CHAIN = 150
_UNCOUNTED = "Each counted field is a plain repeat here, and takes any number of values."


def kept_lark_file(
    linked: Linked,
    start: str | None,
    keep: dict[str, tuple[str, ...]] | None,
    limits: Limits,
    *,
    lalr: bool,
) -> str:
    """`keep` has the keys for each name. With none, as many rules are kept as can be proved."""
    key = linked.key_of(start)
    needed = linked.needed_by(key)
    if longest_chain(uses(needed)) > _LONGEST_CHAIN:
        raise GrammarError(
            f"`{needed[key].name}` has too long a chain of rules to be cut into tokens"
        )
    if keep is None:
        nearest_first = reachable([key], uses(needed).__getitem__)
        wanted = [k for k in nearest_first if needed[k].origin in (Origin.OWN, Origin.IMPORTED)]
    else:
        wanted = list(dict.fromkeys(each for keys in keep.values() for each in keys))
    rules = _prepared(needed, key, wanted, objects=linked.root.dialect.reads_objects)
    wanted = [each for each in wanted if each in rules]
    options = ["--rule", needed[key].name] + ["--keep", ",".join(keep or ())] * (keep is not None)
    purpose = 'lark.Lark(source, parser="lalr")' if lalr else "Lark's default parser, Earley"
    header = file_header(linked, purpose, options + ["--to", "lalr"] * lalr)
    header.append(
        f"It is right for the start rule {needed[key].name} only: do not %import from it."
    )
    if lalr:
        proved, kept = _for_lalr(rules, wanted, needed[key], is_optional=keep is None)
    else:
        proved, kept = _for_earley(rules, wanted, needed[key]), wanted
    header += _notes(proved, rules, kept, wanted) + [_UNCOUNTED] * bool(counted_fields(needed))
    warn_of_counts(needed, "Lark")
    written = token_rules(proved, rules, kept)
    if key in kept:  # The start rule makes the root itself.
        written[_ROOT] = replace(written[_ROOT], origin=Origin.HELPER)
    if written[_ROOT].body == Reference(key) and key in kept:
        del written[_ROOT]
    start_key = _ROOT if _ROOT in written else key
    return lark_source(written, start_key, limits, header, has_nodes=True).text


def decoding_file(linked: Linked, start: str | None, limits: Limits, *, gbnf: bool) -> str:
    key = linked.key_of(start)
    needed = linked.needed_by(key)
    if linked.root.dialect.reads_objects:
        raise GrammarError("an RBNF rule matches objects, not text that a model could write")
    form = "GBNF" if gbnf else "llguidance"
    header = file_header(linked, form, ["--rule", needed[key].name, "--to", form.lower()])
    header += [_UNCOUNTED] * bool(counted_fields(needed))
    rules = _prepared(only_scalar_values(without_counts(needed)), key, (), objects=False)
    if (values := alphabet(rules)) and 0x80 <= values[-1][1] <= 0xFF:
        header.append("Values are code points: %x80-FF are those of Latin-1 here, and not octets.")
    warn_of_counts(needed, form)
    if gbnf:
        rules = reached_from(
            without_left_recursion(rules, limits), [key] if key in rules else [_ROOT]
        )
        return gbnf_source(rules, key if key in rules else _ROOT, header)
    is_shallow = longest_chain(uses(rules)) <= _LONGEST_CHAIN
    if is_shallow and (grammar := proof.for_greedy_lexer(rules, _ROOT)):
        return llguidance_source(
            token_rules(Proved(grammar, {}), rules, (), for_re=False), _ROOT, header
        )
    header.append("Each terminal is one character, because longer ones were not proved exact.")
    return llguidance_source(by_characters(rules), _ROOT, header)


def _prepared(rules: Rules, start: str, kept: Collection[str], *, objects: bool) -> Rules:
    root = replace(rules[start], body=Reference(start), comments=(), remarks=())
    passes: list[Pass | None] = [
        partial(objects_as_text, start=_ROOT) if objects else None,
        without_counts,
        partial(prune, start=_ROOT),
        partial(merge_classes, start=_ROOT, visible=kept),
    ]
    return chained({_ROOT: root, **rules}, passes)


def _for_earley(rules: Rules, kept: list[str], start: Rule) -> Proved:
    try:
        return proof.for_earley(rules, _ROOT, kept)
    except LimitError:
        message = f"`{start.name}` repeats kept rules too often to be written out; keep fewer"
        raise GrammarError(message, start.at) from None


def _for_lalr(
    rules: Rules, wanted: list[str], start: Rule, *, is_optional: bool
) -> tuple[Proved, list[str]]:
    if is_optional and (most := proof.most_for_lalr(rules, _ROOT, wanted)):
        return most
    at = start.at
    try:
        kept = [] if is_optional else wanted
        return proof.for_lalr(rules, _ROOT, kept), kept
    except LimitError:
        cause = "the analysis passed its budget"
    except ClashError as clash:
        names = list(dict.fromkeys(f"`{rules[key].name}`" for key in clash.rules))
        ways = f"between {listing(names, 'and')}" if names[1:] else f"how {names[0]} goes on"
        cause = (
            f"on an input that begins {quoted(clash.before + clash.text, 120)}, "
            f"it cannot tell {ways} at character {len(clash.before) + 1}"
        )
        at = rules[clash.rules[0]].at
    most = (
        None
        if is_optional or not wanted
        else proof.most_for_lalr(rules, _ROOT, wanted, proof.ONE_PROOF)
    )
    names = list(dict.fromkeys(rules[key].name for key in most[1])) if most else []
    advice = (
        f"it works with --keep {','.join(names) or chr(39) * 2} (keep=)" if most else "use Earley"
    )
    raise GrammarError(f"`{start.name}` has no exact LALR export: {cause}; {advice}", at)


def _notes(proved: Proved, rules: Rules, kept: Collection[str], wanted: list[str]) -> list[str]:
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
    callers = {
        grammar.owners[head]
        for head, symbols in grammar.productions
        if any(isinstance(s, str) for s in symbols)
    }
    if cut := [t.owner for t in proved.unsure if t.owner in kept and t.owner not in callers]:
        notes.append(
            f"A lexer cannot tell where these end, so their text is in pieces: {names(cut)}."
        )
        warnings.warn(notes[-1], GrammarWarning, stacklevel=4)
    return notes
