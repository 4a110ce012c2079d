"""Works out the classes of a typed module: which nodes can stand directly in which, how often."""

import builtins
import keyword
import re
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.export.python.code import Call, abnf_lines, docstring, set_of, union_of
from abnf_lark.model.algebra import choice
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.graph import reachable
from abnf_lark.model.traversal import alternatives, references
from abnf_lark.notation.names import safe_name
from abnf_lark.values.paths import Paths
from abnf_lark.values.selectors import Field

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
        fields = [Field((tuple(spec.nodes.intersection(self.keys[kind])),)) for kind in kinds]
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
