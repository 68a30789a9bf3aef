"""The file formats, and how each is recognised.

To add one, write a function from a Document to a RawGraph and put it in its entry below.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

from .delimited import read_delimited
from .graph import InputError
from .raw import Document, Options, RawGraph
from .text import FilePath, read_bytes

_HEAD_LENGTH = 16_384


class Format(NamedTuple):
    title: str
    read: Callable[[Document], RawGraph] | None = None
    """None for a format that is recognised only so that it is not misread as an edge list."""
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, after any comments."""
    magic: tuple[bytes, ...] = ()


_XML = r"(?:<[?!].*)?<(?:\w+:)?"

REGISTRY = {
    "edgelist": Format("an edge list", partial(read_delimited, shape="edgelist")),
    "csv": Format("a table", read_delimited),
    "tsv": Format("a table", read_delimited),
    "matrix": Format("a matrix", partial(read_delimited, shape="matrix")),
    "mtx": Format("Matrix Market", None, ".mtx .mm", r"%+\s*MatrixMarket"),
    "graphml": Format("GraphML", None, ".graphml", _XML + r"graphml\b"),
    "gexf": Format("GEXF", None, ".gexf", _XML + r"gexf\b"),
    "gml": Format("GML", None, ".gml", r"(?:(?:Creator|Version)\b[^\n]*+\s++)*graph\s*\["),
    "pajek": Format("Pajek", None, ".paj", r"\*(?:vertices|network)\b"),
    "json": Format("JSON", None, ".json .jsonl", r'\{\s*["}]|\[\s*[\[{"\]]'),
    "npy": Format("a NumPy array", None, ".npy", magic=(b"\x93NUMPY",)),
    "npz": Format("a NumPy archive", None, ".npz"),
    "xml": Format("XML or HTML", None, ".xml .html", r"<[?!]|<html|<\w+\s+\w+="),
    "dot": Format(
        "Graphviz", None, ".dot .gv", r"(?:strict\s+)?(?:di)?graph\b[^\n{]*+\s*+\{(?!['\"}])"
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
        magic=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"),
    ),
}
FORMATS = tuple(name for name, entry in REGISTRY.items() if entry.read)


def read_file(path: FilePath, name: str | None, options: Options) -> RawGraph:
    """Read in the format `name`, or else the one that the content or the suffix shows."""
    document = Document(read_bytes(path), options)
    entry = _by_content(document)
    # --format cannot make a format that is not read into one that is.
    if name and (entry is None or entry.read):
        entry = REGISTRY[name]
    entry = entry or _by_suffix(path) or REGISTRY["csv"]
    if entry.read is None:
        raise InputError(
            f"this looks like {entry.title}, which ohmesh does not read; save the edges as a "
            "CSV table with the columns source, target and weight"
        )
    return entry.read(document)


def _by_content(document: Document) -> Format | None:
    for entry in REGISTRY.values():
        if document.data.startswith(entry.magic):
            return entry
    head = document.data[:_HEAD_LENGTH].decode("latin-1")
    with suppress(InputError):  # an XML file may declare a code page of its own
        head = document.text[:_HEAD_LENGTH]
    starts = head.lstrip(), re.sub(r"\A(?:\s*(?:[#%]|//)[^\n]*)*\s*", "", head)
    for entry in REGISTRY.values():
        if entry.opening and any(re.match(entry.opening, s, re.I | re.S) for s in starts):
            return entry
    return None


def _by_suffix(path: FilePath) -> Format | None:
    suffix = PurePath(PurePath(path).name.lower().removesuffix(".gz")).suffix
    return next((entry for entry in REGISTRY.values() if suffix in entry.suffixes.split()), None)
