"""The columns of an edge table that give a branch's service status and parallel circuits."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..graph import InputError
from ..tables.numerals import BooleanCell, Notation, cell_text, is_blank, is_number, readings
from ..tables.table import folded
from ..tables.text_files import naming, quoted
from .raw import Options, RawEdge, RawGraph
from .repeats import counts_once
from .weights import REACTANCE_NAMES, attribute_names

_STATUS = (
    *("status", "brstatus", "branchstatus", "linestatus", "initialstatus", "stat", "st"),
    *("inservice", "active", "isactive", "enabled", "online"),
)
_OUTAGE = ("outofservice", "isoutofservice", "outserv", "disabled")
_CLOSED = ("closed", "isclosed")  # a closed switch conducts, but a closed road does not
_LIKE_STATUS = re.compile(
    "serv|stat|activ|abled|open|clos|switch|avail|energi[sz]|outage|connected"
)
_CIRCUITS = (
    *("parallel", "numparallel", "nparallel", "parallellines", "parallelcircuits"),
    *("circuits", "numcircuits", "ncircuits", "numberofcircuits"),
)
_STATES = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "in", "inservice", "active", "up"), True),
    **dict.fromkeys(("online", "enabled", "connected", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "out", "outofservice", "inactive"), False),
    **dict.fromkeys(
        ("down", "offline", "disabled", "disconnected", "falsch", "faux", "nein"), False
    ),
}
_SWITCH = {"closed": True, "open": False}  # but an open road or pipe is one that works


def apply_branch_status(raw: RawGraph, options: Options) -> RawGraph:
    """Drop the edges that are out of service, and count the parallel circuits of the others."""
    names = attribute_names(raw)
    edges, notices = raw.edges, list(raw.notices)
    positional = raw.unnamed_weight.attribute if raw.unnamed_weight else ""
    weights = folded(options.weight or ""), folded(positional)
    is_table = raw.end_names is not None
    electric = "bus" in folded((raw.end_names or [""])[0]) or any(
        folded(name) in REACTANCE_NAMES for name in names
    )
    switch = _SWITCH if electric else {}
    honoured = (*_STATUS, *_OUTAGE, *(_CLOSED if electric else ())) if is_table else ()
    names = [name for name in names if folded(name) not in weights]
    for name in names:
        if folded(name) in honoured:
            edges = _filter_by_status(edges, name, switch, notices)
    for name in names:
        if folded(name) not in honoured and _may_be_status(edges, name, electric and is_table):
            other = "" if len(edges) == len(raw.edges) else "other "
            notices.append(f"Every {other}edge was kept, whatever its {quoted(name)}.")
    for name in [name for name in names if folded(name) in _CIRCUITS][:1]:
        if is_table:
            edges = _count_circuits(edges, name, raw, options, notices)
        elif not options.unweighted and any(
            set(readings(cell).values()) - {1} for cell in _cells(edges, name)
        ):
            notices.append(f"Every edge counts as one circuit, whatever its {quoted(name)}.")
    if raw.edges and not edges:
        raise InputError(f"every edge is out of service. {notices[-1]}")
    return replace(raw, edges=edges, notices=notices)


def _cells(edges: Sequence[RawEdge], name: str) -> set[str]:
    values = (edge.attributes.get(name) for edge in edges)
    return {str(v == "1") if isinstance(v, BooleanCell) else cell_text(v) for v in values}


def _may_be_status(edges: Sequence[RawEdge], name: str, in_branch_table: bool) -> bool:
    """Whether a column that is not taken for a status still seems to switch some edges off."""
    known = folded(name) in (*_STATUS, *_OUTAGE)
    named = known or _LIKE_STATUS.search(folded(name))
    if not (named or in_branch_table):
        return False
    cells = _cells(edges, name) - {""}
    states = {_state(cell, _SWITCH) for cell in cells}
    if known:
        return (folded(name) in _OUTAGE) in states
    # Many a column of numbers holds only 0 and 1, such as a tap ratio.
    return states == {True, False} and bool(named or not any(map(is_number, cells)))


def _state(cell: str, more: dict[str, bool]) -> bool | None:
    """A status cell as True or False, or None if it is neither. `more` has further words."""
    if numbers := set(readings(cell).values()):
        return True if 1 in numbers else False if 0 in numbers else None
    return _STATES.get(folded(cell), more.get(folded(cell)))


def _filter_by_status(
    edges: list[RawEdge], name: str, more: dict[str, bool], notices: list[str]
) -> list[RawEdge]:
    stopped = folded(name) in _OUTAGE
    states = [_state(cell_text(edge.attributes.get(name)), more) for edge in edges]
    words = {cell_text(edge.attributes.get(name)).lower() for edge in edges}
    if None in states:
        odd = edges[states.index(None)]
        value = quoted(cell_text(odd.attributes.get(name)))
        if stopped in states or words >= _SWITCH.keys():
            raise InputError(
                f"{odd.place}: does the {quoted(name)} {value} mean that it is in service? "
                "Write 1 or 0 in that column, or rename the column to keep every edge"
            )
        if len(words) > 1 or words == {""}:
            notices.append(f"Every edge was kept, whatever its {quoted(name)}, such as {value}.")
        return edges
    out = [edge for edge, state in zip(edges, states, strict=True) if state == stopped]
    notices += _out_of_service_notice(out, len(edges), name)
    return [edge for edge, state in zip(edges, states, strict=True) if state != stopped]


def _count_circuits(
    edges: list[RawEdge], name: str, raw: RawGraph, options: Options, notices: list[str]
) -> list[RawEdge]:
    cells = [cell_text(edge.attributes.get(name)) for edge in edges]
    if not any(map(is_number, cells)):
        return edges
    notation = Notation.of(cells, options.decimal, raw.point_is_usual)
    counted = []
    for edge, cell in zip(edges, cells, strict=True):
        with naming(f"{edge.place}, {quoted(name)}"):
            if is_blank(cell) or notation.number(cell) < 0:
                raise InputError(
                    f"{quoted(cell)} is no number of circuits; write 1 for a single one"
                )
            counted.append(edge._replace(circuits=notation.number(cell)))
    notices += _out_of_service_notice(
        [edge for edge in counted if not edge.circuits], len(edges), name
    )
    kept = [edge for edge in counted if edge.circuits]
    several = next((edge for edge in kept if edge.circuits != 1), None)
    if several is None or (options.unweighted and counts_once(options.repeats)):
        return [edge._replace(circuits=1) for edge in kept]
    if _is_pypsa_total(name, raw, options):
        notices.append(
            f"The weights were not scaled by {quoted(name)}: in PyPSA's tables, they are those of "
            "all of a line's circuits together. If they are not, rename that column 'parallel'."
        )
        return [edge._replace(circuits=1) for edge in kept]
    notices.append(
        f"Conductances were multiplied by the parallel circuits in {quoted(name)}, starting at "
        f"{several.place}. If the weights count them already, rename that column."
    )
    return kept


def _is_pypsa_total(name: str, raw: RawGraph, options: Options) -> bool:
    """Whether the weights are PyPSA's, which already include all of a line's circuits."""
    return (
        tuple(map(folded, raw.end_names or ())) == ("bus0", "bus1")
        and folded(name) in ("numparallel", "circuits")
        and folded(options.weight or "") in ("x", "r", "xpu", "rpu", "xpueff", "rpueff")
    )


def _out_of_service_notice(edges: Sequence[RawEdge], total: int, name: str) -> list[str]:
    if not edges:
        return []
    return [
        f"Left out {len(edges)} of {total} edges as out of service, by their {quoted(name)}, "
        f"starting at {edges[0].place}."
    ]
