"""What is known of a cluster now, from its nodes' reports, their states and the faults.

The monitor, the result and the live page all judge by this one view. It has no I/O and no clock.
What a report costs it does not grow with the graph.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Literal

from ....agents.protocol.reports import Report
from ....topologies import Graph
from ...backends.base import NodeState
from ...model.fault_state import FaultState
from ...model.faults import Fault

LinkState = Literal["unlinked", "cut", "lost", "unheard", "missing", "up"]
"""An edge is lost with one of its ends; unheard while an end has yet to report; and missing if it
should work, but an end does not list it."""


class ClusterView:
    def __init__(self, first_graph: Graph) -> None:
        self.first_graph = first_graph
        """The graph that the cluster began with."""
        self.faults: list[Fault] = []
        """Those that ohmesh was asked for, at their times on the cluster's clock."""
        self.fault_state = FaultState()
        self.fault_revision = 0
        """Rises whenever `faults` changes. A reader compares it with the last that it saw."""
        self.states: Mapping[str, NodeState] = {}
        self.running: list[str] = []
        """The nodes that may answer, by their states."""
        self.starting: set[str] = set()
        """The nodes that the runtime is still starting."""
        self.reports: dict[str, Report] = {}
        """The latest of each node, which may have died since. Change it only through the view."""
        self._alone: set[str] = set()
        self._working: set[str] = set()
        """The running nodes that have not reported an end."""

    # What comes in

    def take_report(self, node: str, report: Report) -> Report | None:
        """Returns the report that this one replaces."""
        previous, self.reports[node] = self.reports.get(node), report
        self._sort(node)
        return previous

    def forget_report(self, node: str) -> None:
        self.reports.pop(node, None)
        self._sort(node)

    def take_states(self, states: Mapping[str, NodeState]) -> None:
        self.states = states
        self.running = [node for node, where in states.items() if where.may_answer]
        self.starting = {node for node, where in states.items() if where.state == "starting"}
        self._working = set(filter(self._has_work, self.running))

    def take_faults(self, new: Sequence[Fault], afresh: bool = False) -> None:
        """`afresh` drops the earlier ones, as when a deployment has been brought up again."""
        if afresh:
            self.faults, self.fault_state = [], FaultState()
        if new or afresh:
            self.faults += new
            self.fault_revision += 1
        for fault in new:
            fault.apply(self.fault_state)

    def with_only(
        self, reports: Mapping[str, Report], states: Mapping[str, NodeState]
    ) -> ClusterView:
        """A copy with these reports and states, which later faults do not change."""
        view = ClusterView(self.first_graph)
        view.faults, view.fault_state = list(self.faults), self.fault_state.copy()
        view.take_states(states)
        for node, report in reports.items():
            view.take_report(node, report)
        return view

    # Whether the nodes are done

    @property
    def working(self) -> int:
        """How many running nodes have not reported an end."""
        return len(self._working)

    def has_ended(self, silent: Collection[str] = ()) -> bool:
        """Whether every running node has ended its epoch, but for the silent ones.

        A node may fail alone. The rest of its component would wait for ever, so they count too.
        """
        if len(self._working) > len(silent) and not self._alone:
            return False
        working = self._working.difference(silent)
        return not working or working <= self.reached_from(self.failed_alone(silent))

    def failed_alone(self, silent: Collection[str] = ()) -> list[str]:
        return [v for v in self._alone if self._is_running(v) and v not in silent]

    def problems(self) -> list[str]:
        """What the runtime says is wrong with the nodes, each thing once."""
        return list(dict.fromkeys(own.problem for own in self.states.values() if own.problem))

    # Whether they agree

    def agrees(self, node: str) -> bool:
        """Whether each link that this node lists is listed at its other end too, in the same epoch
        and for the same lives; and no fault has cut it, or changed it since."""
        if (report := self.reports.get(node)) is None:
            return False
        cuts = self.fault_state.cuts
        return not self.is_outdated(node) and all(
            (theirs := self.reports.get(other)) is not None
            and (theirs.incarnation, theirs.epoch) == (incarnation, report.epoch)
            and node in theirs.links
            and not (cuts and frozenset((node, other)) in cuts)
            for other, incarnation in report.links.items()
        )

    def agree_on(self, members: Collection[str]) -> bool:
        """Whether all these nodes agree, and list no node but each other."""
        present = set(members)
        return all(self.agrees(v) and present.issuperset(self.reports[v].links) for v in members)

    def is_outdated(self, node: str) -> bool:
        """Whether it works with an edge as that was before a `link` or an `unlink`."""
        report, changes = self.reports[node], self.fault_state.changes
        return any(
            report.versions.get(other, 0) < change.version
            for other in (report.links if changes else ())
            if (change := changes.get(frozenset((node, other))))
        )

    # The graph

    @property
    def graph(self) -> Graph:
        """As `link` and `unlink` have left it."""
        return self.fault_state.graph(self.first_graph)

    def link_state(self, u: str, v: str, live: Collection[str]) -> LinkState:
        cuts, reports = self.fault_state.cuts, self.reports
        if v not in self.graph.neighbours[u]:
            return "unlinked"
        if cuts and frozenset((u, v)) in cuts:
            return "cut"
        if u not in live or v not in live:
            return "lost"
        if u not in reports or v not in reports:
            return "unheard"
        return "up" if v in reports[u].links and u in reports[v].links else "missing"

    def lacks_a_link(self, live: Collection[str]) -> bool:
        present = set(live)
        return any(self.link_state(u, v, present) == "missing" for u, v, _ in self.graph.edges)

    def live_graph(self) -> Graph:
        """The nodes that have reported, and the links that are up between them."""
        graph, live = self.graph, self.reports
        edges = tuple(e for e in graph.edges if self.link_state(e.u, e.v, live) == "up")
        return Graph(tuple(node for node in graph.nodes if node in live), edges)

    def reached_from(self, nodes: list[str]) -> set[str]:
        """These nodes, and all that the links in the reports lead to. The list is extended."""
        reached, reports = set(nodes), self.reports
        for node in nodes:
            for other in reports[node].links:
                if other not in reached and other in reports:
                    reached.add(other)
                    nodes.append(other)
        return reached

    def wrong_weights(self, node: str, weights: Mapping[str, float]) -> list[str]:
        """The node's links that are no edges of the graph, or for which it has other weights, as
        when its config was edited. A weight that it has not told is taken to be right."""
        ours = self.graph.neighbours[node]
        return [
            other
            for other in self.reports[node].links
            if other not in ours or weights.get(other, ours[other]) != ours[other]
        ]

    def _sort(self, node: str) -> None:
        is_working = self._is_running(node) and self._has_work(node)
        is_alone = node in self.reports and self.reports[node].alone
        (self._working.add if is_working else self._working.discard)(node)
        (self._alone.add if is_alone else self._alone.discard)(node)

    def _has_work(self, node: str) -> bool:
        return node not in self.reports or not self.reports[node].has_ended

    def _is_running(self, node: str) -> bool:
        return node in self.states and self.states[node].may_answer
