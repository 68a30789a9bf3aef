"""Which nodes the live page calls unreachable: they seem to run, but have stopped answering."""

from __future__ import annotations

from ...agents.protocol.reports import Report
from ..cluster.operating.monitor import Monitor

DROPPED_SHARE = 1 / 8
"""A node whose neighbours have all dropped their links to it is called unreachable after this share
of the monitor's patience."""


class Reachability:
    """Adds "unreachable" to the states that the back end gives for the nodes."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._view = monitor, monitor.view
        self._silent: dict[str, Report | None] = {}
        """The last report of each node that has stopped answering."""

    def note_silence(self) -> None:
        """Mark the nodes that have left a request unanswered for too long."""
        monitor = self._monitor
        late = monitor.unanswered(DROPPED_SHARE * monitor.patience_s)
        dropped = [node for node in late if self._is_dropped(node, late)]
        self._silent.update({v: self._view.reports.get(v) for v in monitor.silent() + dropped})

    def conditions(self) -> dict[str, str]:
        """For each node: running, dead, paused or unreachable. A node stays unreachable until it
        answers."""
        reports = self._view.reports
        self._silent = {v: last for v, last in self._silent.items() if reports.get(v) is last}
        found = {}
        for node, where in self._view.states.items():
            if where.state in ("dead", "paused", "starting"):
                self._silent.pop(node, None)
            otherwise = "unreachable" if node in self._silent else "running"
            found[node] = otherwise if where.may_answer else where.state
        return found

    def _is_dropped(self, node: str, late: set[str]) -> bool:
        reports = self._view.reports
        linked = reports[node].links if node in reports else self._view.first_graph.neighbours[node]
        witnesses = [reports[v] for v in linked if v in reports and v not in late]
        return bool(witnesses) and not any(node in report.links for report in witnesses)
