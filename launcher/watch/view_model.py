"""What the live page shows of a cluster: states, components, and which numbers still hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...agents.jobs.resistances.parts import EdgeResistances
from ...agents.protocol.answers import Answer
from ...agents.protocol.epochs.checkpoints import UNKNOWN
from ...agents.protocol.reports import Preview, Report
from ...topologies import Edge, Graph
from ..cluster.knowledge.view import ClusterView
from ..cluster.operating.monitor import Monitor
from ..jobs.presentation import Facts
from ..jobs.registry import JOBS, RESISTANCES
from ..jobs.shown_flows import Flow, LinkedAnswer
from ..model.plan import Plan

GONE = ("dead", "paused", "unreachable")
"""The states of a node that belongs to no component."""
UNDER_WAY = ("regrouping", "solving")
"""The states of a component that has not finished."""


class Component(NamedTuple):
    """One component of the live graph, as the page shows it."""

    members: list[str]
    state: str
    """It is "regrouping" while its nodes do not work on the graph as it is; then "solving"; then
    "certified", or another of the ways in which nodes finish."""
    error: float | None
    reason: str


@dataclass
class NodeView:
    """One node, as the page shows it."""

    state: str = "starting"
    """One of GONE, "starting", or the state of the node's component."""
    component: int | None = None
    numbers: Facts = field(default_factory=dict)
    current: bool = False
    """Whether `numbers` are for the graph as it is."""


@dataclass
class EdgeView:
    """One edge, as the page shows it."""

    conductance: float
    state: str = "joining"
    """One of joining, up, cut, unlinked, lost (with one of its ends), and down (for no known
    reason)."""
    resistance: float | None = None
    """The last resistance that was certified, or estimated."""
    bound: float = 0.0
    flow: Flow | None = None
    """The latest, in a job whose edges carry flows. It has none while it does not work."""
    current: bool = False
    """Whether `resistance` or `flow` is for the graph as it is. If not, it is stale."""
    missing_since: float | None = None
    """Since when an end has not listed this link although it should work, in `Monitor.awake_s`."""


