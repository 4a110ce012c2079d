"""Writes the module: the runtime, a constant for each pattern and a function for each rule."""

import re
import textwrap
from pathlib import Path
from typing import assert_never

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
    mentions,
    recursive,
    terminals_of,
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
from abnf_lark.model.rules import CoreRules, Definition
from abnf_lark.model.traversal import alternatives, rewrite
from abnf_lark.notation.names import Names, described, safe_name
from abnf_lark.notation.printer import print_definition
from abnf_lark.text import printable

_WIDTH = 88
_MOST_FIRST = 24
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
    opening = "\n".join([*header, docstring if len(docstring) <= _WIDTH else '"""A parser."""'])
    return f"{opening}\n\n" + "\n\n\n".join(block.strip("\n") for block in blocks if block) + "\n"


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


def _call(head: str, arguments: list[str], tail: str = ")", indent: str = "") -> str:
    """On one line, or else with a line for each argument."""
    if len(line := f"{indent}{head}{', '.join(arguments)}{tail}") <= _WIDTH:
        return line
    lines = (textwrap.indent(f"{argument},", f"{indent}    ") for argument in arguments)
    return "\n".join([indent + head, *lines, indent + tail])


def _raw(source: str) -> str:
    """A pattern as raw strings, each short enough for a line."""
    lines = [""]
    for token in _PATTERN_TOKEN.findall(source.replace('"', r"\x22")):
        lines += [""] if len(lines[-1]) > _WIDTH - 14 else []
        lines[-1] += token
    return "\n".join(f'r"{line}"' for line in lines)


