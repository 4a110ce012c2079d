"""A proved token grammar as rules that the emitters can write."""

from collections.abc import Collection
from dataclasses import replace

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.export.tokens.grammar import Symbol, Terminal
from abnf_lark.export.tokens.proof import Proved
from abnf_lark.export.unambiguous import Rewriter
from abnf_lark.limits import Limits
from abnf_lark.model.algebra import EMPTY, sequence
from abnf_lark.model.analysis import reached_from, rules_of, values_of
from abnf_lark.model.characters import ALL_CODE_POINTS, AT_END, complement, intersection
from abnf_lark.model.expressions import CharacterSet, Core, Literal, Reference
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper, helper_key
from abnf_lark.model.traversal import alternatives, inlined, rewrite
from abnf_lark.notation.names import described
from abnf_lark.notation.regex import class_pattern, rule_patterns
from abnf_lark.notation.terminals import Form, LarkTerminal, for_lark, form_of, ranked

_WORK = 500_000
"""For each token."""


def safe_for_re(proved: Proved) -> Proved:
    """With tokens on which `re` cannot backtrack for long. One that has no such form is unsure."""
    grammar, lookaheads = proved.grammar, proved.lookaheads
    rewriter = Rewriter(grammar.parts, work=_WORK)
    texts = {
        token: _made_safe(rewriter, token.text, lookaheads.get(token, EMPTY))
        for token in grammar.terminals
    }
    safe = {token: pair for token, pair in texts.items() if pair}
    return Proved(
        replace(grammar, parts=rewriter.rules),
        {token: ahead for token, (_, ahead) in safe.items()},
        proved.priorities,
        proved.as_patterns,
        [token for token in grammar.terminals if token not in safe],
        {token: text for token, (text, _) in safe.items()},
    )


def token_rules(proved: Proved, named: CoreRules, kept: Collection[str]) -> dict[str, CoreRule]:
    """`named` are the rules that it was made from."""
    grammar, lookaheads, priorities, as_patterns, _, rewritten = proved
    parts = grammar.parts
    keys = {token: helper_key("token", number) for number, token in enumerate(grammar.terminals)}

    def spelt(symbol: Symbol) -> Core:
        return Reference(keys[symbol] if isinstance(symbol, Terminal) else symbol)

    rules = {}
    for head, body in grammar.as_rules(spelt).items():
        owner = named[grammar.owners.get(head, head)]
        origin = Origin.HELPER if owner.origin is Origin.HELPER else Origin.OWN
        if head in kept or head == grammar.start:
            rules[head] = replace(owner, body=body, origin=origin, remarks=())
        else:
            rules[head] = helper(body, owner.name)
    for token, key in keys.items():
        name, text = named[token.owner].name, rewritten.get(token, token.text)
        if isinstance(text, Reference):
            name, text = (
                name if token.owner in kept else parts[text.name].name,
                parts[text.name].body,
            )
        elif isinstance(text, Literal | CharacterSet) and token.owner not in kept:
            name = described(text, parts)
        ending = ending_for(lookaheads.get(token, EMPTY), parts)
        form = Form.PATTERN if token in as_patterns and not ending else Form.COMPOSED
        body = string_in(text, parts) if form is Form.PATTERN else rewrite(text, as_part)
        rules[key] = LarkTerminal(name, body, at=named[token.owner].at, form=form, ending=ending)
        rules[key] = ranked(rules[key], priorities.get(token, 0))
    for key, rule in parts.items():
        rules[helper_key(key, "part")] = LarkTerminal(rule.name, rewrite(rule.body, as_part))
    return reached_from(rules, [grammar.start])


def as_part(part: Core) -> Core:
    return Reference(helper_key(part.name, "part")) if isinstance(part, Reference) else part


def string_in(text: Core, parts: CoreRules) -> Core:
    return string_in(parts[text.name].body, parts) if isinstance(text, Reference) else text


def ending_for(lookahead: Core, parts: CoreRules) -> str:
    """As a pattern."""
    if lookahead == EMPTY:
        return ""
    rules = rules_of(lookahead, parts)
    options = alternatives(lookahead)
    if AT_END in options and all(isinstance(each, CharacterSet) for each in options):
        others = complement(intersection(values_of(rules), ALL_CODE_POINTS))
        return f"(?!{class_pattern(others)})" if others else ""
    return f"(?={rule_patterns(rules, Limits())['']})"


def _made_safe(rewriter: Rewriter, text: Core, ahead: Core) -> tuple[Core, Core] | None:
    """A token and its lookahead, such that `re` takes at most quadratic time on the two."""
    for most in (Growth.QUADRATIC, Growth.UNAMBIGUOUS):
        if (
            (new_text := rewriter.within(text, most))
            and (new_ahead := rewriter.within(ahead, most))
            and rewriter.is_within(sequence([new_text, new_ahead]))
        ):
            return new_text, new_ahead
    return None


def without_text_in(
    rules: CoreRules, silent: Collection[str], tokens: Collection[str]
) -> dict[str, CoreRule]:
    """The `silent` rules, and their helpers, get no text but that of the `tokens`."""

    def helpers(key: str) -> list[str]:
        used = (each for each in result[key].uses if each not in tokens)
        return [k for k in used if rules[k].origin is Origin.HELPER and not form_of(rules[k])]

    result, quiet = dict(rules), list(silent)
    for key in quiet:  # A helper is copied, as a rule that keeps its text may use it too.
        copies = {used: helper_key(used, "quiet") for used in helpers(key) if used not in silent}
        for used, copy in copies.items():
            quiet += [] if copy in result else [copy]
            result.setdefault(copy, rules[used])
        calls: dict[str, Core] = {used: Reference(copy) for used, copy in copies.items()}
        result[key] = result[key].with_body(inlined(result[key].body, calls))
    dropped = {used for key in quiet for used in result[key].uses}
    return {
        key: replace(rule, is_dropped=key in dropped)
        if isinstance(rule, LarkTerminal)
        else replace(for_lark(rule), keeps_all=key not in quiet)
        for key, rule in result.items()
    }
