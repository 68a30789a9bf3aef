"""Each node's preview of its best answer, for the live page.

A node of a release before 0.2 sends none. It is asked for its whole answer instead, but only once
it has finished, and only once an epoch.
"""

from __future__ import annotations

from ...agents.jobs.registry import job_class
from ...agents.protocol.reports import Preview, Report
from ...agents.protocol.requests import Request
from ..cluster.operating.monitor import Monitor

MOST_FETCHED = 25
"""How many older nodes are asked for their whole answers at once."""
FETCH_S = 0.5
_NOTHING = Preview(None, None)


class Previews:
    """Gives each node's preview: from its report, or else made from its whole answer."""

    def __init__(self, monitor: Monitor, job: str) -> None:
        self._monitor, self._reports = monitor, monitor.view.reports
        self._parts = job_class(job).answer_parts
        self._fetched: dict[tuple[str, int, int], Preview] = {}
        """The previews made for older nodes, by node, incarnation and epoch."""

    def of(self, node: str) -> Preview:
        """A node's preview, from the epoch of its latest report. The node must have reported."""
        report = self._reports[node]
        return report.preview or self._fetched.get(_key(node, report), _NOTHING)

    def fetch_from_older_nodes(self) -> None:
        """Ask for the answers of finished nodes that send no preview."""
        lacking = [
            (node, report)
            for node in self._monitor.view.running
            if (report := self._reports.get(node)) and not report.preview and report.has_ended
        ]
        keys = [_key(node, report) for node, report in lacking]
        self._fetched = {key: self._fetched[key] for key in keys if key in self._fetched}
        owing = self._monitor.unanswered() if keys else set()
        if due := [key[0] for key in keys if key not in self._fetched and key[0] not in owing]:
            replies = self._monitor.request(due[:MOST_FETCHED], Request(answers=True), FETCH_S)
            for node, reply in replies.items():
                if reply.has_ended and (found := reply.answer_set):
                    best = found.answers[-1].preview(self._parts) if found.answers else None
                    weights = [found.weights.get(other) for other in reply.links]
                    self._fetched[_key(node, reply)] = Preview(
                        best, weights if found.weights else None
                    )


def _key(node: str, report: Report) -> tuple[str, int, int]:
    return node, report.incarnation, report.epoch
