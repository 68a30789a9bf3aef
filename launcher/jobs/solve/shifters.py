"""Whether a case's phase shifters act on the currents of --values."""

from __future__ import annotations

from ....inputs.errors import InputError
from ....topologies import Graph
from ....topologies.graph import Grid

SHIFTERS = ("apply", "ignore")
VECTOR_GROUP_DEGREES = 30


def are_applied(graph: Graph, choice: str | None) -> bool:
    """The values may be MW, on which shifters act, or a unit injection, on which they do not."""
    grid = graph._grid
    if grid is None or choice == "ignore":
        return False
    shifted = [c for c in grid.circuits if c.shift and c.conductance]
    if not shifted or (choice is None and _has_only_vector_groups(grid)):
        return False
    if choice and grid.base_mva:
        return True
    to_apply = "--shifters apply if the values are MW"
    if grid.base_mva is None:
        to_apply = "a whole case with its baseMVA to apply it"
    raise InputError(
        f"this grid has a phase shifter, between {shifted[0].u!r} and {shifted[0].v!r}: give "
        f"{to_apply}, or --shifters ignore for the flows that the values alone cause"
    )


def _has_only_vector_groups(grid: Grid) -> bool:
    """Whether all shifts are those of transformers' windings, and cancel round every loop."""
    working = [circuit for circuit in grid.circuits if circuit.conductance]
    if any(circuit.shift % VECTOR_GROUP_DEGREES for circuit in working):
        return False
    lags: dict[str, list[tuple[str, float]]] = {}
    for circuit in working:
        u, v = grid.node(circuit.u), grid.node(circuit.v)
        lags.setdefault(u, []).append((v, circuit.shift))
        lags.setdefault(v, []).append((u, -circuit.shift))
    angles: dict[str, float] = {}
    for start in lags:
        frontier = [] if start in angles else [start]
        angles.setdefault(start, 0.0)
        for node in frontier:
            for other, lag in lags[node]:
                if other not in angles:
                    frontier.append(other)
                if angles.setdefault(other, angles[node] - lag) != angles[node] - lag:
                    return False
    return True
