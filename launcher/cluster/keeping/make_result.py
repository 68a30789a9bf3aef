"""From the nodes' reports to a Result. It arranges and adds up; it solves nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

from ....agents.jobs.resistances.parts import EdgeResistances, Row, SketchRow
from ....agents.jobs.resistances.sketch import standard_error
from ....agents.protocol.events import Checkpoint
from ....agents.protocol.journal import MAX_TRACE_ROWS
from ....agents.protocol.reports import ENDINGS, Ending, Report, Traffic
from ....topologies import Graph
from ...jobs.base import MOST_REASONS, Answers
from ...jobs.registry import RESISTANCES
from ...model.run_folder import FORMAT
from ...model.stored_state import STATE
from ...results.fields import Cost, CutShort, EdgeRow, Lateness, PhaseCost, ResultFields
from ...results.matrices import Matrices
from ...results.result import Result
from ..knowledge.config_mismatches import contradictions, oddities
from ..knowledge.history import History
from ..knowledge.recovery_times import fault_rows
from ..knowledge.snapshot import Snapshot
from ..knowledge.view import ClusterView
from ..operating.operator import Operator

BEHIND_SHARE = 0.1
"""The timers fell behind if more than this share of the wake-ups did."""


def make_result(
    operator: Operator, snapshot: Snapshot, cut_short: CutShort | None, advice: Sequence[str]
) -> Result:
    plan, history, records = operator.plan, operator.history, operator.records
    launched_at = operator.folder.read(STATE).get("launched_at", inf)
    now = operator.runtime.clock.now()
    settings, view, job = plan.settings, snapshot.view, operator.job
    reports = view.reports
    reasons = _reasons(reports) or [snapshot.deadlock] * bool(snapshot.deadlock)
    outcomes = {report.status for report in reports.values()}
    if snapshot.deadlock or not reports:
        outcomes = {"failed"}
    reason = job.failure(reasons) if reports else "no node is running"
    if wrong := list(contradictions(plan, snapshot)):
        snapshot, cut_short = replace(snapshot, answers={}), None
        outcomes, reason = {"failed"}, reason or "; ".join(wrong[:MOST_REASONS])
    answers, live = snapshot.answers, view.live_graph()
    components = live.components()
    lost_nodes = [node for node in plan.graph.nodes if node not in reports]
    every_edge = dict.fromkeys(edge[:2] for edge in (*plan.graph.edges, *view.graph.edges))
    lost_edges = [[u, v] for u, v in every_edge if v not in live.neighbours.get(u, ())]
    matrices = _matrices(live, components, answers)
    bound = max((a.bound if a.phase == job.name else inf for a in answers.values()), default=inf)

    began = history.solving_since()
    began = now if began is None else began
    ends = (report.finished_at for report in reports.values())
    ended = now if cut_short else max(filter(None, ends), default=now)
    traffic = history.traffic(job.name)
    total = sum(traffic.values(), Traffic())
    rows, running = records.table(), {report.incarnation for report in reports.values()}
    notices = [
        *plan.all_notices,
        *(f"{problem}." for problem in view.problems()[:MOST_REASONS]),
        *oddities(plan, snapshot, history),
        *job.notices(answers),
        *records.notices(_ended_by_others(view, history, lost_nodes), running),
        *advice,
    ]
    if settings.trace and any(own.wakeups > MAX_TRACE_ROWS for own in traffic.values()):
        notices.append(f"the trace has only the first {MAX_TRACE_ROWS:,} wake-ups of each node")
    if history.forgot_until() > -inf:
        notices.append("there were too many events to keep: events.jsonl lacks some early ones")

    cost = _cost(total)
    worst: Ending = next((ending for ending in ENDINGS if ending in outcomes), "failed")
    fields: ResultFields = {
        "format": FORMAT,
        "status": cut_short or worst,
        "reason": reason,
        "job": job.name,
        "method": settings.method,
        "backend": operator.backend_name,
        "seed": settings.seed,
        "tol": settings.tol,
        "weights": plan.graph.weights,
        "notices": notices,
        "nodes": list(live.nodes),
        "labels": dict(plan.graph.labels),
        "names": plan.graph._names,
        "components": components,
        "lost_nodes": lost_nodes,
        "lost_edges": lost_edges,
        "unplanned_losses": _has_unplanned_losses(view, lost_nodes),
        "edges": _edges(live, components, snapshot),
        "kirchhoff_index": matrices.kirchhoff_index() if len(components) == 1 else None,
        "error_bound": bound if bound < inf else None,
        "sketch": plan.sketch,
        "standard_error": standard_error(plan.sketch) if plan.sketch else None,
        "wakeups": cost["wakeups"],
        "reals_sent": cost["reals_sent"],
        "bytes_sent": cost["bytes_sent"],
        "messages": cost["messages"],
        "rejected": history.rejected(),
        "seconds": {"startup": max(began - launched_at, 0.0), "solve": max(ended - began, 0.0)},
        "timers": {
            "rate": min(filter(None, (report.rate for report in reports.values())), default=None),
            **_lateness(total),
            "fell_behind": total.behind > BEHIND_SHARE * total.wakeups,
        },
        "timing_dependent": total.clock_reads > 0,
        "records": rows.as_field(),
        "faults": fault_rows(plan.graph, view.faults, history, live.nodes, began),
        "by_node": {
            node: {**_cost(traffic[node]), **_lateness(traffic[node])}
            for node in plan.graph.nodes
            if node in traffic
        },
    }
    if job.has_resistance_phase:
        fields["resistance_phase"] = _resistance_phase(answers, history, plan.sketch)
    checkpoints = (event for event in history.events() if isinstance(event, Checkpoint))
    own = job.fields(fields, plan, answers)
    return Result(
        own,
        matrices.resistance,
        matrices.pinv,
        events=[replace(event, time=event.time - began) for event in checkpoints],
        _weight_source=plan.graph._weight_source,
        _sketch=matrices.sketch,
        _arrays=job.arrays(own, answers),
        _records=rows,
    )


def _reasons(reports: Mapping[str, Report]) -> list[str]:
    """The different reasons for which nodes have failed, the earliest first."""
    failures = ((own.finished_at or 0.0, own.reason) for own in reports.values() if own.reason)
    return list(dict.fromkeys(reason for _, reason in sorted(failures)))


def _has_unplanned_losses(view: ClusterView, lost_nodes: Sequence[str]) -> bool:
    faults = view.fault_state
    return bool(set(lost_nodes) - faults.killed - faults.paused) or view.lacks_a_link(view.reports)


def _ended_by_others(view: ClusterView, history: History, lost_nodes: Sequence[str]) -> list[str]:
    """The nodes that have been lost, or have had more lives, than ohmesh's faults explain."""
    lives = Counter(life.node for life in history.lives.values())
    lives.subtract(v for fault in view.faults if fault.action == "restart" for v in fault.nodes)
    planned = view.fault_state.killed | view.fault_state.paused
    return sorted({*lost_nodes, *(v for v, count in lives.items() if count > 1)} - planned)


