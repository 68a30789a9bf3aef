"""Tables with a header and one edge a row, such as Gephi's and power grids' branch tables."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from ...inputs.errors import InputError, quoted, quoted_list
from ...inputs.limits import check_size
from ...inputs.tables.header_detection import counts_up
from ...inputs.tables.numerals import is_number
from ...inputs.tables.sheets import SPACES, Row, Sheet
from ...inputs.tables.table import (
    HEADER_SEARCH_ROWS,
    best_header,
    find_name,
    folded,
    rows_under,
    title_notice,
)
from ..rules.raw import PositionalWeight, RawEdge, RawGraph
from ..rules.weights import WEIGHT_NAMES

# The usual names of the two ends, best first, once _NODE_WORDS are taken out of them.
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "destination"),
    ("tail", "head"),
    ("u", "v"),
    ("start", "end"),
)
# These count only beside a noun: "fbus", "bus0" and "node_a", but not "f", "0" or "a".
_ENDS_WITH_NODE_WORD = (("f", "t"), ("0", "1"), ("1", "2"), ("a", "b"), ("i", "j"))
_NODE_WORDS = re.compile("node|vertex|bus|number|name|id")


def end_columns(cells: Sequence[str]) -> tuple[int, int] | None:
    """The two columns whose names say that they hold the ends of an edge."""
    names = [folded(cell) for cell in cells]
    stems = [_NODE_WORDS.sub("", name) for name in names]
    with_noun = [stem if stem != name else "" for stem, name in zip(stems, names, strict=True)]
    for pairs, columns in (_ENDS[:2], names), (_ENDS, stems), (_ENDS_WITH_NODE_WORD, with_noun):
        for first, second in pairs:
            if first in columns and second in columns:
                return columns.index(first), columns.index(second)
    return None


def known_header(sheet: Sheet, *, may_be_edge: bool) -> Row | None:
    """The header row, if some row has the usual names for an edge's two ends.

    "u v" and "node1 node2" may as well be edges. With `may_be_edge`, a row that could be either is
    taken for an edge.
    """
    above = takewhile(lambda row: not _is_weighted_edge(row), sheet.rows[:HEADER_SEARCH_ROWS])
    candidates = [row for row in above if end_columns(row.cells)]
    if not candidates:
        return None
    header = best_header(candidates, sheet)
    if header.filled > 2 and not any(map(is_number, header.cells)):
        return header

    names = [header.cells[i] for i in end_columns(header.cells) or ()]
    others = [row for row in sheet.rows if row.cells != header.cells]
    ids = {cell for row in others if row.line > header.line for cell in row.cells}
    unmistakable = folded(names[0]).startswith(("source", "from"))
    if not unmistakable:
        if any(row.line < header.line and row.filled == header.filled for row in others):
            return None
        stem = os.path.commonprefix(names)  # "node1 node2" above "node3 node4" is an edge
        if len(stem) > 2 and any(node.startswith(stem) for node in ids):
            return None
    plain_list = sheet.separator == SPACES and not all(map(is_number, ids))
    if ids.isdisjoint(names) and (unmistakable or not (may_be_edge or plain_list)):
        return header
    if may_be_edge or (not unmistakable and not ids.isdisjoint(names)):
        return None
    raise header_or_edge_error(header)


def _is_weighted_edge(row: Row) -> bool:
    return len(row.cells) == row.filled == 3 and is_number(row.cells[2])


def header_or_edge_error(row: Row) -> InputError:
    first, second = map(quoted, row.cells[:2])
    return InputError(
        f"line {row.line} could be a header or an edge; give --ends {first} {second} "
        "for a header, or --format edgelist for an edge"
    )


def read_edge_table(sheet: Sheet, header: Row, ends: Sequence[str] | None) -> RawGraph:
    u, v = _ends(header, ends)
    is_numbered = counts_up(header.cells, [0])  # by pandas; a row like it is then an edge
    rows = rows_under(
        Row(header.line, ("?",) * len(header.cells)) if is_numbered else header, sheet
    )
    check_size(edges=len(rows))
    if not rows:
        raise InputError("the graph is empty: no edge follows the header")
    # Columns that share a name are numbered, so that none is taken for the other.
    counts = Counter(header.cells)
    names = {
        i: name if counts[name] == 1 else f"{name} ({i + 1})"
        for i, name in enumerate(header.cells)
        if name and i not in (u, v)
    }
    for name in WEIGHT_NAMES:
        find_name(name, header.cells)
    raw = RawGraph(point_is_usual=sheet.point_is_usual, notices=title_notice(sheet, header))
    raw.end_names = header.cells[u], header.cells[v]
    if is_numbered and len(header.cells) == 3 and 2 in names:
        raw.unnamed_weight = PositionalWeight(names[2], "the third column")
    check_size(len({row.cells[end] for row in rows for end in (u, v)}))
    for line, cells in rows:
        for end in u, v:
            if not cells[end] or "\n" in cells[end]:
                raise InputError(
                    f"{sheet.unit} {line} needs one node in column {quoted(header.cells[end])}, "
                    f"not {quoted(cells[end])}; correct or remove the row"
                )
        attributes = {name: cells[i] for i, name in names.items()}
        raw.edges.append(RawEdge(cells[u], cells[v], attributes, None if sheet.is_frame else line))
    return raw


def _ends(header: Row, ends: Sequence[str] | None) -> tuple[int, int]:
    if ends is not None:
        u, v = (find_name(str(name), header.cells) for name in ends)
        if u is None or v is None or u == v:
            raise InputError(
                f"--ends must name two different columns of {quoted_list(header.cells)}"
            )
        return u, v
    if found := end_columns(header.cells):
        for index in found:
            find_name(header.cells[index], header.cells)  # refuses a name that is there twice
        return found
    if found := ends_by_position(header.cells):
        return found
    start = f"line {header.line} looks like a header, but which" if header.line > 0 else "which"
    raise InputError(
        f"{start} columns hold the ends of an edge? "
        f"Name two of {quoted_list(header.cells)} with --ends"
    )


def ends_by_position(cells: Sequence[str]) -> tuple[int, int] | None:
    """The first two named columns, as an edge's ends, if there is no other but a weight."""
    named = [i for i, name in enumerate(cells) if name]
    if len(named) == 2 or (len(named) == 3 and folded(cells[named[2]]) in WEIGHT_NAMES):
        return named[0], named[1]
    return None
