"""The files in `grammars/`, and the lines of any source."""

from pathlib import Path

from abnf_lark.model.rules import Line
from abnf_lark.text.saved import lines_of

PACKAGE = Path(__file__).parents[1]
# A wheel has the folder inside the package; a checkout has it beside the package.
GRAMMARS = (PACKAGE if (PACKAGE / "grammars").is_dir() else PACKAGE.parent) / "grammars"


def bundled_paths() -> dict[str, Path]:
    """Each bundled grammar's name and file, in the order of their RFC numbers."""
    paths = sorted(GRAMMARS.glob("rfc*.?bnf"), key=lambda path: int(path.stem.removeprefix("rfc")))
    return {path.stem: path for path in paths}


def title_of(path: Path) -> str:
    """A bundled grammar's first paragraph is `; RFC NNNN: title`."""
    paragraph = path.read_text(encoding="utf-8").partition("\n;\n")[0]
    return paragraph.replace("\n;", "").partition(": ")[2]


def split_lines(text: str, source: str) -> list[Line]:
    return [Line(source, number, line, line) for number, line in enumerate(lines_of(text), 1)]