def _matrices(live: Graph, components: list[list[str]], answers: Answers) -> Matrices:
    rows = {v: own.row for v, answer in answers.items() if (own := answer.part(Row))}
    if rows and len(rows) == len(answers):
        return Matrices.of_rows(live.nodes, components, rows)
    rows = {v: row.sketch_row for v, answer in answers.items() if (row := answer.part(SketchRow))}
    if rows and len(rows) == len(answers):
        return Matrices.of_sketch(live.nodes, components, rows)
    return Matrices()


def _edges(live: Graph, components: list[list[str]], snapshot: Snapshot) -> list[EdgeRow]:
    """Each edge's resistance is the one that its own end worked out."""
    known = {
        node: dict(zip(snapshot.view.reports[node].links, own.resistances.tolist(), strict=True))
        for node, answer in snapshot.answers.items()
        if (own := answer.part(EdgeResistances))
    }
    volume = {}
    for members in components:
        total = sum(sum(live.neighbours[member].values()) for member in members)
        volume.update(dict.fromkeys(members, total))
    rows: list[EdgeRow] = []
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


def _resistance_phase(answers: Answers, history: History, sketch: int | None) -> PhaseCost:
    parts = [answer.part(EdgeResistances) for answer in answers.values()]
    bounds = [own.resistance_bound for own in parts if own]
    total = sum(history.traffic(RESISTANCES.name).values(), Traffic())
    bound = max(bounds, default=None) if all(parts) and not sketch else None
    error = standard_error(sketch) if sketch else None
    return {**_cost(total), "error_bound": bound, "standard_error": error}


def _cost(traffic: Traffic) -> Cost:
    return {
        "wakeups": traffic.wakeups,
        "reals_sent": traffic.reals,
        "bytes_sent": traffic.payload,
        "messages": {
            "method": traffic.method,
            "overhead": traffic.overhead,
            "heartbeat": traffic.heartbeat,
        },
    }


def _lateness(traffic: Traffic) -> Lateness:
    return {
        "mean_late_s": traffic.late_s / max(traffic.wakeups, 1),
        "max_late_s": float(traffic.max_late_s),
    }
