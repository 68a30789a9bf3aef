"""Formats that ohmesh recognises and refuses by name, which keeps them from being misread."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..errors import InputError

_GRAPH_ADVICE = "save it as GraphML, or as a CSV table with the columns source, target and weight"
ANY_LINE = r"(?:[^\n]*+\n)*?[ \t]*+"  # so that a title does not hide the format
_TABLE_ADVICE = "save it as CSV or .xlsx"
_CASE_ADVICE = "load it in MATPOWER and write a .m file with savecase"
_UNPACK_ADVICE = "unpack it first"


class UnsupportedFormat(NamedTuple):
    """A format that is not read: how it is recognised, and what its user should do."""

    title: str
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, after any comments."""
    magic: bytes = b""
    advice: str = _GRAPH_ADVICE

    def refusal(self) -> InputError:
        return InputError(
            f"this looks like {self.title}, which ohmesh does not read; {self.advice}"
        )


SPICE = UnsupportedFormat(
    "a SPICE netlist",
    ".cir .spice .ckt",
    ANY_LINE + r"\.(?:end|op|tran|subckt|model)(?:[ \t]|\n|\Z)",
    advice="keep only the resistors, under the header 'name from to resistance'",
)
ADJACENCY_LIST = UnsupportedFormat(
    "an adjacency list",
    ".adjlist",
    r"#[^\n]*+\n# GMT ",
    advice="write one edge a line, or pass networkx.read_adjlist(FILE) from Python",
)
UNSUPPORTED_FORMATS = (
    SPICE,
    ADJACENCY_LIST,
    UnsupportedFormat(
        "an ESRI ASCII raster",
        opening=r"n(?:cols|rows)[\s,;]++\d++[\s,;]++n(?:cols|rows)\b",
        advice="join its cells by edges, and save those as a list",
    ),
    UnsupportedFormat(
        "LIBSVM data",
        ".libsvm .svmlight",
        r"[+-]?[\d.]++(?:[ \t]++(?:qid|\d++):[+-]?[\d.e+-]++)++[ \t]*+(?:[#\n]|\Z)",
        advice="read it with sklearn.datasets.load_svmlight_file, and save the arrays as CSV",
    ),
    UnsupportedFormat("Weka's ARFF", ".arff", r"@relation\s", advice=_TABLE_ADVICE),
    UnsupportedFormat("DIMACS", ".dimacs .gr .col", r"(?:c\b[^\n]*+\s++)*p +[a-z]+ +\d+ +\d+"),
    UnsupportedFormat(
        "TSPLIB", ".tsp", ANY_LINE + r"(?:NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION\b"
    ),
    UnsupportedFormat("a PSS/E case", "", ANY_LINE + r"0 */ *end of \w+ data", advice=_CASE_ADVICE),
    UnsupportedFormat(
        "a PSS/E case", "", r"(?:@![^\n]*+\n)?\s*+[01], *+100\.0++,[ \d.,]*+/", advice=_CASE_ADVICE
    ),
    UnsupportedFormat(
        "IEEE Common Data Format", "", ANY_LINE + "BUS DATA FOLLOWS", advice=_CASE_ADVICE
    ),
    UnsupportedFormat(
        "an OpenDSS script", ".dss", ANY_LINE + r"new +(?:object=)?(?:circuit|line)\."
    ),
    UnsupportedFormat("an EPANET network", "", ANY_LINE + r"\[(?:junctions|pipes)\]"),
    UnsupportedFormat("a TNTP network", ".tntp", "<NUMBER OF "),
    UnsupportedFormat(
        "a Harwell-Boeing matrix", ".rsa .rua .psa .pua", advice="save it as Matrix Market"
    ),
    UnsupportedFormat("Trivial Graph Format", ".tgf"),
    UnsupportedFormat("GDF", ".gdf", "nodedef>"),
    UnsupportedFormat("UCINET's DL", ".dl", r"dl[\s,]+n\s*="),
    UnsupportedFormat("Cytoscape's SIF", ".sif"),
    UnsupportedFormat("LGL", ".lgl"),
    UnsupportedFormat("LEDA", ".leda", r"LEDA\.GRAPH"),
    UnsupportedFormat("graph6", ".g6 .s6", ">>(?:graph|sparse)6<<"),
    UnsupportedFormat("YAML", ".yaml .yml"),
    UnsupportedFormat(
        "a MATLAB .mat file",
        ".mat",
        magic=rb"MATLAB \d\.\d MAT",
        advice=f"{_TABLE_ADVICE}, or a power grid as .m, with MATPOWER's savecase",
    ),
    UnsupportedFormat("a Python pickle", ".pickle .pkl .gpickle", magic=rb"\x80[\x02-\x05]"),
    UnsupportedFormat(
        "an .xls or encrypted spreadsheet", magic=rb"\xd0\xcf\x11\xe0", advice=_TABLE_ADVICE
    ),
    UnsupportedFormat(
        "an OpenDocument spreadsheet",
        magic=rb"PK\x03\x04.{26}mimetype",
        advice=_TABLE_ADVICE,
    ),
    UnsupportedFormat("Parquet", ".parquet", magic=rb"PAR1\x15", advice=_TABLE_ADVICE),
    UnsupportedFormat("Feather", magic=rb"ARROW1\0", advice=_TABLE_ADVICE),
    UnsupportedFormat(
        "HDF5 or NetCDF",
        magic=rb"\x89HDF|CDF[\x01\x02]",
        advice=f"{_TABLE_ADVICE}, or open a PyPSA network in Python and pass that",
    ),
    UnsupportedFormat(
        "R's own data file", magic=rb"(?:RDX\d\n)?X\n\0\0", advice="save it with write.csv"
    ),
    UnsupportedFormat("an SQLite database", magic=rb"SQLite format 3\0", advice=_TABLE_ADVICE),
    UnsupportedFormat(
        "a PDF or an image", magic=rb"%PDF-\d|\x89PNG|\xff\xd8\xff|II\*\0", advice=_TABLE_ADVICE
    ),
    UnsupportedFormat(
        "a zstd, 7z or RAR archive",
        magic=rb"\(\xb5/\xfd|7z\xbc\xaf|Rar!\x1a",
        advice=_UNPACK_ADVICE,
    ),
    UnsupportedFormat(
        "lz4, lzip, .lzma or .Z data",
        magic=rb'\x04"M\x18|LZIP\x01|\]\0\0[\0-\xff]{2}\xff{8}|\x1f\x9d',
        advice=_UNPACK_ADVICE,
    ),
)
HEAD_LENGTH = 16_384


def opens_with(pattern: str, text: str) -> bool:
    """Whether a text starts with `pattern`, either at once or after its comments."""
    head = text[:HEAD_LENGTH]
    starts = head.lstrip(), re.sub(r"\A(?:\s*+(?:[#%]|//)[^\n]*+)*+\s*", "", head)
    return bool(pattern) and any(re.match(pattern, start, re.I | re.S) for start in starts)


def refuse_binary(data: bytes) -> None:
    for entry in UNSUPPORTED_FORMATS:
        if entry.magic and re.match(entry.magic, data, re.S):
            raise entry.refusal()


def refuse_text(text: str) -> None:
    for entry in UNSUPPORTED_FORMATS:
        if entry.opening and opens_with(entry.opening, text):
            raise entry.refusal()


def refuse_suffix(suffix: str) -> None:
    for entry in UNSUPPORTED_FORMATS:
        if suffix in entry.suffixes.split():
            raise entry.refusal()
