"""Lays out a module's code, and works out the classes of a typed one."""

import builtins
import keyword
import re
import textwrap
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Core,
    Expression,
    Literal,
    Prose,
    Reference,
    alternatives,
    choice,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import Definition
from abnf_lark.model.traversal import references, rewrite
from abnf_lark.notation.lark import safe_name
from abnf_lark.notation.printer import print_definition
from abnf_lark.text.display import printable
from abnf_lark.values.selectors import Paths, Selector

WIDTH = 88
_PATTERN_TOKEN = re.compile(r"\\.|.")
_TERMS = re.compile(r'(?:%s)?"[^"]*" ?|\S+ ?')


class Call(NamedTuple):
    head: str
    arguments: "Sequence[Call | str]"
    tail: str = ")"

    def __str__(self) -> str:
        return f"{self.head}{', '.join(map(str, self.arguments))}{self.tail}"

    def lines(self, indent: str = "") -> str:
        """On one line, or else with a line for each argument."""
        if len(line := f"{indent}{self}") < WIDTH and "\n" not in line:
            return line
        inner = f"{indent}    "
        lines = (
            each.lines(inner) if isinstance(each, Call) else textwrap.indent(each, inner)
            for each in self.arguments
        )
        return "\n".join([indent + self.head, *(f"{each}," for each in lines), indent + self.tail])


def raw_strings(source: str) -> str:
    """A pattern as raw strings, each short enough for a line."""
    lines = _in_lines(_PATTERN_TOKEN.findall(source.replace('"', r"\x22")))
    return "\n".join(f'r"{line}"' for line in lines)


def term_strings(terms: str) -> str:
    lines = _in_lines(_TERMS.findall(terms))
    return "\n".join(repr(line) if '"' in line else f'"{line}"' for line in lines)


def _in_lines(tokens: list[str]) -> list[str]:
    lines = [""]
    for token in tokens:
        lines += [""] if len(lines[-1] + token) > WIDTH - 16 else []
        lines[-1] += token
    return lines


def union_of(head: str, kinds: list[str], tail: str = "") -> str:
    """A union of types, on one line or else with a line for each."""
    if len(line := f"{head}{' | '.join(kinds)}{tail}") < WIDTH:
        return line
    indent = head[: len(head) - len(head.lstrip())]
    lines = f"\n{indent}    | ".join(kinds)
    opening, closing = ("", tail) if tail else ("(", ")")
    return f"{head}{opening}\n{indent}    {lines}\n{indent}{closing}"


def set_of(names: Iterable[str]) -> "Call | str":
    items = [f'"{name}"' for name in sorted(names)]
    return Call("{", items, "}") if items else "set()"


def comment(lines: list[str]) -> str:
    return "".join(f"# {line}\n" for line in lines)


def docstring(lines: list[str]) -> str:
    """That of a class."""
    text = "\n    ".join(lines).replace("\\", "\\\\").replace('"""', r"\"\"\"")
    ending = "\n    " if lines[1:] or text.endswith('"') else ""
    return f'    """{text}{ending}"""'


def abnf_lines(name: str, part: Expression, spec: ParserSpec) -> list[str]:
    """A name alone stands for its rule."""
    rules = spec.rules
    if not name and isinstance(part, Reference):
        name, part = rules[part.name].name, rules[part.name].body

    def as_written(each: Expression) -> Expression:
        if each in (EMPTY, NOTHING):
            return Literal(()) if each == EMPTY else Prose("nothing")
        if isinstance(each, CharacterSet) and each.words:
            return choice(Literal((), spelling=word.text) for word in each.words)
        if isinstance(each, Reference) and each.name in spec.tokens:
            return rewrite(rules[each.name].body, as_written)
        return Reference(rules[each.name].name) if isinstance(each, Reference) else each

    lines = print_definition(Definition(name, rewrite(part, as_written)), spec.dialect)
    lines[0] = lines[0] if name else lines[0].removeprefix(" = ")
    return list(map(printable, lines))


_OWN_ATTRIBUTES = ("text", "span", "children")
_LIKE_DIGITS = ("I", "O")


class Child(NamedTuple):
    data: str
    least: int
    most: int
    """2 stands for more than one."""


