"""From the nodes' reports to a Result. It arranges and adds up; it solves nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ...agents.protocol.journal import MAX_TRACE_ROWS
from ...agents.protocol.wire import Vector
from ...topologies import Graph
from ..jobs.registry import JOBS, RESISTANCES
from ..model.fault_state import Fault, FaultState
from ..model.plan import Plan
from ..model.run_folder import FORMAT
from ..results.result import Result
from ..text.names import counted
from .config_mismatches import contradictions, oddities
from .history import History, add_counts, no_counts
from .monitor import FINISHED, Snapshot
from .recovery_times import recoveries

MOST_REASONS = 3
BEHIND_SHARE = 0.1
"""The timers fell behind if more than this share of the wake-ups did."""


def make_result(
    plan: Plan,
    backend: str,
    snapshot: Snapshot,
    history: History,
    faults: Sequence[Fault],
    *,
    cut_short: str | None,
    advice: Sequence[str],
    launched_at: float,
    now: float,
) -> Result:
    """`cut_short` is "timeout" or "interrupted" if the nodes had not finished."""
    settings, statuses = plan.settings, snapshot.statuses
    reasons = sorted({status["reason"] for status in statuses.values()} - {""})
    outcomes = {status["status"] for status in statuses.values()} or {"failed"}
    if snapshot.deadlock and not reasons:
        outcomes, reasons = {"failed"}, [snapshot.deadlock]
    if settings.is_users and len(reasons) > 1:  # the others are mostly alike, or follow from it
        failed = (status for status in statuses.values() if status["reason"])
        first = min(failed, key=lambda status: (status["finished_at"], status["reason"]))
        reasons = [f"{first['reason']} (and {counted(len(reasons) - 1, 'more failure')})"]
    job, fault_state = JOBS[settings.job], FaultState.after(faults)
    graph = fault_state.graph(plan.graph)
    if wrong := list(contradictions(plan, fault_state, snapshot)):
        snapshot, cut_short = replace(snapshot, answers={}), None
        outcomes, reasons = {"failed"}, reasons or wrong
    answers = snapshot.answers
    live = _live_graph(graph, snapshot, fault_state)
    components = live.components()
    lost_nodes = [node for node in plan.graph.nodes if node not in statuses]
    every_edge = dict.fromkeys(edge[:2] for edge in (*plan.graph.edges, *graph.edges))
    lost_edges = [(u, v) for u, v in every_edge if v not in live.neighbours.get(u, ())]
    unplanned = set(lost_nodes) - fault_state.killed - fault_state.paused or any(
        u in statuses and v in statuses and frozenset((u, v)) not in fault_state.cuts
        for u, v in lost_edges
        if v in graph.neighbours[u]
    )
    resistance, pinv = _matrices(live, answers)
    bounds = [a["bound"] if a["phase"] == settings.job else inf for a in answers.values()]
    bound = max(bounds, default=inf)
    began = history.solving_since()
    began = now if began is None else began
    ends = (status["finished_at"] for status in statuses.values())
    ended = now if cut_short else max(filter(None, ends), default=now)
    traffic = history.counts(settings.job)
    total = _total(traffic)
    rates = [status["rate"] for status in statuses.values() if status["rate"]]
    notices = [
        *plan.all_notices,
        *oddities(plan, snapshot, history),
        *job.notices(answers),
        *advice,
    ]
    if settings.trace and any(counts["wakeups"] > MAX_TRACE_ROWS for counts in traffic.values()):
        notices.append(f"the trace has only the first {MAX_TRACE_ROWS:,} wake-ups of each node")
    fields = {
        "format": FORMAT,
        "status": cut_short or next(status for status in FINISHED if status in outcomes),
        "reason": "; ".join(reasons[:MOST_REASONS]) if statuses else "no node is running",
        "job": settings.job,
        "method": settings.method,
        "backend": backend,
        "seed": settings.seed,
        "tol": settings.tol,
        "weights": plan.graph.weights,
        "notices": notices,
        "nodes": list(live.nodes),
        "labels": dict(plan.graph.labels),
        "components": components,
        "lost_nodes": lost_nodes,
        "lost_edges": [list(ends) for ends in lost_edges],
        "unplanned_losses": bool(unplanned),
        "edges": _edges(live, components, snapshot),
        "kirchhoff_index": float(resistance.sum() / 2)
        if resistance is not None and len(components) == 1
        else None,
        "error_bound": bound if bound < inf else None,
        **_cost(total),
        "rejected": total["rejected"],
        "seconds": {"startup": max(began - launched_at, 0.0), "solve": max(ended - began, 0.0)},
        "timers": {
            "rate": min(rates, default=None),
            **_lateness(total),
            "fell_behind": total["behind"] > BEHIND_SHARE * total["wakeups"],
        },
        "faults": recoveries(plan.graph, faults, history, live.nodes, began) if faults else [],
        "by_node": {
            node: _cost(traffic[node]) | _lateness(traffic[node])
            for node in plan.graph.nodes
            if node in traffic
        },
    }
    if job.has_resistance_phase:
        used = [answer.get("resistance_bound") for answer in answers.values()]
        fields["resistance_phase"] = _cost(_total(history.counts(RESISTANCES.name))) | {
            "error_bound": None if None in used else max(used, default=None)  # type: ignore[type-var]
        }
    own = answers if bound < inf or settings.is_users else {}
    events = (event | {"seconds": event["time"] - began} for event in history.events())
    return job.result(fields | job.fields(plan, own), resistance, pinv, events)


def _live_graph(graph: Graph, snapshot: Snapshot, fault_state: FaultState) -> Graph:
    statuses = snapshot.statuses
    edges = tuple(
        edge
        for edge in graph.edges
        if edge.u in statuses
        and edge.v in statuses
        and edge.v in statuses[edge.u]["links"]
        and frozenset(edge[:2]) not in fault_state.cuts
    )
    return Graph(tuple(node for node in graph.nodes if node in statuses), edges)


def _matrices(
    live: Graph, answers: Mapping[str, Mapping[str, Any]]
) -> tuple[Vector, Vector] | tuple[None, None]:
    if not answers or any("row" not in answer for answer in answers.values()):
        return None, None
    n = len(live.nodes)
    place = {node: index for index, node in enumerate(live.nodes)}
    resistance, pinv = np.full((n, n), inf), np.zeros((n, n))
    for component in live.components():
        members = answers[component[0]]["members"]
        x = np.array([answers[member]["row"] for member in members])
        block = np.ix_(*[[place[member] for member in members]] * 2)
        # Differences within a column come first: that is the rounding which the bound allows for.
        drop = np.diag(x)[:, None] - x.T
        resistance[block] = drop + drop.T
        pinv[block] = x - x.mean(axis=0)
    return resistance, pinv


def _edges(live: Graph, components: list[list[str]], snapshot: Snapshot) -> list[dict[str, Any]]:
    """Each edge's resistance is the one that its own end worked out."""
    known = {
        node: dict(zip(snapshot.statuses[node]["links"], a["resistances"].tolist(), strict=True))
        for node, a in snapshot.answers.items()
        if "resistances" in a
    }
    volume = {}
    for members in components:
        total = sum(sum(live.neighbours[member].values()) for member in members)
        volume.update(dict.fromkeys(members, total))
    rows = []
    for u, v, conductance in live.edges:
        r = known[u][v] if u in known else None
        rows.append(
            {
                "u": u,
                "v": v,
                "conductance": conductance,
                "resistance": r,
                "tree_probability": None if r is None else min(max(conductance * r, 0.0), 1.0),
                "commute_time": None if r is None else volume[u] * r,
            }
        )
    return rows


def _total(by_node: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    total = no_counts()
    for counts in by_node.values():
        add_counts(total, counts)
    return total


def _cost(counts: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "wakeups": counts["wakeups"],
        "reals_sent": counts["reals"],
        "messages": {kind: counts[kind] for kind in ("method", "overhead", "heartbeat")},
    }


def _lateness(counts: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "mean_late_s": counts["late_s"] / max(counts["wakeups"], 1),
        "max_late_s": float(counts["max_late_s"]),
    }
