"""A proved token grammar as rules that the emitters can write."""

from collections.abc import Collection
from dataclasses import replace

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.export.tokens.grammar import Symbol, Terminal
from abnf_lark.export.tokens.proof import Proved
from abnf_lark.export.unambiguous import Rewriter
from abnf_lark.model.algebra import EMPTY, sequence
from abnf_lark.model.analysis import (
    parts_of,
    reached_from,
)
from abnf_lark.model.expressions import CharacterSet, Core, Literal, Reference
from abnf_lark.model.rules import CoreRule, CoreRules, Origin, helper, helper_key
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.names import described
from abnf_lark.notation.terminals import Form, LarkTerminal, form_of, quiet

_WORK = 500_000
"""For each token."""


def safe_for_re(proved: Proved) -> Proved:
    """With tokens on which `re` cannot backtrack for long. One that has no such form is unsure."""
    grammar, lookaheads, unsure, _ = proved
    rewriter = Rewriter(grammar.parts, work=_WORK)
    texts = {
        token: _made_safe(rewriter, token.text, lookaheads.get(token, EMPTY))
        for token in grammar.terminals
        if token not in unsure
    }
    safe = {token: pair for token, pair in texts.items() if pair}
    return Proved(
        replace(grammar, parts=rewriter.rules),
        {token: ahead for token, (_, ahead) in safe.items()},
        [token for token in grammar.terminals if token not in safe],
        {token: text for token, (text, _) in safe.items()},
    )


def token_rules(proved: Proved, named: CoreRules, kept: Collection[str]) -> dict[str, CoreRule]:
    """`named` are the rules that it was made from."""
    grammar, lookaheads, unsure, rewritten = proved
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
        if token in unsure:
            rules[key] = helper(_within(text, None), name)
            continue
        if (token.owner, (token,)) not in grammar.productions:
            name = described(token.text, parts) or name
        if isinstance(text, Reference):
            name, text = (
                name if token.owner in kept else parts[text.name].name,
                parts[text.name].body,
            )
        body = _within(text, Form.COMPOSED)
        if (ahead := lookaheads.get(token, EMPTY)) != EMPTY:
            rules[after := helper_key(key, "ahead")] = LarkTerminal(
                f"after-{name}", _within(ahead, Form.COMPOSED), form=Form.LOOKAHEAD
            )
            body = sequence([body, Reference(after)])
        rules[key] = LarkTerminal(name, body, form=Form.COMPOSED)
    rules |= {helper_key(k, None): helper(_within(r.body, None), r.name) for k, r in parts.items()}
    while missing := _undefined(rules):
        for key in (key for key in list(parts) if helper_key(key, Form.COMPOSED) in missing):
            body = _within(parts[key].body, Form.COMPOSED)
            rules[helper_key(key, Form.COMPOSED)] = LarkTerminal(
                parts[key].name, body, form=Form.COMPOSED
            )
    return reached_from(rules, [grammar.start])


def _undefined(rules: CoreRules) -> set[str]:
    return {part.name for part in parts_of(rules) if isinstance(part, Reference)} - rules.keys()


def _within(text: Core, form: Form | None) -> Core:
    """The text, with the copies of its parts that are written in that form."""

    def changed(part: Core) -> Core:
        return Reference(helper_key(part.name, form)) if isinstance(part, Reference) else part

    return rewrite(text, changed)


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


def without_text_in(rules: CoreRules, branches: Collection[str]) -> dict[str, CoreRule]:
    """Those rules get only nodes as children. A helper that others use too is copied."""
    result = dict(rules)
    pending = list(branches)

    def silenced(part: Core) -> Core:
        if isinstance(part, Literal | CharacterSet):
            terminal = LarkTerminal(described(part, rules), part, form=Form.COMPOSED, is_quiet=True)
            result[key := helper_key("quiet", part)] = terminal
            return Reference(key)
        if not isinstance(part, Reference):
            return part
        if form_of(rule := rules[part.name]):
            result[part.name] = quiet(rule)
        elif rule.origin is Origin.HELPER:
            if (copy := helper_key(part.name, "quiet")) not in result:
                result[copy] = rule
                pending.append(copy)
            return Reference(copy)
        return part

    for key in pending:
        result[key] = quiet(result[key].with_body(rewrite(result[key].body, silenced)))
    return result
