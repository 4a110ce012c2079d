"""The rules of a document, in either dialect."""

from abnf_lark.extract.abnf import extract_abnf
from abnf_lark.extract.document import Document
from abnf_lark.extract.rbnf import extract_rbnf
from abnf_lark.read.reading import Reading


def extract(document: Document, reading: Reading) -> Reading:
    """Add a document's rules, and what is wrong with them, to `reading`."""
    reading.is_document = True
    reading.rfc, reading.citations = document.rfc, document.citations
    (extract_rbnf if reading.dialect == "rbnf" else extract_abnf)(document.lines, reading)
    return reading
