"""A power flow's circuits as the pages show them, each on its edge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ....topologies import Graph
from ....topologies.graph import Grid
from ...results.fields import EdgeRow
from ..shown_flows import CircuitFlow, Ends, Flow
from .edge_flows import has_final_flows, shown_flow
from .fields import BranchRow, SolveFields
from .power_flow import branch_rows


def saved_circuits(fields: SolveFields) -> list[CircuitFlow]:
    """The most loaded first."""
    error, is_final = fields["mw_bound"] or 0.0, has_final_flows(fields)
    fused, circuits = fields["fused"] or {}, []
    for branch in fields["branches"] or ():
        u, v = (fused.get(bus, bus) for bus in (branch["u"], branch["v"]))
        circuits.append(_circuit(branch, (u, v), shown_flow(branch["mw"], error, is_final)))
    return sorted(circuits, key=lambda circuit: circuit.flow.rank, reverse=True)


def previewed_circuits(graph: Graph, grid: Grid, flows: Mapping[Ends, Flow]) -> list[CircuitFlow]:
    """Those of the graph's edges, from the edges' own flows."""
    edges = [
        EdgeRow(
            u=u,
            v=v,
            conductance=conductance,
            resistance=None,
            tree_probability=None,
            commute_time=None,
            flows=[flows[u, v].amount or 0.0],
        )
        for u, v, conductance in graph.edges
    ]
    circuits = []
    for branch in branch_rows(grid, edges, dict.fromkeys(graph.nodes, True)):
        u, v = grid.node(branch["u"]), grid.node(branch["v"])
        if whole := flows.get((u, v)) or flows.get((v, u)):
            if whole.amount is None:
                branch["mw"] = branch["loading"] = None
            circuits.append(_circuit(branch, (u, v), Flow(branch["mw"], whole.error)))
    return circuits


def with_circuits(flows: Mapping[Ends, Flow], circuits: Iterable[CircuitFlow]) -> dict[Ends, Flow]:
    """Give each edge its circuits, and the loading of the most loaded."""
    by_pair: defaultdict[frozenset[str], list[CircuitFlow]] = defaultdict(list)
    for circuit in sorted(circuits, key=lambda circuit: circuit.row):
        by_pair[frozenset(circuit.ends)].append(circuit)
    loaded = {}
    for ends, flow in flows.items():
        own = by_pair[frozenset(ends)]
        loadings = (c.flow.loading for c in own if c.in_service and c.flow.loading is not None)
        loaded[ends] = flow._replace(loading=max(loadings, default=None), circuits=own)
    return loaded


def _circuit(branch: BranchRow, ends: Ends, flow: Flow) -> CircuitFlow:
    loading = branch["loading"]
    if loading is not None and flow.amount == 0:
        loading = 0.0
    return CircuitFlow(
        branch["row"],
        branch.get("name") or branch.get("element") or "",
        (branch["u"], branch["v"]),
        ends,
        branch["in_service"],
        flow._replace(loading=loading),
    )
