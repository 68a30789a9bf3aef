"""The file formats, and how each is recognised.

To add one, write a function from a Document to a RawGraph and put it in its entry below.
"""

from __future__ import annotations

import re
from importlib import import_module
from typing import NamedTuple

from ...inputs.errors import InputError
from ...inputs.tables import unsupported
from ...inputs.tables.archives import ZIP
from ...inputs.tables.text_files import File, read_content
from ...inputs.tables.unsupported import ANY_LINE, UnsupportedFormat, opens_with
from ..rules.raw import Document, Options, RawGraph


class Format(NamedTuple):
    """A graph file format: its name in messages, its reader, and how it is recognised."""

    title: str
    reader: str | None = None
    """Its reader's module, which is imported only when the format is met, and ":function" unless
    that is `read`. None if the format is recognised only so as not to be misread as a list."""
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, after any comments."""
    magic: bytes = b""
    """A pattern for the first bytes of a binary file."""


_XML = r"(?:<[?!].*)?<(?:\w+:)?"
_DELIMITED = ("edgelist", "sized", "indexed", "commented", "csv", "tsv", "matrix")

# The first entry that fits the content wins.
REGISTRY = {
    **dict.fromkeys(_DELIMITED, Format("a table", "delimited:read_delimited")),
    "npy": Format("a NumPy array", "numpy_files:read_npy", ".npy", magic=b"\x93NUMPY"),
    "npz": Format(
        "a NumPy archive",
        "numpy_files:read_npz",
        ".npz",
        magic=rb"PK\x03\x04.*?PK\x01\x02.{42}[^\0]{1,255}\.npy",  # in the zip's list of members
    ),
    "xlsx": Format("an Excel workbook", "delimited:read_excel", magic=ZIP),
    "graphml": Format("GraphML", "graphml", ".graphml", _XML + r"graphml\b"),
    "gexf": Format("GEXF", "gexf", ".gexf", _XML + r"gexf\b"),
    "json": Format("JSON", "node_link", ".json .jsonl", r'\{\s*["}]|\[\s*[\[{"\]]'),
    "d3": Format("JSON", "node_link"),
    "xml": Format("XML or HTML", None, ".xml .html", r"<[?!]|<html|<\w+\s+\w+="),
    "dot": Format(
        "Graphviz", None, ".dot .gv", r"(?:strict\s+)?(?:di)?graph\b[^\n{\[]*+\s*+\{(?!['\"}])"
    ),
    "mtx": Format(
        "Matrix Market",
        "matrix_market",
        ".mtx .mm",
        ANY_LINE + r"%++ *MatrixMarket\s+mat",
    ),
    "gml": Format(
        "GML",
        "gml",
        ".gml",
        ANY_LINE + r'(?:\w++ ++(?:"[^"]*+"|[\d.]++) ++)*+graph\s*+\[',
    ),
    "pajek": Format(
        "Pajek",
        "pajek",
        ".paj .pajek",
        rf"\*network\b|{ANY_LINE}\* *(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*+[\n:])",
    ),
    "matpower": Format(
        "a MATPOWER case",
        "matpower",
        ".m .py",
        rf"""function\s+mpc\b|{ANY_LINE}\w++(?:\.|\[["'])(?:baseMVA|bus|branch)(?:["']\])? *+=""",
    ),
    "metis": Format("METIS", "metis", ".metis"),
}
FORMATS = tuple(name for name, entry in REGISTRY.items() if entry.reader)


def read_file(path: File, wanted: str | None, options: Options) -> RawGraph:
    """Read in the `wanted` format, or else the one that the content or the suffix shows."""
    data, suffix = read_content(path)
    if not data or data.isspace():
        raise InputError("the file is empty")
    document = Document(data, options, wanted)
    name = _choose_format(document, wanted, suffix)
    entry = REGISTRY[name]
    if entry.reader is None:
        raise UnsupportedFormat(entry.title).refusal()
    if options.ends is not None and name not in (*_DELIMITED, "json", "d3", "xlsx"):
        raise InputError(f"{entry.title} has no columns of ends; leave out --ends")
    module, _, function = entry.reader.partition(":")
    raw: RawGraph = getattr(import_module(f".{module}", __package__), function or "read")(document)
    if not entry.magic:
        raw.notices += document.decoded.notices
    raw.nan_may_be_missing = True
    return raw


def _choose_format(document: Document, wanted: str | None, suffix: str) -> str:
    content = format_by_content(document)
    told = wanted or format_by_suffix(suffix)
    # A long preamble can hide the root element.
    if content == "xml" and told in ("graphml", "gexf"):
        return told
    if content is None:
        unsupported.refuse_text(document.text)
        return told or _guess_format(document, suffix)
    if (content, wanted) == ("mtx", "edgelist"):
        from .matrix_market import lacks_sizes

        if lacks_sizes(document.text):
            return "edgelist"
    fits = (
        wanted in (None, content)
        or (wanted, content) == ("d3", "json")
        or (wanted == "matrix" and content in ("mtx", "npy", "npz"))
        or (wanted in _DELIMITED and content == "xlsx")
    )
    if not fits and REGISTRY[content].reader:
        raise InputError(f"this is {REGISTRY[content].title}; leave out --format {wanted}")
    return content


def _guess_format(document: Document, suffix: str) -> str:
    """The format of a text that nothing identifies: METIS if it parses as such, or else CSV."""
    from .metis import is_metis

    unsupported.refuse_suffix(suffix)
    return "metis" if is_metis(document.text, named_so=suffix == ".graph") else "csv"


def format_by_content(document: Document) -> str | None:
    for name, entry in REGISTRY.items():
        if entry.magic and re.match(entry.magic, document.data, re.S):
            return name
    text = document.text
    return next((name for name, entry in REGISTRY.items() if opens_with(entry.opening, text)), None)


def format_by_suffix(suffix: str) -> str | None:
    return next((k for k, entry in REGISTRY.items() if suffix in entry.suffixes.split()), None)