class Classes:
    """Each kind of node goes by its `.data`."""

    def __init__(self, spec: ParserSpec, taken: Container[str]) -> None:
        """`taken` has the names that the rest of the module uses."""
        self.spec, self._rules = spec, spec.lowered().rules
        self.keys: dict[str, list[str]] = {}
        for key in self._rules:
            if key in spec.nodes or key in spec.starts:
                self.keys.setdefault(spec.data_names[key], []).append(key)
        self.children = {data: self._children(data) for data in self.keys}
        self.unions = [data for data in self.keys if self._is_union(data)]
        collapsed = {spec.data_names[key] for key in spec.collapsed}
        self.giving_way = [d for d in self.keys if d in self.unions or d in collapsed]
        self.attributes = _distinct(
            {data: data for data in self.keys}, _OWN_ATTRIBUTES.__contains__
        )
        wanted = {d: _class_name(self._rules[keys[0]].node_name) for d, keys in self.keys.items()}
        self.names = _distinct(
            wanted, lambda name: name in taken or name in _LIKE_DIGITS or hasattr(builtins, name)
        )

    def kinds(self, data: str) -> list[str]:
        """The names of the classes that a node of that rule can have."""

        def sole_children(parent: str) -> list[str]:
            children = self.children[parent] if parent in self.giving_way else []
            needed = sum(child.least for child in children)
            return [child.data for child in children if needed == min(child.least, 1)]

        found = reachable([data], sole_children)
        return [self.names[each] for each in found if each not in self.unions]

    def _body(self, data: str) -> Core:
        return choice(self._rules[key].body for key in self.keys[data])

    def _children(self, data: str) -> list[Child]:
        spec, body = self.spec, self._body(data)
        inside: list[str] = []
        pending = [part.name for part in references(body)][::-1]
        while pending:
            if (key := pending.pop()) not in inside:
                inside.append(key)
                pending += () if key in spec.visible else reversed(self._rules[key].uses)
        rules = {key: self._rules[key] for key in inside}
        rules |= {key: rules[key].with_body(choice([])) for key in spec.visible & rules.keys()}
        kinds = dict.fromkeys(spec.data_names[key] for key in inside if key in spec.nodes)
        fields = [Selector((tuple(spec.nodes.intersection(self.keys[kind])),)) for kind in kinds]
        paths = Paths(fields, (), rules)
        counts = paths.least_matches(rules, body), paths.most_matches(rules, body)
        return list(map(Child, kinds, *counts))

    def _is_union(self, data: str) -> bool:
        def ways(part: Core) -> tuple[Core, ...]:
            if isinstance(part, Reference) and part.name not in self.spec.visible:
                return alternatives(self._rules[part.name].body)
            return ()

        options = reachable(alternatives(self._body(data)), ways)
        names = [
            option.name if isinstance(option, Reference) else ""
            for option in options
            if not ways(option)
        ]
        return len(self.children[data]) > 1 and self.spec.nodes.issuperset(names)


def _class_name(rule_name: str) -> str:
    return "".join(word[0].upper() + word[1:] for word in re.findall("[A-Za-z0-9]+", rule_name))


def _distinct(wanted: dict[str, str], is_taken: Callable[[str], bool]) -> dict[str, str]:
    """A name that is taken gets `_`."""
    given: dict[str, str] = {}
    for data, name in wanted.items():
        while keyword.iskeyword(name) or is_taken(name) or name in given:
            name += "_"
        given[name] = data
    return {data: name for name, data in given.items()}


def class_blocks(classes: Classes, spec: ParserSpec) -> Iterator[str]:
    """The classes, then the unions, and then the functions that parse."""

    def type_of(data: str) -> list[str]:
        return [classes.names[data]] if data in classes.unions else classes.kinds(data)

    for data, children in classes.children.items():
        if data in classes.unions:
            continue
        rule = classes.spec.rules[classes.keys[data][0]]
        lines = ["@dataclass(eq=False, repr=False)", f"class {classes.names[data]}(Node):"]
        lines += [
            docstring(abnf_lines(rule.node_name, rule.body, classes.spec)),
            *([""] if children else []),
        ]
        has_list = any(child.data == "list" for child in children)
        for child in children:
            name, kinds = classes.attributes[child.data], type_of(child.data)
            if child.most > 1:
                lines.append(union_of(f"    {name}: {'builtins.' * has_list}list[", kinds, "]"))
            else:
                lines.append(union_of(f"    {name}: ", kinds + ["None"] * (not child.least)))
            lines[-1] += "  # noqa: E741" if name == "l" else ""
        yield "\n".join(lines)
    yield "\n".join(union_of(f"{classes.names[d]} = ", classes.kinds(d)) for d in classes.unions)
    plain = [data for data in classes.keys if data not in classes.unions]
    table = [f'"{classes.attributes[data]}": {classes.names[data]}' for data in plain]
    giving_way = set_of(classes.attributes[data] for data in classes.giving_way)
    yield Call("_make = _maker(", [Call("{", table, "}"), giving_way]).lines()
    for key in spec.starts:
        start, kinds = safe_name(spec.rules[key].name), type_of(spec.data_names[key])
        name = "parse" if key == spec.start else f"parse_{start}"
        yield "\n".join(
            [
                union_of(f"def {name}(text: str | bytes) -> ", kinds) + ":",
                '    """The tree of the whole text, or else a `ParseError`."""',
                f'    tree = _parse(text, "{start}", _GRAMMAR, _make)',
                union_of("    return cast(", kinds, ", tree)"),
            ]
        )
