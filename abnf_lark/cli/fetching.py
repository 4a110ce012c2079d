"""`fetch`, the only code that uses the network."""

import os
import re
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import TypeVar
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import click

from abnf_lark import AbnfLarkError, Grammar, GrammarError, Limits, __version__
from abnf_lark.cli.options import flag, rfcs_option
from abnf_lark.cli.output import note, progress, replacing
from abnf_lark.extract.document import own_number
from abnf_lark.limits import enforce
from abnf_lark.resolve.store import FOLDER_VARIABLE, RfcStore
from abnf_lark.text.display import printable
from abnf_lark.text.saved import without_mark

T = TypeVar("T")
_RFC_EDITOR = "https://www.rfc-editor.org/rfc"
_NOT_PLAIN = re.compile(r"\s*(?:<[!?]|<[a-z]|<(?:HTML|HEAD|BODY)|[{\[]\s*[{\"])|\x1f\ufffd")
"""The start of markup, JSON or gzip."""
_OTHER_HEADER = r"^RFC(?: {0}  |-{0}\b)|RFC ?# ?{0}\b|/info/rfc{0}\.\s+Copyright Notice"
_FOOTER = re.compile(r"\[Page (\d+)\]\s*\Z")
_CONTENTS_LINE = re.compile(r"\. ?\. ?\.[ .]*?(\d{1,3}) *$", re.MULTILINE)
_LAST_SECTION = re.compile(r"^[\d. ]*(?:Author|Editor)(?:'s|s'?)? Address[^.\n]*$", re.MULTILINE)
_FRONT_PAGE = 2_000
_FIRST_WITH_A_FRONT_PAGE = 800
"""Some earlier ones do not have their own number anywhere."""
_LONGEST_ERROR = 500


class FetchError(AbnfLarkError):
    """An RFC could not be downloaded."""


class NoSuchRfcError(FetchError):
    """The server has no text of that number."""


def _numbers(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> list[int]:
    for name in names:
        if not re.fullmatch(r"(?:rfc)?[0-9]{1,5}", name, re.IGNORECASE):
            raise click.BadParameter(f"{name!r} is not the number of an RFC")
    return [int(name.lower().removeprefix("rfc")) for name in names]


@click.command()
@click.argument("numbers", nargs=-1, required=True, metavar="NUMBER...", callback=_numbers)
@click.option("--from", "site", default=_RFC_EDITOR, metavar="URL", help="A mirror's folder.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 86_400, min_open=True),
    default=60,
    metavar="SECONDS",
    help="For each file; by default 60.",
)
@flag("--force", help="Download these RFCs again, in place of the stored files.")
@rfcs_option
def fetch(numbers: list[int], site: str, timeout: float, force: bool, rfcs: str | None) -> None:
    """Download RFCs, and those that their rules need.

    \b
    Examples:
      abnf-lark fetch 7162
      abnf-lark fetch 7162 --rfcs rfcs --from https://mirror.example/rfc
    """
    if not site.lower().startswith(("http://", "https://")):
        raise click.UsageError("--from takes a URL that starts with http:// or https://")
    folder = Path(rfcs or os.environ.get(FOLDER_VARIABLE) or RfcStore(None, Limits()).folder)
    folder.mkdir(parents=True, exist_ok=True)
    store = RfcStore.at(folder, Limits())
    tried: set[int] = set()
    wanted = set(numbers)
    while wanted - tried:
        for number in sorted(wanted - tried):
            tried.add(number)
            try:
                if not store.path(number) or (force and number in numbers):
                    _download(number, site, timeout, folder / f"rfc{number}.txt")
            except NoSuchRfcError as error:
                if number in numbers:
                    raise
                note(f"warning: {error}")  # Some old ones exist only as scans.
        wanted = {needed for number in numbers for needed in _needed_by(number, rfcs)}


def _needed_by(number: int, rfcs: str | None) -> list[int]:
    with warnings.catch_warnings(action="ignore"):
        try:
            return Grammar.from_rfc(number, rfcs).needed_rfcs
        except GrammarError:  # It has rules in both notations.
            return Grammar.from_rfc(number, rfcs, dialect="abnf").needed_rfcs


def _download(number: int, site: str, timeout: float, path: Path) -> None:
    url = f"{site.rstrip('/')}/{path.name}"
    failure = printable(f"cannot get RFC {number} from {url}")
    try:
        with progress(f"RFC {number}:", "bytes", delay=0) as advance:
            data, has_length = _within(timeout, lambda: _get(url, timeout, advance))
    except HTTPError as error:
        kind = NoSuchRfcError if error.code == HTTPStatus.NOT_FOUND else FetchError
        raise kind(f"{failure}: the server answers {error.code}") from None
    except (OSError, HTTPException, ValueError) as error:
        cause = printable(str(getattr(error, "reason", error)))
        raise FetchError(f"{failure}: {cause}; if you are offline, see --rfcs and --from") from None
    text = without_mark(data).decode(errors="replace")
    if not _is_text_of(number, text):
        raise FetchError(f"{failure}: the answer is a web page or other data, not that RFC's text")
    if not has_length and not _is_whole(text):
        raise FetchError(f"{failure}: the answer gives no length, and the text may be cut short")
    with replacing(path) as draft:
        draft.write_bytes(data)
    note(printable(f"RFC {number} is in {path}"))


def _is_text_of(number: int, text: str) -> bool:
    """An error message may have the number too, but not as a front page or a page header does."""
    if _NOT_PLAIN.match(text):
        return False
    stated = own_number(text[:_FRONT_PAGE])
    if stated == number or re.search(_OTHER_HEADER.format(number), text, re.MULTILINE):
        return True  # A few front pages have a misprint.
    is_old_note = number < _FIRST_WITH_A_FRONT_PAGE and len(text) > _FRONT_PAGE
    return not stated and len(text) > _LONGEST_ERROR and (str(number) in text or is_old_note)


def _is_whole(text: str) -> bool:
    """Whether it has an RFC's last section, and ends after a page's footer or an address."""
    if not (sections := list(_LAST_SECTION.finditer(text))):
        return False
    if "[Page 1]" not in text:
        return bool(re.search(r"(?:Email|URI): +\S+\r?\n\s*\Z", text[sections[-1].end() :]))
    footer, listed = _FOOTER.search(text[-_FRONT_PAGE:]), _CONTENTS_LINE.findall(text)
    return footer is not None and int(footer[1]) >= max(map(int, listed), default=0)


def _within(seconds: float, work: Callable[[], T]) -> T:
    """A socket's timeout is for each read, so it would let a server drip for ever."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    if not wait([result], seconds).done:
        raise TimeoutError("timed out")
    return result.result()


def _get(url: str, timeout: float, advance: Callable[[int], None]) -> tuple[bytes, bool]:
    """The file, and whether the answer said where it ends."""
    chunks, size = [], 0
    request = Request(url, headers={"User-Agent": f"abnf-lark/{__version__}"})
    with urlopen(request, timeout=timeout) as answer:
        if answer.status != HTTPStatus.OK:
            raise HTTPError(url, answer.status, answer.reason, answer.headers, None)
        while chunk := answer.read1(1 << 16):
            enforce(Limits(), "grammar_size", size := size + len(chunk), printable(url))
            advance(len(chunk))
            chunks.append(chunk)
        if answer.length:
            raise ConnectionError("the file was cut short")
        return b"".join(chunks), answer.length is not None or answer.chunked