class ViewModel:
    """The nodes, edges and components that the live page shows.

    Components are those of the graph as the faults have left it, whatever the nodes have noticed so
    far. A number is current only if its whole component works on just that graph.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.job = plan, JOBS[plan.settings.job]
        self.measure = self.job.presentation_for(bool(plan.sketch)).measure
        self.flow_terms = self.job.presentation.flow_terms(plan)
        """None if the edges show resistances."""
        self.nodes = {node: NodeView() for node in plan.graph.nodes}
        self.edges = {(u, v): EdgeView(conductance) for u, v, conductance in plan.graph.edges}
        """The edges, in a lasting order: one that is unlinked stays, and one that is added comes
        last."""
        self.components: list[Component] = []

    @property
    def calm(self) -> bool:
        """Whether every component has finished."""
        return all(component.state not in UNDER_WAY for component in self.components)

    def update(self, monitor: Monitor, conditions: Mapping[str, str]) -> None:
        for node, shown in self.nodes.items():
            where = conditions[node]
            shown.state = where if where in GONE else "starting"
            shown.component, shown.current = None, False
            if where == "dead":
                shown.numbers = {}
        expected = self._expected_graph(monitor)
        self.components = []
        sound: dict[str, LinkedAnswer] = {}
        for members in sorted(expected.components(), key=len, reverse=True):
            sound |= self._add_component(members, expected, monitor.view)
        if self.flow_terms:
            self._take_flows(expected, sound)

    def _expected_graph(self, monitor: Monitor) -> Graph:
        """Update the edges' states, and return the graph of the links that are up or may yet come
        up. A missing link is waited for as long as a result would wait."""
        view = monitor.view
        for u, v, conductance in view.graph.edges if view.fault_state.changes else ():
            self.edges.setdefault((u, v), EdgeView(conductance)).conductance = conductance
        live = {node: None for node, shown in self.nodes.items() if shown.state not in GONE}
        working = []
        for (u, v), edge in self.edges.items():
            since, edge.missing_since, edge.current = edge.missing_since, None, False
            state = view.link_state(u, v, live)
            edge.state = "joining" if state in ("unheard", "missing") else state
            if state == "missing":
                edge.missing_since = monitor.awake_s if since is None else since
                if monitor.awake_s - edge.missing_since > monitor.patience_s:
                    edge.state = "down"
            if edge.state in ("up", "joining"):
                working.append(Edge(u, v, edge.conductance))
        return Graph(tuple(live), tuple(working), _grid=view.graph._grid)

    def _add_component(
        self, members: list[str], expected: Graph, view: ClusterView
    ) -> dict[str, LinkedAnswer]:
        """Returns the nodes' previews, if they are for the graph as it is."""
        reports = {node: view.reports[node] for node in members if node in view.reports}
        previews = {node: own.preview for node, own in reports.items() if own.preview}
        answers = {node: own.answer for node, own in previews.items() if own.answer}
        reason = next((report.reason for report in reports.values() if report.reason), "")
        state = "regrouping"
        if view.agree_on(members) and all(
            reports[node].links.keys() == expected.neighbours[node].keys() for node in members
        ):
            state = self._state(list(reports.values()))
            if odd := [v for v, own in previews.items() if _has_wrong_weights(view, v, own)]:
                state = "failed"
                reason = reason or f"the config of {odd[0]!r} has other weights than this graph"
        sound = state not in ("regrouping", "failed")
        errors = [answer.bound for answer in answers.values() if answer.phase == self.job.name]
        known = sound and len(errors) == len(members) and all(e < UNKNOWN for e in errors)
        for node in members:
            shown = self.nodes[node]
            shown.component = len(self.components)
            shown.state = state if node in reports and reports[node].epoch else "starting"
            if node in answers:
                if numbers := self.job.presentation.node_numbers(self.plan, node, answers[node]):
                    shown.numbers, shown.current = numbers, sound
                if sound:
                    self._take_resistances(node, reports[node], answers[node])
        self.components.append(Component(members, state, max(errors) if known else None, reason))
        return {v: LinkedAnswer(list(reports[v].links), answers[v]) for v in answers if sound}

    def _state(self, reports: Sequence[Report]) -> str:
        states = {report.status for report in reports}
        if "failed" in states:  # one may fail alone, and leave the others waiting
            return "failed"
        if len(states) > 1 or not reports[0].has_ended:
            return "solving"
        (state,) = states
        return "certified" if state == "converged" and self.measure.proven else state

    def _take_resistances(self, node: str, report: Report, answer: Answer) -> None:
        """Show a node's resistances on its edges, once the nodes have finished computing them. An
        edge takes the value from its first end, as in a result."""
        done = report.has_ended or answer.phase != RESISTANCES.name
        if done and (own := answer.part(EdgeResistances)) and own.resistance_bound < 1:
            for other, value in zip(report.links, own.resistances.tolist(), strict=True):
                if edge := self.edges.get((node, other)):
                    edge.resistance, edge.bound, edge.current = value, own.resistance_bound, True

    def _take_flows(self, expected: Graph, sound: Mapping[str, LinkedAnswer]) -> None:
        """An edge that works keeps its last flow until its first end has one for this graph."""
        flows = self.job.presentation.live_flows(self.plan, expected, sound)
        for ends, edge in self.edges.items():
            edge.current = ends in flows and ends[0] in sound
            if edge.current or edge.flow is None or ends not in flows:
                edge.flow = flows.get(ends)


def _has_wrong_weights(view: ClusterView, node: str, preview: Preview) -> bool:
    told = zip(view.reports[node].links, preview.conductances, strict=True)
    return bool(view.wrong_weights(node, dict(told)))
