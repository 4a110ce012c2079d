"""Writes the module: the runtime, a constant for each fragment and a function for each rule."""

import re
import textwrap
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import replace
from functools import cache
from itertools import starmap
from pathlib import Path
from typing import NamedTuple, assert_never

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.engine.spec import ParserSpec, warn_of_doubts
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.export.fragments import FragmentProver, guard_of
from abnf_lark.export.python.classes import (
    WIDTH,
    Call,
    Classes,
    abnf_lines,
    class_blocks,
    comment,
    raw_strings,
    set_of,
    term_strings,
)
from abnf_lark.export.request import Request
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import (
    can_derive_itself,
    keys_with,
    left_recursive_groups,
    parts_of,
    rules_of,
    uses,
    written_size,
)
from abnf_lark.model.characters import words_for
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Literal,
    Permutation,
    Reference,
    Repetition,
    choice,
    sequence,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.graph import components, cycle_breakers
from abnf_lark.model.rules import CoreRules
from abnf_lark.notation.lark import Names, described, safe_name
from abnf_lark.notation.regex import rule_patterns
from abnf_lark.text.display import printable

_LONGEST_PATTERN = 6_000


class Fragment(NamedTuple):
    part: Core
    after: Ahead
    source: str | None


class FragmentCutter:
    def __init__(self, rules: CoreRules, visible: Container[str], following: Following) -> None:
        self._following = following
        self._fragments = fragments = FragmentProver(rules, visible, following)
        self._rules, self._rewriter = fragments.rules, fragments.rewriter
        self.pattern, self._source = cache(self._pattern), cache(self._write)

    def _pattern(self, part: Core, after: Ahead) -> str | None:
        """One that gives the part's longest match, if no other can be a part of the tree."""
        if not self._fragments.is_regular(part):
            return None
        if (source := self._whole(part, after)) is not None:
            return source
        if isinstance(part, Reference):
            return self.pattern(self._rules[part.name].body, after)
        if isinstance(part, Concatenation) and len(fragments := self.cut(part, after)) == 1:
            return fragments[0].source
        return None

    def cut(self, part: Concatenation[Core], after: Ahead) -> list[Fragment]:
        """Its items, with those that have patterns joined."""
        items, follows = part.items, self._following.of_children(part, after)
        fragments: list[Fragment] = []
        start = 0
        while start < len(items):
            end, source = start + 1, self.pattern(items[start], follows[start])
            # An item with several ends may have one, together with the next few.
            for stop in range(start + 2, len(items) + 1) if source is None else ():
                if not self._fragments.is_regular(run := sequence(items[start:stop])):
                    break
                if (source := self._whole(run, follows[stop - 1])) is not None:
                    end = stop
                    break
            fragment = sequence(items[start:end])
            if source is not None and fragments and (earlier := fragments[-1].source) is not None:
                fragment, source = sequence([fragments.pop().part, fragment]), earlier + source
            fragments.append(Fragment(fragment, follows[end - 1], source))
            start = end
        return fragments

    def options(self, part: Alternation[Core], after: Ahead) -> list[Fragment]:
        """Its alternatives, with neighbours joined where one pattern reads them."""
        fragments: list[Fragment] = []
        for item in part.items:
            fragment = Fragment(item, after, self.pattern(item, after))
            if fragment.source is not None and fragments and fragments[-1].source is not None:
                both = choice([fragments[-1].part, item])
                if (source := self._whole(both, after)) is not None:
                    fragment = fragments.pop()._replace(part=both, source=source)
            fragments.append(fragment)
        return fragments

    def _whole(self, part: Core, after: Ahead) -> str | None:
        if (ending := self._fragments.ending(part, after)) is None:
            return None
        return None if (source := self._source(part)) is None else source + ending

    def _write(self, part: Core) -> str | None:
        """In a form that `re` reads in linear time, and that can stand in a row with others."""
        if (safe := self._rewriter.within(part, Growth.LINEAR)) is None:
            return None
        rules = rules_of(Concatenation((safe,)), self._rewriter.rules)
        try:
            source = rule_patterns(rules, Limits())[""]
        except (GrammarError, LimitError):
            return None
        return source if len(source) <= _LONGEST_PATTERN else None


_MOST_UNFOLDED = 2_000
"""A rule with more elements, written out, is shared if it is used in several places."""


