"""Edge lists without a header: SNAP's, KONECT's and NetworkX's."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Sequence
from itertools import islice

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_size
from ...inputs.tables.comments import data_lines, is_comment, marked_rows
from ...inputs.tables.sheets import SPACES, Row, Sheet
from ...inputs.tables.status import is_status
from ..rules.raw import Options, PositionalWeight, RawEdge, RawGraph
from .doubtful_lists import check_ids
from .edge_tables import end_columns

_DICTIONARY_START = re.compile(r"""[\s,;|]\{\s*['"}]""")
_MAX_DICTIONARY_LENGTH = 10_000


def announces_edges(sheet: Sheet) -> bool:
    """Whether a comment says that edges follow, as SNAP's "# FromNodeId ToNodeId" does."""
    named = any(
        len(cells) == len(sheet.rows[0].cells) and end_columns(cells) == (0, 1)
        for _, cells in sheet.comments[-1:]
    )
    return named or _konect_kind(sheet) is not None


def _konect_kind(sheet: Sheet) -> str | None:
    """The kind of graph in a KONECT file's first comment: "sym", "asym" or "bip". Else None.

    That comment has two words, and the second is the kind of weights.
    """
    words = " ".join(sheet.comments[0].cells).lower().split() if sheet.comments else []
    return words[0] if len(words) == 2 and words[0] in ("sym", "asym", "bip") else None


def read_edge_list(sheet: Sheet, rows: Sequence[Row], options: Options) -> RawGraph:
    check_size(edges=len(rows))
    width = max(len(row.cells) for row in rows)
    if width < 2:
        raise InputError("no line has two nodes; separate them with spaces, tabs or commas")
    names = _column_names(sheet, width)
    raw = RawGraph(point_is_usual=sheet.point_is_usual)
    if announces_edges(sheet):
        raw.end_names = "from", "to"
    if width > 2:
        if not is_status(names[0]):
            raw.unnamed_weight = PositionalWeight(names[0], "the third column")
    elif sheet.ends_empty and options.missing_weight is not None:
        raw.unnamed_weight = PositionalWeight(names[0], "the third column")
        raw.defaults = {names[0]: None}
    elif sheet.ends_empty:  # lost weights, or only a separator at the end of each line
        raw.notices.append("The third column is empty, so all weights are 1.")
    if width > 3:
        raw.notices.append(f"The list has {width} columns; only the ends and one weight are used.")
    # The two sides of a bipartite KONECT graph both count from 1.
    left, right = ("L", "R") if _konect_kind(sheet) == "bip" else ("", "")
    if left:
        raw.notices.append("The graph is bipartite; ids were given L or R to show their side.")
    nodes: dict[str, None] = {}
    alone = []
    for line, cells in rows:
        if len(cells) == 1 and sheet.separator == SPACES:
            nodes[cells[0]] = None
            alone.append(line)
            continue
        if len(cells) < 2 or not all(cells[:2]) or "\n" in cells[0] + cells[1]:
            raise InputError(f"line {line} does not start with two nodes; correct or remove it")
        if width > 3 and len(cells) != width:
            raise InputError(
                f"line {line} has {len(cells)} cells but others have {width}; "
                "quote ids and numbers that hold the separator"
            )
        edge = RawEdge(
            left + cells[0], right + cells[1], dict(zip(names, cells[2:], strict=False)), line
        )
        nodes[edge.u] = nodes[edge.v] = None
        check_size(len(nodes))
        raw.edges.append(edge)
    if alone:
        raw.nodes = list(nodes)
        raw.notices.append(f"Lines with one name, such as line {alone[0]}, were read as nodes.")
    return raw


def _column_names(sheet: Sheet, width: int) -> list[str]:
    """The names of the columns after the two ends: from "# from to ohms", or by position."""
    for _, cells in sheet.comments[-1:]:
        if len(set(cells)) == len(cells) == width and end_columns(cells) == (0, 1):
            return list(cells[2:])
    return ["weight", *(f"column {i}" for i in range(4, width + 1))]


def has_dictionaries(text: str) -> bool:
    """Whether lines end as NetworkX's write_edgelist ends them: a b {'weight': 2}."""
    lines = [line for _, line in islice(data_lines(text[:100_000].split("\n")), 20)]
    first = next((k for k, line in enumerate(lines) if _DICTIONARY_START.search(line)), None)
    # A table may hold dictionaries in a column, under a header that names its ends.
    return first is not None and not any(
        end_columns(re.split(r"[\t,;|]" if re.search(r"[\t,;|]", line) else " +", line))
        for line in lines[:first]
    )


def read_dictionary_list(text: str, format: str) -> RawGraph:
    lines = text.split("\n")
    rows = [Row(number, _ends(line)) for number, line in data_lines(lines)]
    marked = {k: _ends(line) for k, line in enumerate(lines, 1) if is_comment(line)}
    found, notices = marked_rows(marked, rows, False, format)
    rows = sorted(rows + [Row(k, marked[k]) for k in found])
    raw = RawGraph(notices=notices)
    nodes: set[str] = set()
    for number, ends in rows:
        if len(ends) != 2:
            raise InputError(
                f"line {number} must have two nodes before its attributes, not "
                f"{quoted(' '.join(ends))}; if ids hold spaces, separate them with tabs"
            )
        line = lines[number - 1]
        start = _DICTIONARY_START.search(line)
        attributes = _attributes(line[start.start() + 1 :].strip(), number) if start else {}
        raw.edges.append(RawEdge(ends[0], ends[1], attributes, number))
        nodes.update(ends)
        check_size(len(nodes), len(raw.edges))
    if format != "edgelist":
        check_ids(raw)
        (number, ends), *rest = rows
        is_apart = not any(end in ends for _, others in rest for end in others)
        if is_apart and not _DICTIONARY_START.search(lines[number - 1]):
            raise InputError(
                f"line {number} could be a title or an edge; start a title with '# ', "
                "or give --format edgelist for an edge"
            )
    return raw


def _ends(line: str) -> tuple[str, ...]:
    """The words before a line's dictionary."""
    start = _DICTIONARY_START.search(line)
    head = (line[: start.start()] if start else line).strip()
    ends = head.split(start[0][0] if start and start[0][0] != " " else None)
    return tuple(map(str.strip, ends if len(ends) == 2 else head.split()))


def _attributes(source: str, line: int) -> dict[str, object]:
    """Parse an edge's attribute dictionary by its syntax tree. Nothing in it is run."""
    if source == "{}":
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):  # of odd escapes in its strings
            short = len(source) <= _MAX_DICTIONARY_LENGTH
            tree = ast.parse(source, mode="eval").body if short else None
        if isinstance(tree, ast.Dict):
            keys = [key.value for key in tree.keys if isinstance(key, ast.Constant)]
            return dict(zip(map(str, keys), (_value(v, source) for v in tree.values), strict=True))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(f"line {line}: {quoted(source)} is not like {{'weight': 2}}; correct it")


def _value(node: ast.expr, source: str) -> object:
    match node:
        case ast.Constant(value=value) if not isinstance(value, float):
            return value
        case ast.Attribute(value=ast.Name(id="np" | "numpy"), attr="True_" | "False_" as truth):
            return truth == "True_"
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "numpy"), attr=kind), args=[x]):
            if re.fullmatch(r"(float|u?int)\d+", kind):  # NumPy 2 prints np.float64(2.5)
                return _value(x, source)
    return source.encode()[node.col_offset : node.end_col_offset].decode()
