"""Each edge's flow in the first column, with its error and its circuits, as the pages show them:
from a result, or from previews."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import inf, isfinite

from ....agents.jobs.solve.parts import Flows
from ....agents.protocol.epochs.checkpoints import UNKNOWN
from ....topologies import Graph
from ....topologies.graph import Grid
from ...results.fields import EdgeRow
from ..shown_flows import CircuitFlow, Ends, Flow, LinkedAnswer
from .fields import BranchRow, SolveFields
from .power_flow import branch_rows


def shown_flow(amount: float | None, error: float, is_final: bool) -> Flow:
    """A final flow is shown as 0 if the bound cannot tell it from that. Until then the bound may
    exceed every flow, and 0 would be the worse guess."""
    is_nothing = is_final and amount is not None and abs(amount) <= error
    return Flow(0.0 if is_nothing else amount, error)


def has_final_flows(fields: SolveFields) -> bool:
    return fields["error_bound"] is not None and fields["error_bound"] <= fields["tol"]


def saved_flows(fields: SolveFields) -> dict[Ends, Flow]:
    amounts = {
        (edge["u"], edge["v"]): own[0] if (own := edge.get("flows")) else None
        for edge in fields["edges"]
    }
    if (mw := fields.get("mw_bound")) is not None:
        errors = dict.fromkeys(fields["nodes"], mw)
    else:
        bound = fields["error_bound"] or 0.0
        errors = {node: bound * total for node, total in _entering(fields, amounts).items()}
    is_final = has_final_flows(fields)
    return {ends: shown_flow(own, errors[ends[0]], is_final) for ends, own in amounts.items()}


def _entering(fields: SolveFields, amounts: Mapping[Ends, float | None]) -> dict[str, float]:
    """For each node, all the current that enters its component, of which the bound is a share."""
    leaving: defaultdict[str, float] = defaultdict(float)
    for (u, v), amount in amounts.items():
        leaving[u] += amount or 0.0
        leaving[v] -= amount or 0.0
    entering: dict[str, float] = {}
    for members in fields["components"]:
        entering |= dict.fromkeys(members, sum(abs(leaving[node]) for node in members) / 2)
    return entering


def previewed_flows(
    graph: Graph, previews: Mapping[str, LinkedAnswer], tol: float
) -> dict[Ends, Flow]:
    """An edge takes its flow from its first end, as in a result."""
    flows = {(u, v): Flow(None) for u, v, _ in graph.edges}
    for node, (links, answer) in previews.items():
        if own := answer.part(Flows):
            error = answer.bound * own.entering if answer.bound < UNKNOWN else inf
            for other, amount in zip(links, own.flows.tolist(), strict=True):
                if (node, other) in flows and isfinite(amount):
                    flows[node, other] = shown_flow(amount, error, answer.bound <= tol)
    return flows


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