def python_file(request: Request) -> str:
    warn_of_doubts(request.linked, spec := request.spec)
    rules = spec.lowered().merged(spec.visible)
    _refuse_what_it_cannot_do(spec, rules)
    options = ["--to", "python", *(["--typed"] if request.typed else [])]
    options += ["--encoding", "utf-8"] if request.encoding else []
    notes = request.header("Python 3.10 or later", options)
    header = [f"# {line}" for note in notes for line in _wrapped(note)]
    imports, limits, runtime = re.split(
        r"(?s)(MAX_DEPTH = .*?)(?=class ParseError)", _source_of("runtime.py", "from __f")
    )
    if left_recursive_groups(rules):
        runtime += "\n\n" + _source_of("left_recursion.py", "_Table = ")
    nodes = _source_of("typed_nodes.py" if request.typed else "plain_nodes.py", "class Node")
    data_names = spec.data_names
    if request.typed:
        imports = _typed_imports(imports)
        classes = _classes(request, set(re.findall(r"\w+", imports)))
        data_names = {key: classes.attributes.get(data, data) for key, data in data_names.items()}
        nodes = "\n\n\n".join(filter(None, [nodes.strip(), *class_blocks(classes, spec)]))
        imports = imports if "builtins." in nodes else imports.replace("import builtins\n", "")
    writer = _Writer(replace(spec, data_names=data_names), rules, runtime + nodes)
    blocks = [imports + limits, nodes, runtime, *writer.blocks(request)]
    docstring = f'"""A parser for {", ".join(rules[key].name for key in spec.starts)}."""'
    # The header has users' text. In the first two lines, a comment could name the file's encoding.
    opening = [docstring if len(docstring) <= WIDTH else '"""A parser."""', "", *header]
    return "\n".join(opening) + "\n\n" + "\n\n\n".join(b.strip("\n") for b in blocks if b) + "\n"


def _typed_imports(plain: str) -> str:
    lines = plain.replace("import re\n", "import builtins\nimport re\n").rstrip() + ", cast\n\n"
    more = "Mapping, Sequence\nfrom dataclasses import dataclass, fields\n"
    return lines.replace("Mapping\n", more)


def _classes(request: Request, taken: set[str]) -> Classes:
    """White space between tokens would hide that a rule is a plain choice, unless it is kept."""
    spec, plain = request.spec, request.spec_with(has_between=False)
    kinds = [{each.data_names[key] for key in each.nodes} for each in (spec, plain)]
    return Classes(plain if kinds[0] <= kinds[1] else spec, {*taken, "Node", "ParseError"})


def _refuse_what_it_cannot_do(spec: ParserSpec, rules: CoreRules) -> None:
    def refuse(cause: str, key: str) -> None:
        message = f"`{spec.name}` has no Python export: {cause}. Grammar.parser can read it"
        raise GrammarError(message, spec.rules[key].at)

    if spec.dialect.reads_objects:
        refuse("its input is objects, not text", spec.start)
    if spec.folds:
        refuse("its lines may be folded", spec.start)
    for key in keys_with(rules, Counted):
        refuse(f"`{rules[key].name}` has a counted field", key)
    for key in sorted(can_derive_itself(rules)):
        refuse(f"`{rules[key].name}` can hold itself with no text around it", key)


def _source_of(name: str, first_line: str) -> str:
    text = (Path(__file__).parent / name).read_text(encoding="utf-8")
    return text[text.index(first_line) :]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH - 2, break_on_hyphens=False)


def _shared_rules(rules: CoreRules, starts: Iterable[str]) -> set[str]:
    """Those that the parser does not unfold where they are used: it would never end, or explode."""
    graph = uses(rules)
    shared = {key for start in starts for key in cycle_breakers(graph, start)}
    shared.update(*left_recursive_groups(rules))
    calls = Counter(part.name for part in parts_of(rules) if isinstance(part, Reference))
    sizes = dict.fromkeys(shared, 1)
    for (key,) in components({k: [u for u in graph[k] if u not in shared] for k in graph}):
        size = written_size(rules[key].body, sizes)
        if size > _MOST_UNFOLDED and calls[key] > 1:
            shared.add(key)
        sizes[key] = 1 if key in shared else size
    return shared


