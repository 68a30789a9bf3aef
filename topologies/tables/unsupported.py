"""Formats that ohmesh knows and does not read. Naming one keeps it from being misread."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..graph import InputError

AS_GRAPH = "save it as GraphML, or as a CSV table with the columns source, target and weight"
ANY_LINE = r"(?:[^\n]*+\n)*?[ \t]*+"  # so that a title does not hide the format
_AS_TABLE = "save it as CSV or .xlsx"
_AS_CASE = "load it in MATPOWER and write a .m file with savecase"
_UNPACK = "unpack it first"


class Foreign(NamedTuple):
    title: str
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, after any comments."""
    magic: bytes = b""
    advice: str = AS_GRAPH

    def refusal(self) -> InputError:
        return InputError(
            f"this looks like {self.title}, which ohmesh does not read; {self.advice}"
        )


SPICE = Foreign(
    "a SPICE netlist",
    ".cir .spice .ckt",
    ANY_LINE + r"\.(?:end|op|tran|subckt|model)(?:[ \t]|\n|\Z)",
    advice="keep only the resistors, under the header 'name from to resistance'",
)
ADJACENCY_LIST = Foreign(
    "an adjacency list",
    ".adjlist",
    r"#[^\n]*+\n# GMT ",
    advice="write one edge a line, or pass networkx.read_adjlist(FILE) from Python",
)
KNOWN = (
    SPICE,
    ADJACENCY_LIST,
    Foreign(
        "an ESRI ASCII raster",
        opening=r"n(?:cols|rows)[\s,;]++\d++[\s,;]++n(?:cols|rows)\b",
        advice="join its cells by edges, and save those as a list",
    ),
    Foreign(
        "LIBSVM data",
        ".libsvm .svmlight",
        r"[+-]?[\d.]++(?:[ \t]++(?:qid|\d++):[+-]?[\d.e+-]++)++[ \t]*+(?:[#\n]|\Z)",
        advice="read it with sklearn.datasets.load_svmlight_file, and save the arrays as CSV",
    ),
    Foreign("Weka's ARFF", ".arff", r"@relation\s", advice=_AS_TABLE),
    Foreign("DIMACS", ".dimacs .gr .col", r"(?:c\b[^\n]*+\s++)*p +[a-z]+ +\d+ +\d+"),
    Foreign("TSPLIB", ".tsp", ANY_LINE + r"(?:NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION\b"),
    Foreign("a PSS/E case", "", ANY_LINE + r"0 */ *end of \w+ data", advice=_AS_CASE),
    Foreign(
        "a PSS/E case", "", r"(?:@![^\n]*+\n)?\s*+[01], *+100\.0++,[ \d.,]*+/", advice=_AS_CASE
    ),
    Foreign("IEEE Common Data Format", "", ANY_LINE + "BUS DATA FOLLOWS", advice=_AS_CASE),
    Foreign("an OpenDSS script", ".dss", ANY_LINE + r"new +(?:object=)?(?:circuit|line)\."),
    Foreign("an EPANET network", "", ANY_LINE + r"\[(?:junctions|pipes)\]"),
    Foreign("a TNTP network", ".tntp", "<NUMBER OF "),
    Foreign("a Harwell-Boeing matrix", ".rsa .rua .psa .pua", advice="save it as Matrix Market"),
    Foreign("Trivial Graph Format", ".tgf"),
    Foreign("GDF", ".gdf", "nodedef>"),
    Foreign("UCINET's DL", ".dl", r"dl[\s,]+n\s*="),
    Foreign("Cytoscape's SIF", ".sif"),
    Foreign("LGL", ".lgl"),
    Foreign("LEDA", ".leda", r"LEDA\.GRAPH"),
    Foreign("graph6", ".g6 .s6", ">>(?:graph|sparse)6<<"),
    Foreign("YAML", ".yaml .yml"),
    Foreign("a MATLAB .mat file", ".mat", magic=rb"MATLAB \d\.\d MAT", advice=_AS_TABLE),
    Foreign("a Python pickle", ".pickle .pkl .gpickle", magic=rb"\x80[\x02-\x05]"),
    Foreign("an .xls or encrypted spreadsheet", magic=rb"\xd0\xcf\x11\xe0", advice=_AS_TABLE),
    Foreign(
        "an OpenDocument spreadsheet",
        magic=rb"PK\x03\x04.{26}mimetype",
        advice=_AS_TABLE,
    ),
    Foreign("Parquet", ".parquet", magic=rb"PAR1\x15", advice=_AS_TABLE),
    Foreign("Feather", magic=rb"ARROW1\0", advice=_AS_TABLE),
    Foreign("HDF5 or NetCDF", magic=rb"\x89HDF|CDF[\x01\x02]", advice=_AS_TABLE),
    Foreign("R's own data file", magic=rb"(?:RDX\d\n)?X\n\0\0", advice="save it with write.csv"),
    Foreign("an SQLite database", magic=rb"SQLite format 3\0", advice=_AS_TABLE),
    Foreign("a PDF or an image", magic=rb"%PDF-\d|\x89PNG|\xff\xd8\xff|II\*\0", advice=_AS_TABLE),
    Foreign("a zstd, 7z or RAR archive", magic=rb"\(\xb5/\xfd|7z\xbc\xaf|Rar!\x1a", advice=_UNPACK),
)
HEAD_LENGTH = 16_384


def opens_with(pattern: str, text: str) -> bool:
    """Whether the text starts so, either at once or after its comments."""
    head = text[:HEAD_LENGTH]
    starts = head.lstrip(), re.sub(r"\A(?:\s*+(?:[#%]|//)[^\n]*+)*+\s*", "", head)
    return bool(pattern) and any(re.match(pattern, start, re.I | re.S) for start in starts)


def refuse_binary(data: bytes) -> None:
    for entry in KNOWN:
        if entry.magic and re.match(entry.magic, data, re.S):
            raise entry.refusal()


def refuse_text(text: str) -> None:
    for entry in KNOWN:
        if entry.opening and opens_with(entry.opening, text):
            raise entry.refusal()


def refuse_suffix(suffix: str) -> None:
    for entry in KNOWN:
        if suffix in entry.suffixes.split():
            raise entry.refusal()