class _Writer:
    def __init__(self, spec: ParserSpec, rules: CoreRules, runtime: str) -> None:
        self._spec, self._rules = spec, rules
        self._following = Following(rules)
        self._stretches = Stretches(rules, spec.visible, self._following)
        self._recursive = recursive(rules)
        self._pool = Names()
        for name in set(re.findall(r"\b_\w+", runtime + _PARSE)):
            self._pool.claim(name)
        groups = left_recursive_groups(rules)
        self._cycles = {self._pool.numbered("_CYCLE"): group for group in groups}
        self._constants: dict[tuple[str, str], str] = {}
        """The name of each, by the function that makes it and its pattern."""
        self._definitions = [f"{name} = _Cycle()" for name in self._cycles]
        self._names: dict[str, str] = {}
        self._needed: list[str] = []
        self._helpers: list[str] = []
        self._key = ""
        """The rule that is being written."""

    def blocks(self) -> list[str]:
        starts, roots = [], []
        for key in self._spec.starts:
            name, data = self._name_of(key), self._spec.data_names[key]
            if key not in self._spec.visible:  # Only the root has a node.
                name = f'_rule("{data}")({name})'
            starts.append(f'"{safe_name(self._rules[key].name)}": {name}')
        written = {key: self._rule(key) for key in self._needed}
        roots.append(_call("_STARTS = {", starts, "}"))
        branches = [f'"{data}"' for data in sorted(self._spec.branches)]
        roots.append(_call("_BRANCHES: list[str] = [", branches, "]"))
        spans = (span for ranges in terminals_of(self._rules) for span in ranges)
        bounds = {min(end, END_OF_TEXT) for low, high in spans for end in (low, high + 1)}
        numbers = textwrap.wrap(" ".join(f"{each}," for each in sorted(bounds)), _WIDTH - 4)
        roots += ["_BOUNDS = (", *(f"    {line}" for line in numbers), ")  # fmt: skip"]
        functions = [block for key in self._rules for block in written.get(key, ())]
        return ["\n".join(self._definitions), *functions, "\n".join(roots)]

    def _name_of(self, key: str) -> str:
        if key not in self._names:
            self._names[key] = self._pool.claim(f"_{safe_name(self._rules[key].name)}")
            self._needed.append(key)
        return self._names[key]

    def _rule(self, key: str) -> list[str]:
        """Its function, and then those of its groups."""
        self._key, self._helpers = key, []
        body, after = self._rules[key].body, self._following.of_rule[key]
        data = [f'"{self._spec.data_names[key]}"'] if key in self._spec.visible else []
        comment = self._comment(self._rules[key].name, self._spec.rules[key].body)
        if (source := self._stretches.pattern(body, after)) is not None:
            lines = textwrap.indent(raw := _raw(source), " " * 8)
            value = raw if len(raw) < _WIDTH - 11 and "\n" not in raw else f"(\n{lines}\n    )"
            head = f"@_leaf({''.join(data)})\ndef {self._names[key]}() -> str:"
            return [f"{comment}{head}\n    return {value}"]
        has_rivals = len(alternatives(body)) > 1 or key in self._recursive
        pruning = [f"after={self._guard(after)}"] if has_rivals else []
        decorator = _call("@_rule(", [*data, *pruning]) + "\n"
        for cycle in (name for name, group in self._cycles.items() if key in group):
            guard = self._guard(self._following.outside(key, self._cycles[cycle]))
            decorator = _call(f"@{cycle}.rule(", [*(data or ['""']), guard]) + "\n"
        function = self._function(self._names[key], body, after, in_loop=False)
        return [comment + decorator + function, *self._helpers]

    def _function(self, name: str, part: Core, after: Ahead, *, in_loop: bool) -> str:
        follows = self._following.of_children(part, after)
        match part:
            case Concatenation():
                pieces = self._stretches.cut(part, after)
                method, arguments = "p.sequence", [self._item(*each, in_loop) for each in pieces]
            case Alternation():
                method, arguments = "p.choice", []
                for item, _, source in self._stretches.options(part, after):
                    called = self._item(item, after, source, in_loop)
                    arguments.append(f"({called}, {self._first(item, after)})")
            case Repetition(item, least, most):
                source = self._stretches.pattern(item, follows[0])
                arguments = [self._item(item, follows[0], source, in_loop or most != 1)]
                arguments.append(self._guard(after))
                if most != 1 and source is None and self._stretches.has_one_end(part, after):
                    arguments.append("has_one_end=True")
                method = "p.option" if (least, most) == (0, 1) else "p.repeat"
                arguments[:0] = [] if method == "p.option" else [str(least), str(most)]
            case Reference(key):
                method, arguments = self._name_of(key), []
            case Literal() | CharacterSet() | Permutation():
                raise GrammarError(f"`{self._rules[self._key].name}` is too long for a pattern")
            case _:
                assert_never(part)
        given = ["pos"] if method.startswith("p.") else ["p", "pos"]
        body = _call(f"return {method}(", [*given, *arguments], indent="    ")
        return _call(f"def {name}(", ["p: _Parser", "pos: int"], ") -> _Ends:") + f"\n{body}"

    def _item(self, part: Core, after: Ahead, source: str | None, in_loop: bool) -> str:
        """The name of the rule, the pattern or the helper that reads it."""
        if source is not None:
            name = described(part, self._rules) or self._rules[self._key].name
            return self._constant("_pattern", source, name, part)
        if isinstance(part, Reference):
            return self._name_of(part.name)
        name, index = self._pool.numbered(self._names[self._key]), len(self._helpers)
        self._helpers.append("")
        # A loop in a loop is remembered, but not while the ends of a cycle still grow.
        grows = any(self._key in group and mentions(part, group) for group in self._cycles.values())
        is_loop = isinstance(part, Repetition) and part.max != 1
        decorator = "@_rule()\n" if in_loop and is_loop and not grows else ""
        function = self._function(name, part, after, in_loop=in_loop)
        self._helpers[index] = self._comment("", part) + decorator + function
        return name

    def _first(self, part: Core, after: Ahead) -> str:
        spans = self._following.before(part, after).possible
        if sum(high - low + 1 for low, high in spans) > _MOST_FIRST:
            return '""'
        chars = "".join(chr(each) for low, high in spans for each in range(low, high + 1))
        return ascii(chars) if '"' in chars else f'"{ascii(chars)[1:-1]}"'

    def _guard(self, after: Ahead) -> str:
        return self._constant("re.compile", guard_of(after), f"after-{self._rules[self._key].name}")

    def _constant(self, maker: str, source: str, name: str, part: Core | None = None) -> str:
        if (maker, source) not in self._constants:
            name = self._constants[maker, source] = self._pool.claim(f"_{safe_name(name).upper()}")
            is_plain = part is None or isinstance(part, Literal | CharacterSet)
            comment = "" if part is None or is_plain else self._comment("", part)
            self._definitions.append(comment + _call(f"{name} = {maker}(", [_raw(source)]))
        return self._constants[maker, source]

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
