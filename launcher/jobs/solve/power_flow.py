"""A case's own DC power flow: what each bus is given, and the nodes' answer circuit by circuit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import degrees, fsum, radians

from ....agents.jobs.inputs import MAX_VALUE, Inputs
from ....agents.jobs.solve.job import MIN_CURRENT
from ....agents.jobs.solve.parts import Flows
from ....inputs.errors import InputError
from ....topologies import Graph
from ....topologies.graph import Circuit, Grid
from ...model.fault_state import FaultState
from ...model.faults import from_stored
from ...model.plan import Plan
from ...results.fields import EdgeRow, ResultFields
from ...text.formatting import counted, csv_bytes, listed
from .fields import BranchRow, PowerFlowFields

COLUMN = "MW"
BRANCHES, ANGLES = "branches.csv", "angles.csv"


def case_of(plan: Plan) -> Grid | None:
    """The case, if the plan is for its power flow."""
    return plan.graph._grid if plan.settings.options.get("power_flow") else None


def bus_inputs(graph: Graph, grid: Grid) -> dict[str, Inputs]:
    refusal = grid.refusal
    if not (refusal or grid.slacks):
        refusal = "it has no slack bus with a generator in service; add one"
    inputs: dict[str, Inputs] = {}
    for node in graph.nodes:
        if not abs(power := grid.injections.get(node, 0.0)) <= MAX_VALUE:
            refusal = refusal or f"the power at the bus {node!r} is {power}; correct that"
        inputs[node] = Inputs(values=[power if abs(power) >= MIN_CURRENT else 0.0])
        if node in grid.slacks and grid.base_mva:
            inputs[node]["ground"] = True
            inputs[node]["potential"] = radians(grid.slacks[node]) * grid.base_mva
    if refusal:
        raise InputError(f"this case has no power flow: {refusal}. Or give --values or --pair")
    return inputs


def angle(grid: Grid, node: str, potential: float) -> float:
    """In degrees."""
    if node in grid.slacks or node in grid.dc_buses:
        return grid.slacks.get(node, 0.0)
    return degrees(potential / (grid.base_mva or 1.0))


def branch_rows(
    grid: Grid, edges: list[EdgeRow], supplied: Mapping[str, object]
) -> list[BranchRow]:
    """Share out each live edge's flow among its circuits. `grid` is as the faults have left it.
    `supplied` has the live nodes, with None for each that has no answer."""
    live = {frozenset((edge["u"], edge["v"])): edge for edge in edges}
    rows = []
    for row, circuit in enumerate(grid.circuits, 1):
        u, v = grid.node(circuit.u), grid.node(circuit.v)
        edge = live.get(frozenset((u, v)))
        in_service = bool(circuit.conductance) and (edge is not None or (u == v and u in supplied))
        mw: float | None = 0.0
        if in_service:
            mw = None if supplied[u] is None else _circuit_flow(grid, circuit, edge) + 0.0
        loading = None if mw is None or circuit.rating is None else abs(mw) / circuit.rating
        own = BranchRow(
            row=row, u=circuit.u, v=circuit.v, mw=mw, loading=loading, in_service=in_service
        )
        if circuit.element:
            own["name"], own["element"] = circuit.name, circuit.element
        rows.append(own)
    return rows


def _circuit_flow(grid: Grid, circuit: Circuit, edge: EdgeRow | None) -> float:
    """Its share of the edge's flow, and what circulates because its shift is not the edge's."""
    u, v = grid.node(circuit.u), grid.node(circuit.v)
    if edge is None:  # a loop
        return -circuit.conductance * grid.shift([circuit], u)
    (flow,), parallel = edge["flows"] or [], grid.in_service(u, v)
    flow = flow if edge["u"] == u else -flow
    if len(parallel) == 1:
        return flow
    share = circuit.conductance / fsum(other.conductance for other in parallel)
    excess = grid.shift(parallel, u) - grid.shift([circuit], u)
    return share * (flow + edge["conductance"] * excess)


def power_flow_fields(
    common: ResultFields,
    graph: Graph,
    potentials: Mapping[str, list[float]],
    flows: Mapping[str, Flows],
) -> PowerFlowFields:
    """`common` has the edges' flows already. `graph` is the one that the cluster began with."""
    faults = (from_stored(0, f["action"], f["nodes"], f.get("amount")) for f in common["faults"])
    grid = FaultState.after(faults).graph(graph)._grid
    assert grid is not None
    angles = {
        node: angle(grid, node, potentials[node][0]) if node in potentials else None
        for node in common["nodes"]
    }
    branches = branch_rows(grid, common["edges"], angles)
    angles |= {bus: angles[node] for bus, node in grid.fused.items() if node in angles}
    bound = common["error_bound"]
    entering = max((own.entering for own in flows.values()), default=0.0)
    return PowerFlowFields(
        branches=branches,
        angles=angles,
        mw_bound=None if bound is None else bound * entering,
        fused=dict(grid.fused),
    )


def power_flow_notices(common: ResultFields, grid: Grid) -> Iterator[str]:
    """Of what `branches` does not show. `common` has the edges' flows."""
    added = [
        f"{edge['u']} to {edge['v']}: {flows[0]:.5g} MW"
        for edge in common["edges"]
        if (flows := edge["flows"]) and not grid.in_service(edge["u"], edge["v"])
    ]
    if added:
        yield f"Edges that `link` added are no rows of the case. They carry {listed(added)}."
    islands = [
        members for members in common["components"] if grid.slacks.keys().isdisjoint(members)
    ]
    if islands:
        buses = listed(bus for members in islands for bus in members)
        yield (
            f"There is no slack bus in {counted(len(islands), 'island')}, so the angles and flows "
            f"there are null: at {buses}."
        )


def power_flow_files(fields: PowerFlowFields) -> dict[str, bytes]:
    if (branches := fields["branches"]) is None:
        return {}
    header = list(branches[0]) if branches else ["row", "u", "v", "mw", "loading", "in_service"]
    return {
        BRANCHES: csv_bytes([header, *(branch.values() for branch in branches)]),
        ANGLES: csv_bytes([["node", "degrees"], *(fields["angles"] or {}).items()]),
    }
