"""Delimited text and workbooks: tell an edge list, an edge table and a matrix apart.

Where the rows could be either of two, they are refused and not guessed at.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import dropwhile, pairwise
from string import digits

from ...inputs.errors import InputError, quoted
from ...inputs.tables.numerals import is_blank, is_number
from ...inputs.tables.sheets import SPACES, Row, Sheet, parse_sheet
from ...inputs.tables.table import HEADER_SEARCH_ROWS, find_header, folded, title_notice
from ...inputs.tables.unsupported import SPICE
from ..rules.raw import Document, Options, RawGraph
from ..rules.weights import WEIGHT_NAMES
from .arrow_lists import arrow_sheet
from .default_names import has_row_numbers, without_default_names, without_first_column
from .doubtful_lists import check_ids, check_list
from .edge_lists import announces_edges, has_dictionaries, read_dictionary_list, read_edge_list
from .edge_tables import header_or_edge_error, known_header, read_edge_table
from .size_lines import find_sizes
from .text_matrices import find_layout, has_unlike_names, is_matrix, read_matrix

_FRACTION = re.compile(r"-?\d+[.,]0*[1-9]\d*")
_END_ROLE_NAME = re.compile(
    "(?:parent|child|sender|receiver|recipient|caller|callee|follower|followee|following|user"
    "|friend|ego|alter|left|right|first|second|upstream|downstream|citing|cited|predecessor"
    "|successor|node|vertex|neighbou?r|name|item|von|nach|quelle|ziel|origen|destino|origine"
    "|cible)(?:id|name)?"
)
_JOINED = re.compile(r"([^\s–—-]++)(?:--|[-–—])([^\s–—-]++)")
_COMPONENT = re.compile(r"[RCLVI]\w*", re.IGNORECASE)


def read_delimited(document: Document) -> RawGraph:
    text, format, options = document.text, document.format or "csv", document.options
    if format != "matrix" and options.ends is None:
        if has_dictionaries(text):
            return read_dictionary_list(text, format)
        if arrows := arrow_sheet(text, format):
            return read_sheet(arrows, format, options, "edgelist")
    return read_sheet(parse_sheet(text, format), format, options)


def read_excel(document: Document) -> RawGraph:
    from ...inputs.tables.workbooks import read_workbook

    tables: list[Row] = []

    def has_ends(sheet: Sheet) -> bool:
        try:
            ends = document.options.ends
            header = find_header(sheet, ends) if ends else known_header(sheet, may_be_edge=False)
        except InputError:
            return False
        tables.extend([header] if header else [])
        return header is not None

    sheet = read_workbook(document.data, has_ends)
    if len(tables) > 1:
        raise InputError(
            f"{len(tables)} of its sheets are tables of edges; hide all but one, or join them"
        )
    return read_sheet(sheet, document.format, document.options)


def read_sheet(
    sheet: Sheet, format: str | None, options: Options, shape: str | None = None
) -> RawGraph:
    """Read rows as --format says. `shape` is "edgelist" if they are known to be no matrix."""
    if not sheet.rows:
        raise InputError("the graph is empty: the file has no edges")
    if format == "indexed":
        if short := next((row for row in sheet.rows if not any(row.cells[1:])), None):
            raise InputError(f"line {short.line} has only an index; leave out --format indexed")
        sheet, shape = without_first_column(sheet), "edgelist"
    stated = format if format in ("edgelist", "matrix", "sized") else None
    sizes = (
        find_sizes(sheet, stated, options) if options.ends is None and format != "indexed" else None
    )
    if sizes is None:
        raw = _read_sheet(sheet, stated or shape, options)
    else:
        raw = _read_sheet(replace(sheet, rows=sheet.rows[sizes.rows :]), sizes.shape, options)
        raw.nodes = sizes.nodes or raw.nodes
        raw.notices.append(sizes.notice)
    if format != "edgelist" and raw.directed:  # a matrix declares its nodes
        check_ids(raw)
    raw.notices += sheet.notices
    return raw


def _read_sheet(
    sheet: Sheet, shape: str | None, options: Options, is_body: bool = False
) -> RawGraph:
    """Read rows with no line of sizes. `is_body` says that their header has been taken off."""
    if options.ends is not None:
        if shape == "matrix":
            raise InputError("a matrix has no columns of ends; leave out --ends")
        return read_edge_table(sheet, find_header(sheet, options.ends), options.ends)
    if shape is None and announces_edges(sheet) and any(map(is_number, sheet.rows[0].cells)):
        shape = "edgelist"
    if shape != "edgelist":
        layout = find_layout(sheet)
        if layout and (shape == "matrix" or is_matrix(layout)):
            return read_matrix(sheet, layout, options)
    if shape != "matrix" and (header := known_header(sheet, may_be_edge=shape == "edgelist")):
        return read_edge_table(sheet, header, None)
    if not is_body and (plain := without_default_names(sheet, may_be_edge=shape == "edgelist")):
        raw = _read_sheet(plain, shape, options, is_body=True)
        raw.notices += plain.notices
        return raw
    if shape != "edgelist" and has_unlike_names(sheet):
        return read_matrix(sheet, None, options)
    if has_row_numbers(sheet):
        plain = without_first_column(sheet)
        layout = find_layout(plain)
        if shape != "edgelist" and layout and is_matrix(layout):
            return read_matrix(plain, layout, options)
        return read_edge_table(plain, plain.rows[0], None)
    if shape == "matrix":
        return read_matrix(sheet, None, options)

    rows = sheet.rows
    if sheet.separator != SPACES:
        rows = tuple(dropwhile(lambda row: row.filled == 1, rows)) or rows
    if shape is None:
        if not rows[0].cells[0]:  # the corner of a matrix that is not square
            return read_matrix(sheet, None, options)
        if _is_netlist(rows):
            raise SPICE.refusal()
        if header := _unknown_header(rows):
            return read_edge_table(sheet, header, None)
        _check_headerless(rows)
        _check_joined(rows)
    raw = read_edge_list(sheet, rows, options)
    if shape is None:
        check_list(raw)
    raw.notices += title_notice(sheet, rows[0])
    return raw


def _is_netlist(rows: Sequence[Row]) -> bool:
    """Whether most lines name a component and then its two nodes, as "R1 a b 1k" does."""
    lines = [c for _, c in rows[:HEADER_SEARCH_ROWS] if not c[0].startswith(("*", "."))]
    parts = [cells for cells in lines if len(cells) > 3 and _COMPONENT.fullmatch(cells[0])]
    names = {cells[0] for cells in parts}
    return (
        len(names) == len(parts) >= max(len(lines) - 1, 1)  # the first line is a title
        and 2 * sum(name[0] in "Rr" for name in names) >= len(names)
        and not any(_COMPONENT.fullmatch(cells[1]) and cells[1][-1].isdigit() for cells in parts)
        and all(any(map(str.isdigit, "".join(cells[3:]))) for cells in parts)
        and any(name[-1].isdigit() for name in names)
        and (len(parts) == len(lines) or _unknown_header(rows) is None)
    )


def _unknown_header(rows: Sequence[Row]) -> Row | None:
    """A header without known names for the ends: words above numbers, or a weight's name."""
    for row, below in pairwise(rows[:HEADER_SEARCH_ROWS]):
        if any(map(is_number, row.cells)):
            break
        if len(row.cells) > 2 and len(row.cells) == len(below.cells):
            named = any(folded(cell) in WEIGHT_NAMES for cell in row.cells)
            columns = zip(row.cells[2:], below.cells[2:], strict=True)
            if named or any(not is_blank(name) and is_number(cell) for name, cell in columns):
                return row
    return None


