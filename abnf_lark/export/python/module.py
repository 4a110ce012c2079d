"""Writes the module: the runtime, a constant for each pattern and a function for each rule."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import starmap
from pathlib import Path
from typing import NamedTuple, assert_never

from abnf_lark.engine.make_spec import warn_of_doubts
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError
from abnf_lark.export.python.stretches import Stretches, guard_of
from abnf_lark.export.request import Request
from abnf_lark.model.algebra import EMPTY, NOTHING, choice
from abnf_lark.model.analysis import (
    can_derive_itself,
    keys_with,
    left_recursive_groups,
    parts_of,
    terminals_of,
    uses,
    written_size,
)
from abnf_lark.model.characters import END_OF_TEXT
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Expression,
    Literal,
    Permutation,
    Prose,
    Reference,
    Repetition,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.graph import components, cycle_breakers
from abnf_lark.model.rules import CoreRules, Definition
from abnf_lark.model.traversal import rewrite
from abnf_lark.notation.names import Names, described, safe_name
from abnf_lark.notation.printer import print_definition
from abnf_lark.text import printable

_WIDTH = 88
_MOST_UNFOLDED = 2_000
"""A rule with more elements, written out, is shared if it is used in several places."""
_PATTERN_TOKEN = re.compile(r"\\.|.")
_PARSE = '''
def parse(
    text: str | bytes,
    start: str | None = None,
    node: Callable[[str, list[Any]], Any] = Node,
) -> Any:
    """The tree of the whole text, or else a `ParseError`. Octets are read as Latin-1.

    Another `node` is called as `node(data, children)`, from the leaves up.
    """
    return _parse(text, start, node, _STARTS, _BRANCHES, _BOUNDS)
'''


def python_file(request: Request) -> str:
    warn_of_doubts(request.linked, spec := request.spec)
    rules = spec.lowered().merged(spec.visible)
    _refuse_what_it_cannot_do(spec, rules)
    notes = request.header("Python 3.10 or later", ["--to", "python"])
    header = [f"# {line}" for note in notes for line in _wrapped(note)]
    runtime = _source_of("runtime.py", "import re\n")
    if left_recursive_groups(rules):
        runtime += "\n\n" + _source_of("left_recursion.py", "_Table = ")
    writer = _Writer(spec, rules, runtime)
    blocks = [runtime, *writer.blocks(), _PARSE]
    docstring = f'"""A parser for {", ".join(rules[key].name for key in spec.starts)}."""'
    # The header has users' text. In the first two lines, a comment could name the file's encoding.
    opening = [docstring if len(docstring) <= _WIDTH else '"""A parser."""', "", *header]
    return (
        "\n".join(opening)
        + "\n\n"
        + "\n\n\n".join(block.strip("\n") for block in blocks if block)
        + "\n"
    )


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
    return textwrap.wrap(printable(text), _WIDTH - 2, break_on_hyphens=False)


class _Call(NamedTuple):
    head: str
    arguments: "Sequence[_Call | str]"
    tail: str = ")"

    def __str__(self) -> str:
        return f"{self.head}{', '.join(map(str, self.arguments))}{self.tail}"

    def lines(self, indent: str = "") -> str:
        """On one line, or else with a line for each argument."""
        if len(line := f"{indent}{self}") < _WIDTH and "\n" not in line:
            return line
        inner = f"{indent}    "
        lines = (
            each.lines(inner) if isinstance(each, _Call) else textwrap.indent(each, inner)
            for each in self.arguments
        )
        return "\n".join([indent + self.head, *(f"{each}," for each in lines), indent + self.tail])


def _raw(source: str) -> str:
    """A pattern as raw strings, each short enough for a line."""
    lines = [""]
    for token in _PATTERN_TOKEN.findall(source.replace('"', r"\x22")):
        lines += [""] if len(lines[-1]) > _WIDTH - 14 else []
        lines[-1] += token
    return "\n".join(f'r"{line}"' for line in lines)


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
        self._stretches = Stretches(rules, spec.visible, self._following)
        self._shared = _shared_rules(rules, spec.starts)
        self._pool = Names()
        for name in set(re.findall(r"\b_\w+", runtime + _PARSE)):
            self._pool.claim(name)
        groups = left_recursive_groups(rules)
        self._cycles = {self._pool.numbered("_CYCLE"): group for group in groups}
        self._constants: dict[tuple[str, str], str] = {}
        """The name of each, by the class that it has, if any, and its pattern."""
        self._definitions = [f"{name}: list[_Rule] = []" for name in self._cycles]
        self._names: dict[str, str] = {}
        self._needed: list[str] = []
        self._key = ""
        """The rule that is being written."""

    def blocks(self) -> list[str]:
        starts, roots = [], []
        for key in self._spec.starts:
            # Only the root has a node, if the start rule is not kept.
            data = "" if key in self._spec.visible else f'"{self._spec.data_names[key]}"'
            head = f'"{safe_name(self._rules[key].name)}": _Rule({data})('
            starts.append(_Call(head, [f"lambda: {self._name_of(key)}"]))
        written = {key: self._rule(key) for key in self._needed}
        roots.append(_Call("_STARTS = {", starts, "}").lines())
        branches = [f'"{data}"' for data in sorted(self._spec.branches)]
        roots.append(_Call("_BRANCHES: list[str] = [", branches, "]").lines())
        spans = (span for ranges in terminals_of(self._rules) for span in ranges)
        bounds = {min(end, END_OF_TEXT) for low, high in spans for end in (low, high + 1)}
        numbers = textwrap.wrap(" ".join(f"{each}," for each in sorted(bounds)), _WIDTH - 4)
        roots += ["_BOUNDS = (", *(f"    {line}" for line in numbers), ")  # fmt: skip"]
        functions = [written[key] for key in self._rules if key in written]
        return ["\n".join(self._definitions), *functions, "\n".join(roots)]

    def _name_of(self, key: str) -> str:
        if key not in self._names:
            self._names[key] = self._pool.claim(f"_{safe_name(self._rules[key].name)}")
            self._needed.append(key)
        return self._names[key]

    def _rule(self, key: str) -> str:
        self._key = key
        body, after = self._rules[key].body, self._following.of_rule[key]
        source = self._stretches.pattern(body, after)
        value = self._part(body, after) if source is None else _Call("_Pattern(", [_raw(source)])
        if isinstance(value, str):
            returned = f"    return {value}"
        else:
            returned = value._replace(head=f"return {value.head}").lines("    ")
        comment = self._comment(self._rules[key].name, self._spec.rules[key].body)
        head = f"def {self._names[key]}() -> _Part:"
        return f"{comment}{self._decorator(key).lines()}\n{head}\n{returned}"

    def _decorator(self, key: str) -> _Call:
        data = [f'"{self._spec.data_names[key]}"'] if key in self._spec.visible else []
        if key not in self._shared:
            return _Call("@_Rule(", data)
        name, after = self._rules[key].name, self._following.of_rule[key]
        first = self._following.before(self._rules[key].body, after).possible
        guards = [
            f"first={self._constant('', guard_of(Ahead(first, first)), f'first-{name}')}",
            f"after={self._constant('', guard_of(after), f'after-{name}')}",
        ]
        for cycle in (cycle for cycle, group in self._cycles.items() if key in group):
            outside = guard_of(self._following.outside(key, self._cycles[cycle]))
            guards.append(f"outside={self._constant('', outside, f'outside-{name}')}")
            return _Call("@_Growing(", [cycle, *(data or ['""']), *guards])
        return _Call("@_Shared(", [*data, *guards])

    def _part(self, part: Core, after: Ahead) -> _Call | str:
        """One that no single pattern reads."""
        match part:
            case Concatenation():
                return _Call("_Sequence(", [*starmap(self._item, self._stretches.cut(part, after))])
            case Alternation():
                options = self._stretches.options(part, after)
                return _Call("_Choice(", [*starmap(self._item, options)])
            case Repetition(item, least, most):
                (follow,) = self._following.of_children(part, after)
                inner = self._item(item, follow, self._stretches.pattern(item, follow))
                if (least, most) == (0, 1):
                    return _Call("_option(", [inner])
                return _Call("_Repeat(", [str(least), str(most), inner])
            case Reference(key):
                return self._name_of(key)
            case Literal() | CharacterSet() | Permutation():
                raise GrammarError(f"`{self._rules[self._key].name}` is too long for a pattern")
        assert_never(part)

    def _item(self, part: Core, after: Ahead, source: str | None) -> _Call | str:
        if source is None:
            return self._part(part, after)
        name = described(part, self._rules) or self._rules[self._key].name
        return self._constant("_Pattern", source, name, part)

    def _constant(self, kind: str, source: str, name: str, part: Core | None = None) -> str:
        if (kind, source) not in self._constants:
            name = self._constants[kind, source] = self._pool.claim(f"_{safe_name(name).upper()}")
            is_plain = part is None or isinstance(part, Literal | CharacterSet)
            comment = "" if part is None or is_plain else self._comment("", part)
            line = _Call(f"{name} = {kind}(", [_raw(source)]).lines()
            if not kind:  # Brackets only join its strings, so they make no tuple.
                line = line.replace(",\n)", "\n)") if "\n" in line else f"{name} = {_raw(source)}"
            self._definitions.append(comment + line)
        return self._constants[kind, source]

    def _comment(self, name: str, part: Expression) -> str:
        """In ABNF. A name alone stands for its rule."""
        rules = self._spec.rules
        if not name and isinstance(part, Reference):
            name, part = rules[part.name].name, rules[part.name].body

        def as_written(each: Expression) -> Expression:
            if each in (EMPTY, NOTHING):
                return Literal(()) if each == EMPTY else Prose("nothing")
            if isinstance(each, CharacterSet) and each.words:
                return choice(Literal((), spelling=word.text) for word in each.words)
            return Reference(rules[each.name].name) if isinstance(each, Reference) else each

        definition = Definition(name, rewrite(part, as_written))
        lines = print_definition(definition, self._spec.dialect)
        lines[0] = lines[0] if name else lines[0].removeprefix(" = ")
        return "".join(f"# {printable(line)}\n" for line in lines)
