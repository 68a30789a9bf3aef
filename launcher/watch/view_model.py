"""What the nodes' reports amount to now: states, components, and which numbers still hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...agents.protocol.checkpoints import UNKNOWN
from ...agents.protocol.control import Reply
from ...topologies import Edge, Graph
from ..cluster.monitor import FINISHED
from ..cluster.pending_commands import outdated
from ..jobs.base import Facts
from ..jobs.registry import JOBS, RESISTANCES
from ..model.fault_state import FaultState
from ..model.plan import Plan
from .previews import Glancing

GONE = ("dead", "paused", "unreachable")
UNDER_WAY = ("regrouping", "solving")


class Component(NamedTuple):
    members: list[str]
    state: str
    """Regrouping while its nodes' view is not the graph as it is. Then solving; then certified,
    or another of the ways in which nodes finish."""
    error: float | None
    reason: str


@dataclass
class NodeView:
    state: str = "starting"
    """One of GONE, starting, or its component's state."""
    component: int | None = None
    numbers: Facts = field(default_factory=dict)
    current: bool = False
    """Whether `numbers` are for the graph as it is."""


@dataclass
class EdgeView:
    conductance: float
    state: str = "joining"
    """Or up, cut, unlinked, lost (with one of its ends), or down (for no known reason)."""
    resistance: float | None = None
    """The last that was certified."""
    bound: float = 0.0
    current: bool = False
    """Whether `resistance` is for the graph as it is. If not, it is stale."""
    missing_since: float | None = None


class ViewModel:
    """Components are those of the graph as the faults have left it, whatever the nodes have
    noticed so far. A number is current only if its whole component works on just that graph."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.job = plan, JOBS[plan.settings.job]
        self.nodes = {node: NodeView() for node in plan.graph.nodes}
        self.edges = {(u, v): EdgeView(conductance) for u, v, conductance in plan.graph.edges}
        """In a lasting order. One that is unlinked stays, and one that is added comes last."""
        self.components: list[Component] = []

    @property
    def calm(self) -> bool:
        return all(component.state not in UNDER_WAY for component in self.components)

    def update(self, monitor: Glancing, fault_state: FaultState) -> None:
        conditions = monitor.conditions()
        for node, view in self.nodes.items():
            where = conditions[node]
            view.state = where if where in GONE else "starting"
            view.component, view.current = None, False
            if where == "dead":
                view.numbers = {}
        live = self._live_graph(monitor, fault_state)
        self.components = []
        for members in sorted(live.components(), key=len, reverse=True):
            self._add_component(members, live, monitor, fault_state)

    def _live_graph(self, monitor: Glancing, fault_state: FaultState) -> Graph:
        """As with `ohmesh result`, a link that should work is waited for, but not for ever."""
        graph, statuses = fault_state.graph(self.plan.graph), monitor.statuses
        for u, v, conductance in graph.edges if fault_state.changes else ():
            self.edges.setdefault((u, v), EdgeView(conductance)).conductance = conductance
        working = []
        for (u, v), edge in self.edges.items():
            since, edge.missing_since, edge.current = edge.missing_since, None, False
            if v not in graph.neighbours[u]:
                edge.state = "unlinked"
            elif fault_state.cuts and frozenset((u, v)) in fault_state.cuts:
                edge.state = "cut"
            elif self.nodes[u].state in GONE or self.nodes[v].state in GONE:
                edge.state = "lost"
            elif u not in statuses or v not in statuses:
                edge.state = "joining"
            elif v in statuses[u]["links"] and u in statuses[v]["links"]:
                edge.state = "up"
            else:
                edge.missing_since = monitor.awake_s if since is None else since
                overdue = monitor.awake_s - edge.missing_since > monitor.patience_s
                edge.state = "down" if overdue else "joining"
            if edge.state in ("up", "joining"):
                working.append(Edge(u, v, edge.conductance))
        nodes = tuple(node for node, view in self.nodes.items() if view.state not in GONE)
        return Graph(nodes, tuple(working))

    def _add_component(
        self, members: list[str], live: Graph, monitor: Glancing, fault_state: FaultState
    ) -> None:
        statuses = {node: monitor.statuses[node] for node in members if node in monitor.statuses}
        glances = {node: monitor.glance(node) for node in statuses}
        reason = next((s["reason"] for s in statuses.values() if s["reason"]), "")
        state = "regrouping"
        if len(statuses) == len(members) and all(
            _works_on(live, node, statuses, fault_state) for node in members
        ):
            state = self._state(list(statuses.values()))
            if odd := [v for v in members if _misweighed(live, v, statuses[v], glances[v])]:
                state = "failed"
                reason = reason or f"the config of {odd[0]!r} has other weights than this graph"
        sound = state not in ("regrouping", "failed")
        errors = [
            g.get("bound", UNKNOWN) for g in glances.values() if g.get("phase") == self.job.name
        ]
        known = sound and len(errors) == len(members) and all(_is_known(e) for e in errors)
        for node in members:
            view = self.nodes[node]
            view.component = len(self.components)
            view.state = state if statuses.get(node, {}).get("epoch") else "starting"
            if (glance := glances.get(node, {})).keys() - {"conductances"}:  # it has an answer
                if numbers := self.job.node_numbers(self.plan, glance):
                    view.numbers, view.current = numbers, sound
                if sound:
                    self._take_resistances(node, statuses[node], glance)
        self.components.append(Component(members, state, max(errors) if known else None, reason))

    def _state(self, statuses: Sequence[Reply]) -> str:
        states: set[str] = {status["status"] for status in statuses}
        if "failed" in states:  # one may fail alone, and leave the others waiting
            return "failed"
        if len(states) > 1 or not states.issubset(FINISHED):
            return "solving"
        (state,) = states
        return "certified" if state == "converged" and self.job.measure.proven else state

    def _take_resistances(self, node: str, status: Reply, glance: Mapping[str, Any]) -> None:
        """Once the nodes have done with them. Each edge takes its first end's, as in a result."""
        done = status["status"] in FINISHED or glance.get("phase") != RESISTANCES.name
        bound = glance.get("resistance_bound")
        if done and bound is not None and bound < 1 and "resistances" in glance:
            for other, value in zip(status["links"], glance["resistances"].tolist(), strict=True):
                if edge := self.edges.get((node, other)):
                    edge.resistance, edge.bound, edge.current = value, bound, True


def _works_on(
    live: Graph, node: str, statuses: Mapping[str, Reply], fault_state: FaultState
) -> bool:
    """It has just the links of this graph, to the same lives in the same epoch."""
    status = statuses[node]
    return (
        status["links"].keys() == live.neighbours[node].keys()
        and all(
            statuses[other]["incarnation"] == incarnation
            and statuses[other]["epoch"] == status["epoch"]
            for other, incarnation in status["links"].items()
        )
        and not (fault_state.changes and outdated(node, status, fault_state))
    )


def _misweighed(live: Graph, node: str, status: Reply, glance: Mapping[str, Any]) -> bool:
    ours = [live.neighbours[node][other] for other in status["links"]]
    return bool(glance.get("conductances", ours) != ours)


def _is_known(error: float | None) -> bool:
    return error is not None and error < UNKNOWN