def _check_headerless(rows: Sequence[Row]) -> None:
    """Refuse rows that may be a damaged matrix, or start with a title or a header."""
    first, rest = rows[0], rows[1:]
    # A small matrix that lost a row, or has a word in one cell, would pass for a list.
    fractions = any(_FRACTION.fullmatch(cell) for row in rows[:4] for cell in row.cells[:2])
    cut_off = (len(rows), len(first.cells)) == (3, 4) and all(map(is_number, first.cells))
    if len(first.cells) > 4 or cut_off or (fractions and len(rows) <= len(first.cells)):
        raise InputError(
            f"line {first.line} has {len(first.cells)} cells, but this is neither a square matrix "
            "nor a table with known column names; give --ends to name two columns, "
            "--format edgelist if each line starts with two nodes, or --format matrix"
        )
    ends = first.cells[:2]
    if not rest or any(map(is_number, ends)):
        return
    uses = Counter(cell for row in rest for cell in row.cells[:2])
    if any(end in uses for end in ends):
        return
    if len(ends) < 2:
        if all(map(is_number, uses)):
            raise InputError(
                f"line {first.line} could be a title or a node; start a title with '# ', "
                "or give --format edgelist for a node"
            )
        return
    if all(map(is_number, uses)) or _sound_like_columns(ends, uses):
        raise header_or_edge_error(first)
    # Two words that no other line has, above lines that do share their nodes.
    are_words = min(map(len, ends)) > 1 and not any(map(is_number, first.cells))
    stems = {node.rstrip(digits) for node in uses}
    if are_words and max(uses.values()) > 1 and ends[0].rstrip(digits) not in stems:
        raise header_or_edge_error(first)


def _check_joined(rows: Sequence[Row]) -> None:
    """Refuse lines like "a-b 2", which may be two ends and a weight."""
    pairs = []
    for row in dropwhile(lambda row: not is_number(row.cells[-1]) or row.filled < 2, rows):
        match = _JOINED.fullmatch(row.cells[0])
        if not match or len(row.cells) != 2 or not is_number(row.cells[1]):
            return
        pairs.append((match[1], match[2], row))
    shared = {pair[0] for pair in pairs} & {pair[1] for pair in pairs}
    if pairs and (shared or all(u.isdigit() == v.isdigit() for u, v, _ in pairs)):
        u, v, (line, (name, number)) = pairs[0]
        raise InputError(
            f"line {line}: {quoted(name)} could be one node or two; write "
            f"{quoted(f'{u} {v} {number}')} if it is two nodes with a weight, "
            "or give --format edgelist if it is one"
        )


def _sound_like_columns(words: Sequence[str], ids: Iterable[str]) -> bool:
    """Whether two words sound like column names and not like nodes.

    "parent child" do, and so do "gene_a gene_b" above ids that are named in another way.
    """
    first, second = map(folded, words)
    if _END_ROLE_NAME.fullmatch(first) and _END_ROLE_NAME.fullmatch(second):
        return True
    stem = first[:-1]
    paired = len(stem) > 2 and second[:-1] == stem and first[-1] + second[-1] in ("12", "ab", "01")
    return paired and not any(folded(node).startswith(stem) for node in ids)
