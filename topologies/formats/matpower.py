"""Power grids: MATPOWER's .m files, and PYPOWER's .py files and dicts.

A branch has the conductance 1/(x·ratio), as in MATPOWER's DC power flow.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted, quoted_list
from ...inputs.tables.numerals import Notation, cell_text, parse_literal
from ..graph import Circuit, Grid
from ..rules.raw import Document, PositionalWeight, RawEdge, RawGraph
from .declared_nodes import check_ends
from .matpower_text import CaseText, Columns, Row

_NUMBER, _TYPE, _LOAD, _SHUNT, _ANGLE = 0, 1, 2, 4, 8  # columns of the bus table
_HOLDS_VOLTAGE, _REFERENCE, _ISOLATED = 2, 3, 4  # types of bus
_FROM, _TO, _R, _X, _RATING, _RATIO, _SHIFT, _STATUS = 0, 1, 2, 3, 5, 8, 9, 10
_GEN_COLUMNS = (0, 1, 7)  # the bus, the MW and the status
_DC_LINE_COLUMNS = (2, 3, 4)  # the status, and the MW at each end
_SWITCH_COLUMNS = (0, 1, 4, 6)  # PowerModels' f_bus, t_bus, state and status, the last of seven
_BUS_COLUMNS = (_NUMBER, _TYPE, _LOAD, _SHUNT, _ANGLE)
_BUS_EXTRAS = "QD BS BUS_AREA VM BASE_KV ZONE VMAX VMIN"
_BRANCH_EXTRAS = "BR_B RATE_B RATE_C ANGMIN ANGMAX"
_OF_THE_GRAPH = {
    "branch": Columns((_FROM, _TO, _R, _X, _RATIO, _SHIFT, _STATUS), f"{_BRANCH_EXTRAS} RATE_A"),
    "bus": Columns((_NUMBER, _TYPE), f"{_BUS_EXTRAS} PD GS VA"),
    "switch": Columns(_SWITCH_COLUMNS),
}
_OF_THE_POWER_FLOW = {
    "branch": Columns((*_OF_THE_GRAPH["branch"].places, _RATING), _BRANCH_EXTRAS),
    "bus": Columns(_BUS_COLUMNS, _BUS_EXTRAS),
    "gen": Columns(_GEN_COLUMNS, "QG QMAX QMIN VG MBASE PMAX PMIN"),
    "switch": Columns(_SWITCH_COLUMNS),
    "dcline": Columns(_DC_LINE_COLUMNS),
}
_JOINS_NO_BUSES = re.compile(
    r"(?:gen|load|shunt|storage|area|zone|reserves|softlims|bus_|branch_(?:name|data)).*"
    r"|.*(?:cost|names?)|if"
)
_ZERO = re.compile(r"[+-]?(?:0++\.?|\.0)0*+(?:[eE][+-]?\d++)?")
_SAVECASE = "write the case out with MATPOWER's savecase"


class _CaseDict:
    def __init__(self, case: Mapping[str, Any]) -> None:
        self._case = case

    def table_names(self) -> list[str]:
        return [str(name) for name, value in self._case.items() if _has_rows(value)]

    def rows(self, name: str) -> list[Row] | None:
        if (table := self._case.get(name)) is None:
            return None
        try:
            limits.check_size(edges=len(table))
            rows = table.values if hasattr(table, "columns") else table
            return [Row(None, [*map(cell_text, row[: _STATUS + 1])]) for row in rows]
        except (TypeError, IndexError, KeyError):
            raise InputError(f"a case's {name!r} must be a table, with a row for each") from None

    def scalars(self, name: str) -> list[str]:
        return [cell_text(self._case[name])] if name in self._case else []


_Case = CaseText | _CaseDict


def read(document: Document) -> RawGraph:
    case = CaseText(document.text)
    raw = _graph(case)
    if len(names := case.bus_names()) == len(raw.nodes):
        raw.labels = {bus: name for bus, name in zip(raw.nodes, names, strict=True) if name}
    return raw


def read_case(case: Mapping[str, Any]) -> RawGraph:
    """Read a PYPOWER case: a mapping with the tables "bus" and "branch"."""
    return _graph(_CaseDict(case))


def _has_rows(value: Any) -> bool:
    """Whether a value in a PYPOWER case is a table that is not empty."""
    if isinstance(value, list | tuple):
        return bool(value) and not isinstance(value[0], str) and hasattr(value[0], "__len__")
    return getattr(value, "ndim", 0) == 2 and value.size > 0


def _graph(case: _Case) -> RawGraph:
    if (branches := case.rows("branch")) is None:
        raise InputError(
            f"it has no table like mpc.branch = [ ... ], and code is never run; {_SAVECASE}"
        )
    buses, switches = case.rows("bus") or [], case.rows("switch") or []
    limits.check_size(len(buses), len(branches) + len(switches))
    raw = RawGraph(directed=False, usual_meaning="resistance", end_names=("fbus", "tbus"))
    raw.unnamed_weight = PositionalWeight("reactance", "each branch's x × tap ratio")
    isolated = set()
    for number, kind in _numbers(buses, "bus", (_NUMBER, _TYPE)):
        raw.nodes.append(cell_text(number))
        if kind == _ISOLATED:
            isolated.add(raw.nodes[-1])
    circuits: list[Circuit] = []

    def add(circuit: Circuit, works: bool, row: Row, weights: dict[str, object]) -> None:
        u, v, reactance = circuit.u, circuit.v, weights["reactance"]
        works = works and u not in isolated and v not in isolated
        circuits.append(circuit.looped(reactance) if works and u == v else circuit)
        attributes = weights | {"status": int(works)}
        raw.edges.append(RawEdge(u, v, attributes, row.line, row=len(circuits)))

    columns = _numbers(branches, "branch", (_FROM, _TO, _SHIFT, _STATUS))
    for row, (start, end, shift, status) in zip(branches, columns, strict=True):
        r, x, rating, ratio = (_value(row.cells[k]) for k in (_R, _X, _RATING, _RATIO))
        if isinstance(x, float) and isinstance(ratio, float):
            reactance: object = x * (ratio or 1)
        else:  # refused later, if it is needed
            reactance = ratio if isinstance(x, float) else x
        circuit = Circuit(cell_text(start), cell_text(end), shift).rated(rating)
        add(circuit, status > 0, row, {"reactance": reactance, "r": r, "x": x})
    unread = [name for name in case.table_names() if name.lower() not in ("bus", "branch")]
    if switches and len(switches[0].cells) == _SWITCH_COLUMNS[-1] + 1:
        unread = [name for name in unread if name != "switch"]
        columns = _numbers(switches, "switch", _SWITCH_COLUMNS)
        for row, (start, end, closed, status) in zip(switches, columns, strict=True):
            short: dict[str, object] = dict.fromkeys(("reactance", "r", "x"), 0.0)
            add(Circuit(cell_text(start), cell_text(end)), closed > 0 and status > 0, row, short)
    raw.notices += _unread_notices(dict.fromkeys(unread))
    check_ends(raw)
    raw.grid = _grid(case, tuple(circuits), buses)
    return raw


def _unread_notices(tables: Mapping[str, None]) -> Iterator[str]:
    if "dcline" in tables:
        yield "The DC lines have no reactance, and were left out."
    others = (name for name in tables if name != "dcline")
    if unknown := [name for name in others if not _JOINS_NO_BUSES.fullmatch(name.lower())]:
        yield (
            f"These tables were not read, so any connections in them are missing: "
            f"{quoted_list(unknown)}."
        )


def _grid(case: _Case, circuits: tuple[Circuit, ...], buses: Sequence[Row]) -> Grid:
    """What keeps a case from having a power flow does not keep it from being a graph."""
    grid = Grid(circuits, base_mva=None, code_line=_code_line(case, _OF_THE_GRAPH))
    try:
        grid = replace(grid, base_mva=_base_mva(case))
        return _with_injections(grid, case, buses)
    except InputError as error:
        return replace(grid, refusal=str(error))


def _code_line(case: _Case, tables: Mapping[str, Columns]) -> int | None:
    if isinstance(case, _CaseDict):
        return None
    lines = (case.code_line(name, columns) for name, columns in tables.items())
    return min(filter(None, lines), default=None)


def _base_mva(case: _Case) -> float:
    given = [_value(text) for text in case.scalars("baseMVA")]
    if len(given) != 1 or not isinstance(given[0], float) or not 0 < given[0] < inf:
        raise InputError("it needs one baseMVA, a plain number such as 100; write it so")
    return given[0]


def _with_injections(grid: Grid, case: _Case, buses: Sequence[Row]) -> Grid:
    if line := _code_line(case, _OF_THE_POWER_FLOW):
        raise InputError(f"the code on line {line} may change it, and is never run; {_SAVECASE}")
    if not buses or not (generators := case.rows("gen")):
        raise InputError("it needs a table of buses and one of generators; add them")
    for status, *ends in _numbers(case.rows("dcline") or [], "dcline", _DC_LINE_COLUMNS):
        if status > 0 and any(ends):
            raise InputError(
                "it has a DC line that carries power, which MATPOWER counts only on request; set "
                "its status to 0, and if it is to count, add its MW to the loads at its ends"
            )
    injections, of_type = {}, defaultdict[float, dict[str, float]](dict)
    for number, kind, load, shunt, angle in _numbers(buses, "bus", _BUS_COLUMNS):
        injections[cell_text(number)], of_type[kind][cell_text(number)] = -load - shunt, angle
    if unknown := of_type.keys() - range(1, _ISOLATED + 1):
        raise InputError(f"a bus has the type {min(unknown):g}; make it 1, 2, 3 or 4")
    supplied = set()
    for number, power, status in _numbers(generators, "gen", _GEN_COLUMNS):
        if (bus := cell_text(number)) not in injections:
            raise InputError(f"a generator is at the bus {bus}, which it lacks; correct that")
        if status > 0:
            injections[bus] += power
            supplied.add(bus)
    # As in MATPOWER, a slack bus needs a generator, and failing all the first PV bus stands in.
    references, stand_ins = (
        [(bus, angle) for bus, angle in of_type[kind].items() if bus in supplied]
        for kind in (_REFERENCE, _HOLDS_VOLTAGE)
    )
    return replace(grid, injections=injections, slacks=dict(references or stand_ins[:1]))


def _value(cell: str) -> object:
    return 0.0 if _ZERO.fullmatch(cell) else parse_literal(cell)


def _numbers(rows: Sequence[Row], name: str, columns: Sequence[int]) -> Iterator[list[float]]:
    for k, (line, cells) in enumerate(rows):
        with naming(f"row {k + 1} of {quoted(name)}" if line is None else f"line {line}"):
            if len(cells) <= max(columns) or len(cells) != len(rows[0].cells):
                wanted = max(max(columns) + 1, len(rows[0].cells))
                raise InputError(
                    f"this row of the {name} table has {len(cells)} numbers, not {wanted}; "
                    "correct it"
                )
            if blank := [column + 1 for column in columns if not cells[column]]:
                raise InputError(f"its column {blank[0]} is NaN; correct it")
            yield [Notation("point").number(cells[column]) for column in columns]
