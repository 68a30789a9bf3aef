"""Each edge's flow in the first column, with its error: from a result, or from previews."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from math import inf, isfinite

from ....agents.jobs.solve.parts import Flows
from ....agents.protocol.checkpoints import UNKNOWN
from ....topologies import Graph
from ..shown_flows import Ends, Flow, LinkedAnswer
from .fields import SolveFields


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
