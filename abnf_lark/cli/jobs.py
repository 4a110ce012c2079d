"""A job applies a format to each input of a run, and reports what each one earns."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from abnf_lark import LimitError, ParseError, Parser, WriteError
from abnf_lark.cli import items
from abnf_lark.cli.formats import FILE_COLUMN, Format, Result, Trees, whole
from abnf_lark.cli.inputs import InputOptions, OpenInput
from abnf_lark.cli.items import Gap, Item, Trouble, forgiving_note
from abnf_lark.cli.output import FAILED, REJECTED, complaint
from abnf_lark.errors import InputError
from abnf_lark.limits import enforce
from abnf_lark.saved import without_mark

Task = Item | Gap | Trouble


class Report(NamedTuple):
    text: str | Iterable[str] = ""
    status: int = 0
    rejection: str = ""
    """Why the input was left out, for people."""
    remarks: Sequence[str] = ()
    """Each is said once, however many inputs earn it."""
    defects: Sequence[tuple[str, str]] = ()
    """The message of each, and its line for standard error."""
    guarded_cells: int = 0
    replacements: Mapping[str, str] = {}
    is_input: bool = True
    is_puzzling: bool = False
    """Whether it is a rejection with no known cause."""


@dataclass(frozen=True)
class Job:
    """Each file is one input. A job is sent to the workers."""

    parser: Parser
    source: InputOptions
    format: Format
    tolerant: bool
    unit: ClassVar[str] = "files"
    batch: ClassVar[int] = 10
    defects_listed: ClassVar[int] = 10
    """Of each kind."""

    def tasks(self, files: Iterable[str]) -> Iterator[Task]:
        """No bad file stops the others."""
        for file in files:
            try:
                with self.source.open(file) as opened:
                    yield from self.cut(file, opened)
            except BrokenPipeError:
                raise
            except (OSError, InputError, LimitError) as error:
                yield Trouble(Item(file, "", 0), error)

    def cut(self, file: str, opened: OpenInput) -> Iterator[Task]:
        yield Item(file, self.source.converted(opened.read()))

    def reports(self, tasks: Iterable[Task]) -> Iterator[Report]:
        for task in tasks:
            if isinstance(task, Item):
                try:
                    yield from self._reports_on(task)
                except (ParseError, WriteError, InputError, LimitError) as error:
                    yield self.trouble(task, error)
            elif isinstance(task, Trouble):
                item, cause = task
                yield self.trouble(*task) if item.line else Report("", FAILED, complaint(cause))
            else:
                remarks = [task.note] if task.note and not self.tolerant else []
                text = task.text if self.format.copies_input else ""
                yield Report(text, remarks=remarks, is_input=False)

    def _reports_on(self, item: Item) -> Iterable[Report]:
        return [self._success(item)]

    def _success(self, item: Item) -> Report:
        data = self.source.data(item.text, name := self.source.name(item.file))
        try:
            return self._report(item, self._result(item, data))
        except ParseError as error:
            text = self.format.rejected(self.parser, data, name, error)
            if self.source.reads_objects:
                return Report(text, REJECTED, f"{name}: {error}", is_puzzling=True)
            hint = "" if self.tolerant else _unseen_cause(error, self.parser, data)
            shown = f"{name}:{error}\n{name}: {hint}" if hint else f"{name}:{error}"
            return Report(text, REJECTED, shown, is_puzzling=not hint)

    def _result(self, item: Item, data: Any, **place: int) -> Result:
        file = self.source.name(item.file) if item.file == "-" else item.file
        return self.format.of(self.parser, data, file, **place)

    def _report(self, item: Item, result: Result) -> Report:
        text, defects, guarded_cells, replacements = result
        remarks, lines = [], []
        for each in defects:
            name = self.source.name(item.file)
            if each.is_forgiven:
                remarks.append(forgiving_note(name, each.message))
            else:
                place = f"{name}:{each.line + item.line - 1}:{each.column}"
                lines.append((each.message, f"{place}: defect: {each.description}"))
        return Report(text, 0, "", remarks, lines, guarded_cells, replacements)

    def trouble(self, item: Item, error: Exception) -> Report:
        name = self.source.name(item.file)
        if isinstance(error, WriteError):
            return Report("", REJECTED, f"{name}: {error}")
        if isinstance(error, LimitError):
            return Report("", FAILED, f"abnf-lark: {name}: {error}")
        return Report("", FAILED, complaint(error))


class PartJob(Job):
    """Each input is a part of a file, and a rejection takes one line."""

    batch = 500

    def trouble(self, item: Item, error: Exception) -> Report:
        name = self.source.name(item.file)
        status = FAILED if isinstance(error, LimitError) else REJECTED
        message, remarks = str(error), []
        details: dict[str, Any] = {}
        if isinstance(error, ParseError):
            message, inside = error.message, f" ({error.inside})" if error.inside else ""
            # A stream counts lines from its own start, and gives the item that line already.
            line = item.line + (error.line - 1 if item.message else 0)
            shown = f"{name}:{line}:{error.column}: {message}{inside}"
            details = {"column": error.column, "expected": sorted(error.expected)}
            remarks = [f"{name}: {error.advice}"] if error.advice else []
        else:
            shown = message if isinstance(error, InputError) else f"{name}:{item.line}: {message}"
        report = Report("", status, shown, remarks, is_puzzling=status == REJECTED)
        if not isinstance(self.format, Trees) or self.format.view != "json":
            return report
        source = {FILE_COLUMN: item.file} if self.format.names_files else {}
        found = {**source, "line": item.line, "error": message, **details}
        return report._replace(text=json.dumps(found) + "\n", rejection="")


class LineJob(PartJob):
    unit = "lines"

    def cut(self, file: str, opened: OpenInput) -> Iterator[Task]:
        return items.lines(file, opened, self.source)

    def _success(self, item: Item) -> Report:
        """The line is taken without its line end, unless the rule matches only with it."""
        source, line = self.source, item.text
        enforce(source.limits, "input_size", len(line.rstrip("\r\n")), "this line")
        bare = line.removesuffix("\n") if source.exact else line.rstrip("\r\n")
        # Tolerant mode would supply the line end, and call that a defect.
        if self.tolerant and self._is_clean(item, line) and not self._is_clean(item, bare):
            return self._line(item, line)
        try:
            return self._line(item, bare)
        except ParseError:
            if self.tolerant or not self.parser.matches(self._data(item, line)):
                raise
        return self._line(item, line)

    def _line(self, item: Item, text: str) -> Report:
        result = self._result(item, self._data(item, text), line=item.line)
        if self.format.copies_input and not self.source.reads_objects:
            written = whole(result.text)
            if written.count("\n") > text.count("\n") or written.count("\r") > text.count("\r"):
                raise WriteError("a new line end would make another line of a part of this one")
            result = result._replace(text=written + item.text[len(text) :])
        return self._report(item, result)

    def _data(self, item: Item, text: str) -> Any:
        name = self.source.name(item.file)
        where = f"{name}:{item.line}" if self.source.reads_objects else name
        return self.source.data(text, where, item.line)

    def _is_clean(self, item: Item, text: str) -> bool:
        """Whether it matches with no repair."""
        repairs: list[object] = []
        error = self.parser.validate(self._data(item, text), on_defect=repairs.append)
        return not error and not repairs


class MessageJob(PartJob):
    """Each message is printed as soon as it is finished."""

    unit = "messages"

    def cut(self, file: str, opened: OpenInput) -> Iterator[Task]:
        return items.messages(file, opened, self.source, self.parser)

    def _success(self, item: Item) -> Report:
        data = self.source.data(item.text, self.source.name(item.file), item.line)
        return self._report(item, self._result(item, data, line=item.line, message=item.message))


def _unseen_cause(error: ParseError, parser: Parser, data: Any) -> str:
    """The likely cause of a rejection, where that is white space, which nobody can see."""
    data = without_mark(data)
    if error.found in ("\n", b"\n"):
        # With more after it, the line end cannot be forgiven as a final one.
        mended = data[: error.pos] + ("\r\n\0" if isinstance(data, str) else b"\r\n\0")
        if not (later := parser.validate(mended)) or later.pos > error.pos:
            return "this line ends in LF where the grammar wants CRLF; --crlf converts line ends"
    trimmed = data.rstrip()
    if len(trimmed) <= error.pos < len(data) and parser.matches(trimmed):
        return "the input matches without the white space at its end"
    return ""
