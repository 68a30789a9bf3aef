"""The attributes that give an edge's service status and its number of parallel circuits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...inputs.errors import InputError, naming, quoted
from ...inputs.tables.numerals import BooleanCell, Notation, cell_text, is_blank, is_number
from ...inputs.tables.status import in_service, is_status, is_unrelated, may_be_status
from ...inputs.tables.table import folded
from .raw import Options, RawEdge, RawGraph
from .repeats import counts_once
from .weights import REACTANCE_NAMES, attribute_names

_CIRCUITS = (
    *("parallel", "numparallel", "nparallel", "parallellines", "parallelcircuits"),
    *("circuits", "numcircuits", "ncircuits", "numberofcircuits"),
)
# A closed switch conducts, but a closed road does not. So these count only in a power grid.
_CLOSED = ("closed", "isclosed")
_SWITCH = {"closed": "1", "open": "0"}
_SWITCH_NAMES = (
    "switch",
    "switchstate",
    "switchstatus",
    "breaker",
    "breakerstate",
    "breakerstatus",
)


def apply_branch_status(raw: RawGraph, options: Options) -> RawGraph:
    """Drop the edges that are out of service, and count the parallel circuits of the others."""
    positional = raw.unnamed_weight.attribute if raw.unnamed_weight else ""
    weights = folded(options.weight or ""), folded(positional)
    every = attribute_names(raw)
    names = [name for name in every if folded(name) not in weights]
    electric = "bus" in folded((raw.end_names or [""])[0]) or any(
        folded(name) in REACTANCE_NAMES for name in every
    )
    kept = replace(raw, notices=list(raw.notices))
    for name in names:
        if is_status(name) or (electric and folded(name) in _CLOSED):
            _leave_out(kept, name, _states(kept, name, electric))
        elif folded(name) in _SWITCH_NAMES and (closed := _switch_states(kept, name)):
            _leave_out(kept, name, closed)
        elif may_be_status(name, _lazy_cells(kept, name)):
            raise InputError(
                f"does {quoted(name)} say which edges are in service? If so, rename it "
                "'in_service' or 'out_of_service'; if not, rename it 'note' to have it ignored"
            )
    for name in [name for name in names if folded(name) in _CIRCUITS][:1]:
        _count_circuits(kept, name, options)
    if raw.edges and not kept.edges:
        raise InputError(f"every edge is out of service. {kept.notices[-1]}")
    return kept


def _cells(raw: RawGraph, name: str) -> list[str | None]:
    """Each edge's value as a cell, or None if it has none. A table's empty cell is a value."""
    default = cell_text(raw.defaults.get(name)) or None
    cells = [cell_text(edge.attributes.get(name)) for edge in raw.edges]
    return list(cells) if raw.end_names else [cell or default for cell in cells]


def _states(raw: RawGraph, name: str, electric: bool) -> list[bool]:
    """Whether each edge is in service, by the status attribute `name`."""
    cells = _cells(raw, name)
    given = [cell for cell in dict.fromkeys(cells) if cell is not None]
    states: dict[str | None, bool] = {}
    if any(given) and not is_unrelated(name, given):
        for cell in given:
            try:
                states[cell] = in_service(
                    name, _SWITCH.get(folded(cell), cell) if electric else cell
                )
            except InputError as error:
                if any(other != cell for other in cells):  # or else it sets no edge apart
                    raise InputError(f"{raw.edges[cells.index(cell)].place}: {error}") from None
    return [states.get(cell, True) for cell in cells]


def _switch_states(raw: RawGraph, name: str) -> list[bool]:
    """Whether each edge's switch is closed or absent. Empty if some cell says something else."""
    words = [folded(cell or "closed") for cell in _cells(raw, name)]
    return [word == "closed" for word in words] if set(words) <= set(_SWITCH) else []


def _lazy_cells(raw: RawGraph, name: str) -> Iterator[str]:
    """The cells, with "" for none. Most attributes are ruled out by name, and never read."""
    yield from (cell or "" for cell in _cells(raw, name))


def _leave_out(raw: RawGraph, name: str, states: Sequence[bool]) -> None:
    if not all(states):
        raw.notices.append(
            f"Left out {states.count(False)} of {len(states)} edges as out of service, by their "
            f"{quoted(name)}, starting at {raw.edges[states.index(False)].place}."
        )
        raw.edges = [edge for edge, state in zip(raw.edges, states, strict=True) if state]


def _count_circuits(raw: RawGraph, name: str, options: Options) -> None:
    cells = _cells(raw, name)
    if not any(cell and is_number(cell) and not isinstance(cell, BooleanCell) for cell in cells):
        return
    notation = Notation.of(cells, options.decimal, raw.point_is_usual)
    counted = [_with_circuits(*pair, name, notation) for pair in zip(raw.edges, cells, strict=True)]
    several = next((edge for edge in counted if edge.circuits not in (0, 1)), None)
    if several and not (options.unweighted and counts_once(options.repeats)):
        if _is_pypsa_total(name, raw, options):
            raw.notices.append(
                f"The weights were not scaled by {quoted(name)}: PyPSA's are those of all of a "
                "line's circuits together."
            )
        else:
            raw.edges = counted
            raw.notices.append(
                f"Conductances were multiplied by the parallel circuits in {quoted(name)}, "
                f"starting at {several.place}."
            )
    _leave_out(raw, name, [edge.circuits > 0 for edge in counted])


def _with_circuits(edge: RawEdge, cell: str | None, name: str, notation: Notation) -> RawEdge:
    if cell is None:
        return edge
    with naming(f"{edge.place}, {quoted(name)}"):
        if is_blank(cell) or notation.number(cell) < 0:
            raise InputError(f"{quoted(cell)} is no number of circuits; write 1 for a single one")
        return edge._replace(circuits=notation.number(cell))


def _is_pypsa_total(name: str, raw: RawGraph, options: Options) -> bool:
    """Whether the weights are PyPSA's, which already include all of a line's circuits."""
    columns = set(map(folded, (*(raw.end_names or ()), *attribute_names(raw))))
    return (
        (columns >= {"bus0", "bus1"} or "snom" in columns)
        and folded(name) in ("numparallel", "circuits")
        and folded(options.weight or "") in ("x", "r", "xpu", "rpu", "xpueff", "rpueff")
    )
