"""The files for Lark's LALR parser.

The file that Earley would get is tried first. Where it has a conflict, an alternative loses what an
earlier one matches too, as our trees never use it for that: so `reg-name` is no `IPv4address`. Then
the rules at fault are written anew from their automata, as in `tokens/`. Failing that, all are.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec, warn_of_doubts
from abnf_lark.errors import GrammarError, LimitError, ParseError, warn
from abnf_lark.export.fragments import expression_of
from abnf_lark.export.lark_files import LONGEST_CHAIN, only_for, shaped, with_header
from abnf_lark.export.lark_rules import Roles, Terminals, lark_rules
from abnf_lark.export.priorities import without_empty_iterations
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.tokens import proof
from abnf_lark.export.tokens.as_written import prove
from abnf_lark.export.tokens.grammar import GrammarSymbol, token_grammar
from abnf_lark.export.tokens.proof import (
    ConflictError,
    Proved,
    safe_for_re,
    token_rules,
    without_text_in,
)
from abnf_lark.limits import Budget, allowing
from abnf_lark.lower import Alphabet, CoreGrammar, lower, merge_classes, written_objects
from abnf_lark.model.analysis import (
    ancestors_of,
    first_values,
    mentions,
    object_names,
    reached_from,
    recursive,
    uses,
)
from abnf_lark.model.characters import complement, intersection, terminal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
    choice,
    elements,
    repeat,
    sequence,
)
from abnf_lark.model.graph import inverted, longest_chain, reachable
from abnf_lark.model.rules import (
    CoreRule,
    CoreRules,
    Origin,
    Rule,
    helper,
    helper_key,
    rewrite_rules,
)
from abnf_lark.model.traversal import children, inlined, rewrite, with_children
from abnf_lark.notation.lark import for_lark, form_of, lark_source, safe_name
from abnf_lark.text.display import listing, quoted

_MOST_STATES = 300
_WORK = 500_000
_LONGEST_WORD = 8

_Word = tuple[Ranges, ...]


def without_overlaps(
    rules: CoreRules, nodes: Collection[str]
) -> tuple[dict[str, CoreRule], dict[str, str]]:
    """Gives the original of each narrower copy of `nodes` too."""
    narrower = _Narrower(rules, set(nodes))
    for key, rule in rules.items():
        narrower.rules[key] = rule.with_body(rewrite(rule.body, narrower.of))
    return narrower.rules, narrower.originals


def with_copies_apart(rules: CoreRules, nodes: set[str]) -> dict[str, CoreRule]:
    """A lexer tells a leaf from its narrower copy by what follows, so no two rules share one."""
    names = Counter(rules[key].name for key in rules if key in nodes)
    ancestors = ancestors_of(rules, nodes | recursive(rules))
    leaves = {key for key in nodes if key in rules and ancestors.isdisjoint(rules[key].uses)}
    result = dict(rules)
    for key, rule in rules.items():
        shared = (used for used in rule.uses if used in leaves and names[rules[used].name] > 1)
        copies = {used: helper_key(used, "in", key) for used in shared}
        result |= {copy: rules[used] for used, copy in copies.items()}
        nodes.update(copies.values())
        calls: dict[str, Core] = {used: Reference(copy) for used, copy in copies.items()}
        result[key] = rule.with_body(inlined(rule.body, calls))
    return result


class _Narrower:
    def __init__(self, rules: CoreRules, nodes: set[str]) -> None:
        self.rules, self._given, self._nodes = dict(rules), dict(rules), nodes
        self._ancestors, self._nesting = (
            ancestors_of(rules, nodes),
            ancestors_of(rules, recursive(rules)),
        )
        self.originals: dict[str, str] = {}
        self._first, self._budget = first_values(rules), allowing(_WORK)

    def of(self, part: Core) -> Core:
        if not isinstance(part, Alternation) or not mentions(part, self._ancestors):
            return part
        items = list(part.items)
        flat = [i for i, item in enumerate(items) if not mentions(item, self._nesting)]
        for later, earlier in ((b, a) for b in flat for a in flat if a < b):
            pair = part.items[earlier], items[later]
            if mentions(sequence(pair), self._ancestors) and intersection(*map(self._first, pair)):
                with suppress(LimitError, TooManyStatesError):
                    if self._languages(*pair).may_overlap("first", "second"):
                        items[later] = self._minus(items[later], part.items[earlier])
        return choice(items)

    def _languages(self, first: Core, second: Core) -> Languages:
        rules = {"first": helper(first), "second": helper(second)}
        rules = reached_from(self._given | rules, rules)
        return Languages(rules, _MOST_STATES, self._budget)

    def _minus(self, part: Core, other: Core) -> Core:
        """Or the part itself, if that cannot be said with the same nodes."""
        if not mentions(part, self._ancestors):
            table = self._languages(part, other).minimal_dfa("first", "second")
            return (expression_of(table) or part) if table else NOTHING
        if isinstance(part, Reference):
            return self._copy(part.name, self._minus(self._given[part.name].body, other))
        if isinstance(part, Alternation):
            return choice(self._minus(item, other) for item in part.items)
        while isinstance(other, Reference):
            other = self._given[other.name].body
        mine, theirs = list(elements(part)), list(elements(other))
        shared = []
        while mine and theirs and mine[0] == theirs[0]:
            shared.append(mine.pop(0))
            theirs.pop(0)
        if (word := self._word(sequence(theirs))) is None:
            return part
        others = (text for rest, text in self._along(sequence(mine), word) if rest != ())
        return sequence([*shared, choice(others)])

    def _word(self, part: Core) -> _Word | None:
        """What each place matches, if it is a short row of characters."""
        if isinstance(part, Literal | CharacterSet):
            return tuple(terminal_sets(part))
        if isinstance(part, Reference):
            return self._word(self._given[part.name].body)
        words = list(map(self._word, part.items)) if isinstance(part, Concatenation) else [None]
        word = sum(filter(None, words), ())
        return None if None in words or len(word) > _LONGEST_WORD else word

    def _along(self, part: Core, word: _Word | None) -> list[tuple[_Word | None, Core]]:
        """Its matches, by what is left of the word after them. `None` if they depart from it."""
        found: dict[_Word | None, list[Core]] = {}
        for rest, text in self._ways(part, word) if word is not None else [(None, part)]:
            self._budget.spend(100)
            found.setdefault(rest, []).extend([] if text == NOTHING else [text])
        return [(rest, choice(texts)) for rest, texts in found.items() if texts]

    def _ways(self, part: Core, word: _Word) -> Iterator[tuple[_Word | None, Core]]:
        if isinstance(part, Reference):
            ways = self._along(self._given[part.name].body, word)
            yield from ((rest, self._copy(part.name, b) if ways[1:] else part) for rest, b in ways)
        elif isinstance(part, Alternation):
            yield from (way for item in part.items for way in self._along(item, word))
        elif isinstance(part, Literal):
            yield from self._along(sequence(map(CharacterSet, terminal_sets(part))), word)
        elif isinstance(part, CharacterSet):
            due = word[0] if word else ()
            for rest, ranges in ((word[1:], due), (None, complement(due))):
                if ranges := intersection(part.ranges, ranges):
                    yield rest, CharacterSet(ranges)
        elif isinstance(part, Repetition):
            more = repeat(part.item, max(part.min - 1, 0), part.max and part.max - 1)
            for rest, text in self._along(part.item, word):
                if rest != word or part.min:
                    yield from ((r, sequence([text, p])) for r, p in self._along(more, rest))
            yield from [] if part.min else [(word, EMPTY)]
        elif part.items:
            for rest, text in self._along(part.items[0], word):
                others = self._along(sequence(part.items[1:]), rest)
                yield from ((left, sequence([text, after])) for left, after in others)
        else:
            yield word, EMPTY

    def _copy(self, key: str, body: Core) -> Core:
        if body == self._given[key].body or key not in self._nodes or body == NOTHING:
            return Reference(key) if body == self._given[key].body else body
        name = helper_key(key, body)
        self.rules[name] = self._given[name] = self._given[key].with_body(body)
        self._first = first_values(self._given)
        self.originals[name] = self.originals.get(key, key)
        for keys in (self._nodes, self._ancestors):
            keys.add(name)
        return Reference(name)


ROOT = helper_key("root")
_OTHER_WAYS = "use Earley, or --to python (to_python), which is as quick"
_PURPOSE = 'lark.Lark(source, parser="lalr")'
_SHARED_BLANKS = (
    "The grammar is ambiguous about the white space at the edges of some rules. Their nodes may "
    "have more or less of it than in abnf-lark's own trees."
)
_MOST_ROUNDS = 12
_MOST_CONFLICTS_SHOWN = 5
"""For each rule."""


def lalr_file(request: Request) -> str:
    """With neither `keep` nor `ast`, as many rules are kept as can be proved."""
    warn_of_doubts(request.linked, spec := request.spec)
    if longest_chain(uses(spec.rules)) > LONGEST_CHAIN:
        raise GrammarError(f"`{spec.name}` has too long a chain of rules to be cut into tokens")
    header = request.header(_PURPOSE, ["--to", "lalr", *["--unsafe"] * request.unsafe])
    header += [only_for(spec), *warn_of_counts(spec.rules, "Lark")]
    try:
        if spec.keep is None and not spec.ast:
            spec = _with_most_nodes(spec, header)
        text = _as_written(spec, header) or _written_anew(spec, header)
    except GrammarError:
        if not request.unsafe:
            raise
        text = _with_conflicts(spec, header)
    return with_header(header, text)


def _with_most_nodes(spec: ParserSpec, header: list[str]) -> ParserSpec:
    left_out: set[str] = set()
    for key in spec.starts:
        rules, wanted = _for_tokens(replace(spec, start=key, other_starts=()))
        most = proof.most_for_lalr(rules, ROOT, wanted)
        left_out.update(set(wanted).difference(most[1] if most else ()))
    if left_out:
        names = dict.fromkeys(rule.name for key, rule in spec.rules.items() if key in left_out)
        header.append(
            f"These rules make no nodes, for want of a proof: {listing([*names], 'and')}."
        )
    return spec.keeping(spec.nodes - left_out)


def _as_written(spec: ParserSpec, header: list[str]) -> str | None:
    """Each round joins the texts in the rules of one conflict, or else writes those anew."""
    given, starts, roles = shaped(spec)
    budget, rules, is_trimmed = allowing(proof.ONE_PROOF), given, False
    joined: set[str] = set()
    anew: set[str] = set()
    with suppress(LimitError):
        for number in range(_MOST_ROUNDS):
            written = lark_rules(rules, starts, roles, _terminals_for(spec))
            verdict = prove(written, starts, budget, finds_all=False)
            if not verdict.conflicts:
                header += [_SHARED_BLANKS] if verdict.shares_blanks or is_trimmed else []
                return lark_source(verdict.rules, starts[0], spec.limits, has_our_root=True).text
            apart, originals = (given, {}) if number else without_overlaps(given, roles.visible)
            if apart != given:
                rules = given = reached_from(apart, starts)
                roles = roles.with_copies(originals)
                continue
            more = _not_yet_in(anew, verdict.conflicts[0].rules, verdict.rules)
            if not more or spec.dialect.reads_objects:
                break
            rules = _with_texts_joined(given, roles, joined | more)
            if more <= joined or rules == _with_texts_joined(given, roles, joined):
                anew |= more
            joined |= more
            if anew:
                rules, is_trimmed = _with_some_anew(rules, starts, roles, anew, budget)
    return None


def _with_texts_joined(rules: CoreRules, roles: Roles, names: set[str]) -> CoreRules:
    """In those rules, neighbours that have no node become one token."""
    ancestors = ancestors_of(rules, roles.visible | recursive(rules))
    result: dict[str, CoreRule] = {}

    def joined(part: Core, rule: CoreRule) -> Core:
        if not mentions(part, ancestors) and isinstance(part, Concatenation) and part.items:
            result.setdefault(key := helper_key("joined", part), Rule(rule.name, part, at=rule.at))
            return Reference(key)
        if isinstance(part, Concatenation):
            runs = groupby(part.items, lambda item: mentions(item, ancestors))
            items = [list(run) if has_node else [sequence(run)] for has_node, run in runs]
            return sequence(joined(item, rule) for item in chain(*items))
        return with_children(part, [joined(item, rule) for item in children(part)])

    for key, rule in rules.items():
        result[key] = rule
        if rule.name in names and mentions(rule.body, ancestors):
            result[key] = rule.with_body(joined(rule.body, rule))
    return result


def _not_yet_in(names: set[str], keys: Iterable[str], rules: CoreRules) -> set[str]:
    """The names of those rules. A terminal, or one that is in `names`, stands for its users."""
    users = inverted(uses(rules))

    def is_new(key: str) -> bool:
        return not form_of(rules[key]) and rules[key].name not in names

    found = reachable(keys, lambda key: () if is_new(key) else users[key])
    return {rules[key].name for key in found if is_new(key)}


def _with_some_anew(
    rules: CoreRules, starts: list[str], roles: Roles, names: set[str], budget: Budget
) -> tuple[CoreRules, bool]:
    """And whether any of them lost white space at its edges."""
    shown = roles.visible.intersection(rules)
    ancestors = ancestors_of(rules, shown | recursive(rules))
    called = shown | {key for key in ancestors if rules[key].name not in names}
    merged = merge_classes({ROOT: helper(choice(map(Reference, starts))), **rules}, called)
    grammar = token_grammar(merged, ROOT, called, proof.MOST_CALLS_INLINED, budget.spend)
    added: dict[str, dict[str, CoreRule]] = {key: {} for key in (ROOT, *rules)}

    def spelt(symbol: GrammarSymbol) -> Core:
        if isinstance(symbol, str) or not children(symbol.text):
            return Reference(symbol) if isinstance(symbol, str) else symbol.text
        rule, key = merged[symbol.owner], helper_key("token", symbol.text)
        if not any(key in own for own in added.values()):
            added[symbol.owner][key] = Rule(rule.name, symbol.text, at=rule.at)
        return Reference(key)

    bodies = {key: rule.body for key, rule in grammar.parts.items() if key in ancestors}
    bodies |= grammar.as_rules(spelt)
    result: dict[str, CoreRule] = {}
    for key, rule in rules.items():
        is_anew = rule.name in names and key in bodies
        result[key] = replace(rule, body=bodies[key], remarks=()) if is_anew else rule
        states = (head for head in bodies if head != key and grammar.owners.get(head) == key)
        result |= {head: helper(bodies[head], rule.name) for head in states} | added[key]
    return reached_from(result, starts), any(rules[key].name in names for key in grammar.trimmed)


def _terminals_for(spec: ParserSpec) -> Terminals:
    return Terminals.FIXED if spec.dialect.reads_objects else Terminals.ALL


def _with_conflicts(spec: ParserSpec, header: list[str]) -> str:
    rules, starts, roles = shaped(spec)
    written: CoreRules = lark_rules(rules, starts, roles, _terminals_for(spec))
    caveat = "This file is not proved exact. A comment marks each conflict that is left to settle."
    try:
        written, conflicts, _ = prove(written, starts, allowing(proof.SEARCH), finds_all=True)
    except LimitError:
        conflicts, caveat = [], "This file is not proved exact: the analysis exceeded its budget."
    notes = defaultdict[str, dict[str, None]](dict)
    for conflict in conflicts:
        if len(own := notes[conflict.rules[0]]) < _MOST_CONFLICTS_SHOWN:
            own[f" CONFLICT: {_cause(spec, written, conflict)}."] = None
    marked = {k: replace(r, comments=(*r.comments, *notes[k])) for k, r in written.items()}
    header.append(caveat)
    warn(f"the file for `{spec.name}` is not proved exact; its comments mark the conflicts")
    return lark_source(marked, starts[0], spec.limits, has_our_root=True).text


def _written_anew(spec: ParserSpec, header: list[str]) -> str:
    written: dict[str, CoreRule] = {}
    entries = {}
    for key in spec.starts:  # Each has rules of its own, as its tokens depend on what follows.
        rules, root = _token_rules(replace(spec, start=key, other_starts=()), header)

        def own(part: Core, start: str = key) -> Core:
            return Reference(helper_key(start, part.name)) if isinstance(part, Reference) else part

        written |= {helper_key(key, name): rule for name, rule in rewrite_rules(rules, own).items()}
        entries[helper_key(key, root)] = safe_name(spec.rules[key].name)
    start, entries = next(iter(entries)), entries if spec.other_starts else {}
    return lark_source(written, start, spec.limits, has_our_root=True, entries=entries).text


def _for_tokens(spec: ParserSpec) -> tuple[CoreRules, list[str]]:
    """And those of them that have to stay rules."""
    shown = spec.visible if spec.ast else spec.nodes
    wanted = [key for key in reachable([spec.start], uses(spec.rules).__getitem__) if key in shown]
    rules = rooted(spec, written_objects(object_names(spec.rules))).merged(wanted)
    return rules, [key for key in wanted if key in rules]


def _token_rules(spec: ParserSpec, header: list[str]) -> tuple[CoreRules, str]:
    """And the key of their root."""
    key, (given, wanted) = spec.start, _for_tokens(spec)
    rules, originals = without_empty_iterations(given, wanted)
    kept = {*wanted, *(copy for copy, original in originals.items() if original in wanted)}
    rules, narrowed = without_overlaps(lower(rules, ROOT).rules, kept)
    kept.update(narrowed)
    rules = reached_from(with_copies_apart(reached_from(rules, [ROOT]), kept), [ROOT])
    kept.intersection_update(rules)
    proved = safe_for_re(_proved(spec, rules, kept, given, wanted))
    for token in proved.unsure:
        cause = f"`re` could take more than quadratic time on `{rules[token.owner].name}`"
        raise GrammarError(f"`{spec.name}` has no safe LALR export: {cause}; {_OTHER_WAYS}")
    header += [_SHARED_BLANKS] if proved.grammar.trimmed and _SHARED_BLANKS not in header else []
    written, root = token_rules(proved, rules, kept), ROOT
    if key in spec.nodes:  # The start rule makes the root itself.
        written[ROOT] = replace(written[ROOT], origin=Origin.HELPER)
        root = key if written[ROOT].body == Reference(key) else ROOT
    return reached_from(_in_shape(spec, written, {ROOT, *kept}), [root]), root


def _in_shape(spec: ParserSpec, rules: CoreRules, kept: Collection[str]) -> CoreRules:
    omitted, collapsed = (
        {spec.rules[key].name for key in keys if key in spec.rules}
        for keys in (spec.omitted, spec.collapsed)
    )
    result, silent, tokens = dict(rules), [], []
    for key in filter(kept.__contains__, rules):
        if (rule := rules[key]).notes.is_token:
            tokens.append(key)
        elif rule.name in omitted:
            silent.append(key)
            result[key] = replace(rule, origin=Origin.HELPER)
        elif rule.origin is not Origin.HELPER:
            silent += [key] if safe_name(rule.node_name) in spec.branches else []
            result[key] = replace(for_lark(rule), is_collapsed=rule.name in collapsed)
    return without_text_in(result, silent, tokens)


def _proved(
    spec: ParserSpec, rules: CoreRules, kept: set[str], given: CoreRules, wanted: list[str]
) -> Proved:
    at = spec.rules[spec.start].at
    try:
        return proof.for_lalr(rules, ROOT, kept)
    except LimitError:
        cause = "the analysis exceeded its budget"
    except ConflictError as conflict:
        cause, at = _cause(spec, rules, conflict), rules[conflict.rules[0]].at
    advice = f"--unsafe (unsafe=True) gives the file with its conflicts marked. Or {_OTHER_WAYS}"
    most = proof.most_for_lalr(given, ROOT, wanted, proof.ONE_PROOF) if not spec.ast else None
    if most and most[1]:
        keep = ",".join(dict.fromkeys(given[key].name for key in most[1]))
        advice = f"it works with --keep {keep} (keep=), and {advice}"
    raise GrammarError(f"`{spec.name}` has no exact LALR export: {cause}; {advice}", at)


def _cause(spec: ParserSpec, rules: CoreRules, conflict: ConflictError) -> str:
    names = list(dict.fromkeys(f"`{rules[key].name}`" for key in conflict.rules))
    which = f"between {listing(names, 'and')}" if names[1:] else f"how {names[0]} goes on"
    text = _valid_start(spec, conflict.before + conflict.text)
    place = min(len(conflict.before), len(text)) + 1
    return (
        f"on an input that begins {quoted(text, 120)}, it cannot tell {which} at character {place}"
    )


def rooted(spec: ParserSpec, alphabet: Alphabet) -> CoreGrammar:
    """The core rules below a root that no rule calls."""
    root = replace(spec.rules[spec.start], body=Reference(spec.start), comments=(), remarks=())
    return lower({ROOT: root, **spec.rules}, ROOT, alphabet=alphabet)


def _valid_start(spec: ParserSpec, text: str) -> str:
    """LALR merges what can follow a rule in all its places, so its example may go too far."""
    try:
        if not spec.dialect.reads_objects:
            Recognizer(spec).matching(text, None)
    except ParseError as error:
        return text[: error.pos]
    return text
