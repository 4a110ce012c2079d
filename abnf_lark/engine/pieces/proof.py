"""Gives the pieces of a rule only if `re` takes linear time on all of them together.

The pieces try some of the paths that one pattern for the whole rule would, and no others. So the
proof is made for the whole rule.
"""

from abnf_lark.automata.linear_time import backtracks_little
from abnf_lark.automata.nfa import Nfa
from abnf_lark.engine.counted.tags import fields_as_tags, tags_of
from abnf_lark.engine.pieces.cutting import Cutter, Pieces
from abnf_lark.engine.pieces.taming import Follow, possessive_loops, with_plain_rules
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.limits import Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.analysis import reached_from, size_of
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.fields import Query

_MOST_ELEMENTS = 3_000


def proved_pieces(grammar: CoreGrammar, query: Query, limits: Limits) -> Pieces:
    tags, start = tags_of(grammar.rules), grammar.start
    shown = {*query.visible, *tags.sizes}
    rules = grammar.merged(shown)
    if size_of(rules) > _MOST_ELEMENTS:
        raise GaveUpError(Reason.TOO_LARGE)

    def follow(rules: CoreRules) -> Follow:
        tagged = fields_as_tags(rules, tags)
        return Follow(Nfa(tagged, start, limits.input_size, tags.fields.values()))

    after = follow(rules)
    if (plain := with_plain_rules(rules, after, shown)) != rules:
        after = follow(rules := reached_from(plain, [start]))
    each = query.each.steps[0] if query.each else ()
    loops = possessive_loops(after)
    pieces = Cutter(rules, start, query.reader.paths, each, set(loops.values())).cut()
    if not backtracks_little(after.nfa, loops):
        raise GaveUpError(Reason.NOT_LINEAR)
    return pieces
