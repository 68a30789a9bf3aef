"""The file formats, and how each is recognised.

To add one, write a function from a Document to a RawGraph and put it in its entry below.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import PurePath
from typing import NamedTuple

from ..graph import InputError
from ..rules.raw import Document, Options, RawGraph
from ..tables.text import FilePath, read_bytes

_HEAD_LENGTH = 16_384


class Format(NamedTuple):
    title: str
    read: Callable[[Document], RawGraph] | None = None
    """None for a format that is recognised only so that it is not misread as an edge list."""
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, after any comments."""
    magic: bytes = b""
    """A pattern for the first bytes of a binary file."""


def _late(module: str, function: str = "read") -> Callable[[Document], RawGraph]:
    """A reader that is imported, with its libraries, only when its format is met."""

    def read(document: Document) -> RawGraph:
        raw: RawGraph = getattr(import_module(f".{module}", __package__), function)(document)
        return raw

    return read


_XML = r"(?:<[?!].*)?<(?:\w+:)?"
_ANY_LINE = r"(?:[^\n]*+\n)*?[ \t]*+"  # so that a title does not hide the format
_DELIMITED = ("edgelist", "csv", "tsv", "matrix")

# The first entry that fits the content wins.
REGISTRY = {
    "edgelist": Format("an edge list", _late("delimited", "read_list")),
    "csv": Format("a table", _late("delimited", "read_delimited")),
    "tsv": Format("a table", _late("delimited", "read_delimited")),
    "matrix": Format("a matrix", _late("delimited", "read_square")),
    "npy": Format("a NumPy array", _late("numpy_files", "read_npy"), ".npy", magic=b"\x93NUMPY"),
    "npz": Format(
        "a NumPy archive",
        _late("numpy_files", "read_npz"),
        ".npz",
        magic=rb"PK\x03\x04.{26}[^\0]{1,255}\.npy",
    ),
    "graphml": Format("GraphML", _late("graphml"), ".graphml", _XML + r"graphml\b"),
    "gexf": Format("GEXF", _late("gexf"), ".gexf", _XML + r"gexf\b"),
    "json": Format("JSON", _late("node_link"), ".json .jsonl", r'\{\s*["}]|\[\s*[\[{"\]]'),
    "xml": Format("XML or HTML", None, ".xml .html", r"<[?!]|<html|<\w+\s+\w+="),
    "dot": Format(
        "Graphviz", None, ".dot .gv", r"(?:strict\s+)?(?:di)?graph\b[^\n{\[]*+\s*+\{(?!['\"}])"
    ),
    "mtx": Format(
        "Matrix Market", _late("matrix_market"), ".mtx .mm", _ANY_LINE + r"%++ *MatrixMarket\s+mat"
    ),
    "gml": Format(
        "GML", _late("gml"), ".gml", _ANY_LINE + r'(?:\w++ ++(?:"[^"]*+"|[\d.]++) ++)*+graph\s*+\['
    ),
    "pajek": Format(
        "Pajek",
        _late("pajek"),
        ".paj .pajek",
        rf"\*network\b|{_ANY_LINE}\* *(?:vertices\b|(?:edges|arcs)(?:list)?[ \t]*+[\n:])",
    ),
    "dimacs": Format("DIMACS", None, ".dimacs .gr .col", r"(?:c\b[^\n]*+\s++)*p +[a-z]+ +\d+ +\d+"),
    "adjlist": Format("an adjacency list", None, ".adjlist .metis"),
    "other": Format(
        "another program's own format",
        None,
        ".tgf .gdf .dl .sif .lgl .leda .g6 .s6 .m .mat .yaml .yml .pickle .pkl .gpickle .parquet",
        r"nodedef>|dl\s+n\s*=|LEDA\.GRAPH|>>(?:graph|sparse)6<<|function\s+mpc",
    ),
    "archive": Format(
        "a spreadsheet or an archive",
        magic=rb"PK\x03\x04|\xd0\xcf\x11\xe0|BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
    ),
}
FORMATS = tuple(name for name, entry in REGISTRY.items() if entry.read)


def read_file(path: FilePath, wanted: str | None, options: Options) -> RawGraph:
    """Read in the `wanted` format, or else the one that the content or the suffix shows."""
    document = Document(read_bytes(path), options)
    if not document.data or document.data.isspace():
        raise InputError("the file is empty")
    name = _choose(wanted, _by_content(document), _by_suffix(path))
    entry = REGISTRY[name]
    if entry.read is None:
        raise InputError(
            f"this looks like {entry.title}, which ohmesh does not read; save it as GraphML, "
            "or as a CSV table with the columns source, target and weight"
        )
    if options.ends is not None and name not in (*_DELIMITED, "json"):
        raise InputError(f"{entry.title} has no columns of ends; leave out --ends")
    return entry.read(document)


def _choose(wanted: str | None, content: str | None, suffix: str | None) -> str:
    told = wanted or suffix
    # A long preamble can hide the root element, and an archive's first member can be any.
    if told and (content, told) in (("xml", "graphml"), ("xml", "gexf"), ("archive", "npz")):
        return told
    if content is None:
        return told or "csv"
    fits = wanted in (None, content) or (wanted == "matrix" and content in ("mtx", "npy", "npz"))
    if not fits and REGISTRY[content].read:
        raise InputError(f"this is {REGISTRY[content].title}; leave out --format {wanted}")
    return content


def _by_content(document: Document) -> str | None:
    for name, entry in REGISTRY.items():
        if entry.magic and re.match(entry.magic, document.data, re.S):
            return name
    head = document.data[:_HEAD_LENGTH].decode("latin-1")
    with suppress(InputError):  # an XML file may declare a code page of its own
        head = document.text[:_HEAD_LENGTH]
    starts = head.lstrip(), re.sub(r"\A(?:\s*(?:[#%]|//)[^\n]*)*\s*", "", head)
    for name, entry in REGISTRY.items():
        if entry.opening and any(re.match(entry.opening, s, re.I | re.S) for s in starts):
            return name
    return None


def _by_suffix(path: FilePath) -> str | None:
    suffix = PurePath(PurePath(path).name.lower().removesuffix(".gz")).suffix
    return next(
        (name for name, entry in REGISTRY.items() if suffix in entry.suffixes.split()), None
    )
