"""Power grids: MATPOWER's .m files, and PYPOWER's .py files and dicts. No code is ever run.

A branch has the conductance 1/(x·ratio), as in MATPOWER's DC power flow.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from .. import limits
from ..graph import InputError
from ..rules.raw import Document, PositionalWeight, RawEdge, RawGraph
from ..tables.numerals import Notation, cell_text, parse_literal, whole_number
from ..tables.table import quoted_list
from ..tables.text_files import naming, quoted
from .declared_nodes import check_ends

_NUMBER, _TYPE, _ISOLATED = 0, 1, 4  # two columns of the bus table, and one type
_FROM, _TO, _R, _X, _RATIO, _STATUS = 0, 1, 2, 3, 8, 10
_TEXT = re.compile(r"""(?<![\w\])}.'])'[^'\n]*+'|"[^"\n]*+\"""")
_COMMENT_OR_TEXT = re.compile(rf"({_TEXT.pattern})|(\.\.\.)[^\n]*+|[%#][^\n]*+")
_PYTHON = re.compile(r"""^def \w++\(|\[["']branch["']\]""", re.MULTILINE)
_SWITCH_COLUMNS = (0, 1, 4, 6)  # PowerModels' f_bus, t_bus, state and status, the last of seven
_ANY_TABLE = re.compile(
    r"""(?<![\w.])\w++(?:\.(\w++)[\w.]*+|\[["'](\w++)["']\])[ \t]*+=(?:\s|\.\.\.)*+"""
    r"(?:(?:\w++\.)?array\(\s*+)?[\[{][\s\[.]*+[^\s\]}]"
)
_JOINS_NO_BUSES = re.compile(
    r"(?:gen|load|shunt|storage|area|zone|reserves|softlims|bus_|branch_(?:name|data)).*"
    r"|.*(?:cost|names?)|if"
)
_COLUMNS = re.compile(r"[(\[][^,()\[\]\n]{1,80},([^()=\n]{1,80}?)[)\]]")
_OTHER_BUS_COLUMN = re.compile("PD|QD|GS|BS|BUS_AREA|VM|VA|BASE_KV|ZONE|VMAX|VMIN")
_OPENING = r"=(?:\s|\.\.\.)*+((?:\w++\.)?array\(\s*+)?\[(?!\s*+[a-z])"
_FORMULA_PART = re.compile(r"[-+]|.*[-+*/^(]|[*/^].*|.*:.*")  # part of a formula with spaces in it


class _Row(NamedTuple):
    """A row of the bus or branch table. Only that of a file has a line."""

    line: int | None
    cells: Sequence[str]


def read(document: Document) -> RawGraph:
    text = _without_comments(document.text)
    limits.check_cells(sum(map(text.count, " \t,;")) // 2)
    branches, branch_code = _table(text, "branch")
    if branches is None:
        raise InputError(
            "it has no table like mpc.branch = [ ... ], and code is never run; "
            "write the case out with MATPOWER's savecase"
        )
    buses, bus_code = _table(text, "bus")
    switches, switch_code = _table(text, "switch")
    tables = [found[1] or found[2] for found in _ANY_TABLE.finditer(text)]
    if re.search(_field("dcline") + r"=[^\d\]]{0,100}\d", text):
        tables.append("dcline")
    raw = _grid(buses or [], branches, switches or [], tables)
    if code := branch_code or bus_code or switch_code:
        raw.notices.append(
            f"The code on line {code} may change the grid, but code is never run: the "
            "tables were read as written. To apply the code, write the case out with savecase."
        )
    if cell_array := re.search(_field("bus_name") + r"=\s*+\{([^{}]*+)\}", text):
        names = re.findall(r"'((?:[^'\n]|'')*+)'", cell_array[1])
        if len(names) == len(raw.nodes):
            labels = (" ".join(name.replace("''", "'").split()) for name in names)
            raw.labels = {v: label for v, label in zip(raw.nodes, labels, strict=True) if label}
    return raw


def read_case(case: Mapping[str, Any]) -> RawGraph:
    """Read a PYPOWER case: a mapping with the tables "bus" and "branch"."""
    tables: list[list[_Row]] = []
    for name in "bus", "branch", "switch":
        if name not in case:
            tables.append([])
            continue
        try:
            limits.check_size(edges=len(case[name]))
            rows = case[name].values if hasattr(case[name], "columns") else case[name]
            tables.append([_Row(None, [*map(cell_text, row[: _STATUS + 1])]) for row in rows])
        except (TypeError, IndexError, KeyError):
            raise InputError(f"a case's {name!r} must be a table, with a row for each") from None
    buses, branches, switches = tables
    return _grid(buses, branches, switches, [str(name) for name in case if _has_rows(case[name])])


def _has_rows(value: Any) -> bool:
    """Whether a value in a PYPOWER case is a table that is not empty."""
    if isinstance(value, list | tuple):
        return bool(value) and not isinstance(value[0], str) and hasattr(value[0], "__len__")
    return getattr(value, "ndim", 0) == 2 and value.size > 0


def _without_comments(text: str) -> str:
    """The text without MATLAB's, Octave's and Python's comments. Every line keeps its number.

    What follows the "..." that continues a line is a comment too.
    """
    marks = "%" if _PYTHON.search(text) else "%#"  # Python has no block comments
    openers, closers = ([mark + brace for mark in marks] for brace in "{}")
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in openers
        lines.append("" if depth else _COMMENT_OR_TEXT.sub(lambda m: m[1] or m[2] or "", line))
        depth -= depth > 0 and line.strip() in closers
    return "\n".join(lines)


def _field(name: str) -> str:
    """A pattern for a case's field: mpc.branch, ppc["branch"], or version 1's plain `branch`."""
    return rf"""(?i)(?<![\w.])(?:\w++\.{name}|\w++\[["']{name}["']\]|{name})[ \t]*+"""


def _table(text: str, name: str) -> tuple[list[_Row] | None, int | None]:
    """The rows of the named table, and the first line of any later code that may change it."""
    starts = list(islice(re.finditer(_field(name) + _OPENING, text), 2))
    if not starts:
        return None, None
    start, python = starts[0].end(), bool(starts[0][1])
    line = text.count("\n", 0, start) + 1
    if len(starts) > 1:
        raise InputError(f"the {name} table on line {line} is given again further on; keep one")
    end = re.compile(r"\]\s*+(?:,[^()\[\]]*+)?\)" if python else r"\]").search(text, start)
    if end is None or re.search("=" if python else r"[=\[]", text[start : end.start()]):
        raise InputError(f"the {name} table on line {line} is not closed; is the file cut off?")
    rows = list(_rows(text[start : end.start()], line, python=python))
    if re.compile(r"[ \t]*+[^\s;]").match(text, end.end()):
        return rows, text.count("\n", 0, end.end()) + 1
    case = re.match(r"(\w++)[.\[]", starts[0][0])
    # Texts are blanked, but for the table's own name.
    after = _TEXT.sub(lambda t: t[0] if t[0][1:-1] == name else "''", text[end.end() :])
    code = _first_use(after, name, case[1] if case else "mpc", python=python)
    return rows, None if code is None else (text[: end.end()] + after[:code]).count("\n") + 1


def _first_use(code: str, name: str, case: str, *, python: bool) -> int | None:
    """The offset at which code first refers to a table or the whole case, and so may change it."""
    uses = (
        rf"""\.{name}\b|["']{name}["']\]?"""
        rf"|(?<![\w.]){name}(?=[ \t]*+[(\[=*/])|=[ \t]*+{name}\b"
        rf"|(?<![\w.])(?<!return ){case}\b(?![.\[])"
    )
    for use in re.finditer(uses, code, re.IGNORECASE):
        index = _COLUMNS.match(code, use.end()) if name == "bus" else None
        columns = re.findall(r"[\w:]+", index[1]) if index else [":"]
        # Loads and voltages are often rescaled, and do not matter here.
        if not all(
            _OTHER_BUS_COLUMN.fullmatch(c) or (whole_number(c) or 0) > _TYPE + (not python)
            for c in columns
        ):
            return use.start()
    return None


def _rows(body: str, first: int, *, python: bool) -> Iterator[_Row]:
    cells: list[str] = []
    for number, line in enumerate(body.split("\n"), first):
        line, continued, _ = line.partition("...")
        ended = line if python or continued else line + ";"
        for word in re.findall(r"[;\]]|[^\s,;\[\]]++", ended):
            if word not in ";]":
                if not word[-1].isdigit() and _FORMULA_PART.fullmatch(word):
                    raise InputError(
                        f"line {number} has a formula, and code is never run; write its value"
                    )
                cells.append(word)
            elif cells:
                yield _Row(number, cells)
                cells = []
    if cells:
        yield _Row(number, cells)


def _grid(
    buses: Sequence[_Row], branches: Sequence[_Row], switches: Sequence[_Row], tables: Sequence[str]
) -> RawGraph:
    """The graph of a case's rows. `tables` names all of its tables that are not empty."""
    limits.check_size(len(buses), len(branches) + len(switches))
    raw = RawGraph(directed=False, usual_meaning="resistance", end_names=("fbus", "tbus"))
    raw.unnamed_weight = PositionalWeight("reactance", "each branch's x × tap ratio")
    isolated = set()
    for number, kind in _numbers(buses, "bus", (_NUMBER, _TYPE)):
        raw.nodes.append(cell_text(number))
        if kind == _ISOLATED:
            isolated.add(raw.nodes[-1])
    columns = _numbers(branches, "branch", (_FROM, _TO, _STATUS))
    for row, (start, end, status) in zip(branches, columns, strict=True):
        u, v = cell_text(start), cell_text(end)
        r, x, ratio = (_value(row.cells[k]) for k in (_R, _X, _RATIO))
        if isinstance(x, float) and isinstance(ratio, float):
            reactance: object = x * (ratio or 1)
        else:  # refused later, if it is needed
            reactance = ratio if isinstance(x, float) else x
        works = status > 0 and u not in isolated and v not in isolated
        attributes = {"reactance": reactance, "r": r, "x": x, "status": int(works)}
        raw.edges.append(RawEdge(u, v, attributes, row.line))
    unread = dict.fromkeys(name for name in tables if name.lower() not in ("bus", "branch"))
    if switches and len(switches[0].cells) == _SWITCH_COLUMNS[-1] + 1:
        unread.pop("switch", None)
        columns = _numbers(switches, "switch", _SWITCH_COLUMNS)
        for row, (start, end, closed, status) in zip(switches, columns, strict=True):
            u, v = cell_text(start), cell_text(end)
            works = closed > 0 and status > 0 and u not in isolated and v not in isolated
            attributes = {"reactance": 0.0, "r": 0.0, "x": 0.0, "status": int(works)}
            raw.edges.append(RawEdge(u, v, attributes, row.line))
    if "dcline" in unread:
        del unread["dcline"]
        raw.notices.append("The DC lines have no reactance, and were left out.")
    if others := [name for name in unread if not _JOINS_NO_BUSES.fullmatch(name.lower())]:
        raw.notices.append(
            f"These tables were not read, so any connections in them are missing: "
            f"{quoted_list(others)}."
        )
    check_ends(raw)
    return raw


def _value(cell: str) -> object:
    return (
        0.0
        if re.fullmatch(r"[+-]?(?:0++\.?|\.0)0*+(?:[eE][+-]?\d++)?", cell)
        else parse_literal(cell)
    )


def _numbers(rows: Sequence[_Row], name: str, columns: Sequence[int]) -> Iterator[list[float]]:
    for k, (line, cells) in enumerate(rows):
        with naming(f"row {k} of {quoted(name)}" if line is None else f"line {line}"):
            if len(cells) <= max(columns) or len(cells) != len(rows[0].cells):
                wanted = max(max(columns) + 1, len(rows[0].cells))
                raise InputError(
                    f"this row of the {name} table has {len(cells)} numbers, not {wanted}; "
                    "correct it"
                )
            yield [Notation("point").number(cells[column]) for column in columns]