class _Writer:
    def __init__(self, spec: ParserSpec, rules: CoreRules, runtime: str) -> None:
        self._spec, self._rules = spec, rules
        self._following = Following(rules)
        self._cutter = FragmentCutter(rules, spec.visible, self._following)
        self._shared = _shared_rules(rules, spec.starts)
        self._pool = Names()
        for name in set(re.findall(r"\b_\w+", runtime + " _GRAMMAR _make")):
            self._pool.claim(name)
        groups = left_recursive_groups(rules)
        self._cycles = {self._pool.numbered("_CYCLE"): group for group in groups}
        self._constants: dict[tuple[str, str], str] = {}
        """The name of each, by the class that it has, if any, and its pattern."""
        self._definitions = [f"{name}: list[_Rule] = []" for name in self._cycles]
        self._names: dict[str, str] = {}
        self._named: dict[str, str] = {}
        """The values of each term that is a name."""
        self._needed: list[str] = []
        self._key = ""
        """The rule that is being written."""

    def blocks(self, request: Request) -> list[str]:
        spec, starts = self._spec, []
        for key in spec.starts:
            # Only the root has a node, if the start rule is not kept.
            data = "" if key in spec.nodes else f'"{spec.data_names[key]}"'
            head = f'"{safe_name(self._rules[key].name)}": _Rule({data})('
            starts.append(Call(head, [f"lambda: {self._name_of(key)}"]))
        written = {key: self._rule(key) for key in self._needed}
        collapsed = () if request.typed else {spec.data_names[key] for key in spec.collapsed}
        named = [f'"{name}": {term_strings(values)}' for name, values in self._named.items()]
        settings = {
            "starts": Call("{", starts, "}"),
            "branches": set_of(spec.branches),
            "collapsed": set_of(collapsed),
            "named": Call("{", named, "}"),
            "is_utf8": str(bool(request.encoding)),
        }
        arguments = [
            f"{name}={value}" if isinstance(value, str) else value._replace(head=f"{name}={{")
            for name, value in settings.items()
        ]
        functions = [written[key] for key in self._rules if key in written]
        grammar = Call("_GRAMMAR = _Grammar(", arguments).lines()
        return ["\n".join(self._definitions), *functions, grammar]

    def _pattern(self, head: str, source: str, part: Core) -> Call:
        rules = rules_of(part, self._rules)
        terminals = (each for each in parts_of(rules) if isinstance(each, Literal | CharacterSet))
        terms = {word.text: word for terminal in terminals for word in words_for(terminal)}
        for name, word in terms.items():
            if name == "CRLF" and not word.values:
                self._named[name] = "%x0D.0A"
            elif name[0].isalpha():
                self._named[name] = " ".join(f"%x{a:02X}-{b:02X}" for a, b in word.values)
        return Call(head, [raw_strings(source), term_strings(" ".join(terms))])

    def _name_of(self, key: str) -> str:
        if key not in self._names:
            self._names[key] = self._pool.claim(f"_{safe_name(self._rules[key].name)}")
            self._needed.append(key)
        return self._names[key]

    def _rule(self, key: str) -> str:
        self._key = key
        body, after = self._rules[key].body, self._following.of_rule[key]
        source = self._cutter.pattern(body, after)
        value = (
            self._part(body, after) if source is None else self._pattern("_Pattern(", source, body)
        )
        if isinstance(value, str):
            returned = f"    return {value}"
        else:
            returned = value._replace(head=f"return {value.head}").lines("    ")
        above = comment(abnf_lines(self._rules[key].name, self._spec.rules[key].body, self._spec))
        head = f"def {self._names[key]}() -> _Part:"
        return f"{above}{self._decorator(key).lines()}\n{head}\n{returned}"

    def _decorator(self, key: str) -> Call:
        spec, data = self._spec, []
        if key in spec.nodes:
            data = [f'"{spec.data_names[key]}"']
        elif key in spec.tokens or (key in spec.omitted and spec.ast):
            data = ["_TOKEN" if key in spec.tokens else "_OMITTED"]
        if key not in self._shared:
            return Call("@_Rule(", data)
        name, after = self._rules[key].name, self._following.of_rule[key]
        first = self._following.before(self._rules[key].body, after).possible
        guards = [
            f"first={self._constant('', guard_of(Ahead(first, first)), f'first-{name}')}",
            f"after={self._constant('', guard_of(after), f'after-{name}')}",
        ]
        for cycle in (cycle for cycle, group in self._cycles.items() if key in group):
            outside = guard_of(self._following.outside(key, self._cycles[cycle]))
            guards.append(f"outside={self._constant('', outside, f'outside-{name}')}")
            return Call("@_Growing(", [cycle, *(data or ['""']), *guards])
        return Call("@_Shared(", [*data, *guards])

    def _part(self, part: Core, after: Ahead) -> Call | str:
        """One that no single pattern reads."""
        match part:
            case Concatenation():
                return Call("_Sequence(", [*starmap(self._item, self._cutter.cut(part, after))])
            case Alternation():
                options = self._cutter.options(part, after)
                return Call("_Choice(", [*starmap(self._item, options)])
            case Repetition(item, least, most):
                (follow,) = self._following.of_children(part, after)
                inner = self._item(item, follow, self._cutter.pattern(item, follow))
                if (least, most) == (0, 1):
                    return Call("_option(", [inner])
                return Call("_Repeat(", [str(least), str(most), inner])
            case Reference(key):
                return self._name_of(key)
            case Literal() | CharacterSet() | Permutation():
                raise GrammarError(f"`{self._rules[self._key].name}` is too long for a pattern")
        assert_never(part)

    def _item(self, part: Core, after: Ahead, source: str | None) -> Call | str:
        if source is None:
            return self._part(part, after)
        name = described(part, self._rules) or self._rules[self._key].name
        return self._constant("_Pattern", source, name, part)

    def _constant(self, kind: str, source: str, name: str, part: Core | None = None) -> str:
        if (kind, source) not in self._constants:
            name = self._constants[kind, source] = self._pool.claim(f"_{safe_name(name).upper()}")
            is_plain = part is None or isinstance(part, Literal | CharacterSet)
            above = [] if part is None or is_plain else abnf_lines("", part, self._spec)
            if part is not None:
                line = self._pattern(f"{name} = {kind}(", source, part).lines()
            else:  # Brackets only join its strings, so they make no tuple.
                line = Call(f"{name} = (", [raw_strings(source)]).lines()
                line = (
                    line.replace(",\n)", "\n)")
                    if "\n" in line
                    else f"{name} = {raw_strings(source)}"
                )
            self._definitions.append(comment(above) + line)
        return self._constants[kind, source]
