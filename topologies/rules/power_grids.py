"""The rules for a power grid from any source: a whole case, or only a table of its branches."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ...inputs.errors import InputError
from ...inputs.limits import MAX_SHIFT_DEGREES
from ...inputs.tables.numerals import cell_text, readings
from ...inputs.tables.table import folded
from ..graph import Circuit, Grid
from .raw import Options, RawGraph
from .weights import REACTANCE_NAMES, attribute_names

_SHIFTS = ("shift", "angle", "phaseshift", "shiftdegree", "shiftdeg", "shiftangle")


def with_grid(raw: RawGraph, format: str | None, options: Options) -> RawGraph:
    """Give a table of branches its circuits. For a case, refuse code that may change its graph,
    and note anything that keeps it from having a power flow."""
    if (grid := raw.grid) is None:
        return _rows_as_circuits(raw, options)
    if grid.code_line and format is None:
        raise InputError(
            f"the code on line {grid.code_line} may change the grid, and code is never run; write "
            "the case out with MATPOWER's savecase, or, for its graph alone, give --format "
            "matpower to read its tables as they are written"
        )
    if grid.code_line:
        raw.notices.append(f"The code on line {grid.code_line} was not run.")
    if odd := next((own for own in grid.circuits if not abs(own.shift) < MAX_SHIFT_DEGREES), None):
        refusal = f"the phase shift from {odd.u!r} to {odd.v!r} is {odd.shift}; correct that"
        circuits = (
            c if abs(c.shift) < MAX_SHIFT_DEGREES else c._replace(shift=0.0) for c in grid.circuits
        )
        raw.grid = grid = replace(grid, circuits=tuple(circuits), refusal=refusal)
    changed = {
        "--unweighted": options.unweighted,
        "--weight": options.weight is not None,
        "--weight-is": options.weight_is == "conductance",
        "--repeats": options.repeats not in (None, "sum"),
    }
    if flag := next((flag for flag, is_given in changed.items() if is_given), None):
        raw.grid = replace(grid, refusal=f"{flag} makes it another network; leave that out")
    return raw


def _rows_as_circuits(raw: RawGraph, options: Options) -> RawGraph:
    """Number the edges as circuits, if their weights are reactances."""
    if folded(options.weight or "") not in REACTANCE_NAMES:
        return raw
    column = next((name for name in attribute_names(raw) if folded(name) in _SHIFTS), "")
    circuits = []
    for edge in raw.edges:
        shifts = readings(cell_text(edge.attributes.get(column))).values()
        circuits.append(Circuit(edge.u, edge.v, next(iter(shifts), 0.0)))
    refusal = "it is only a table of branches; give a whole case"
    edges = [edge._replace(row=row) for row, edge in enumerate(raw.edges, 1)]
    return replace(raw, edges=edges, grid=Grid(tuple(circuits), base_mva=None, refusal=refusal))


@contextmanager
def converting(library: str) -> Iterator[None]:
    """Turn whatever a library raises for an object that it cannot convert into a refusal."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{library} could not convert this grid ({type(error).__name__}: {error}); "
            "correct it so that its own DC power flow runs"
        ) from error
