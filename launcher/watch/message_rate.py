"""Messages a second, from the counts in each node's successive reports."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection

from ...agents.protocol.reports import Report

WINDOW_S = 1.5
"""A rate is averaged over this long: about the time between heartbeats, which idle nodes send all
at once."""
SHORTEST_S = 0.3
"""The least time to take a rate over. A shorter one says more about when the reports were read than
about the node."""
SAMPLE_S = 0.4
MOST_SAMPLES = 300


class MessageRate:
    """The messages a second that each node sends now, and samples of their sum over time."""

    def __init__(self) -> None:
        self.by_node: dict[str, float] = {}
        self.samples: deque[tuple[float, float]] = deque(maxlen=MOST_SAMPLES)
        """The time, and the rate of all nodes together."""
        self._lives: dict[str, int] = {}
        self._readings: dict[str, deque[tuple[float, int]]] = {}

    def read(self, node: str, report: Report, now: float) -> None:
        """Take the message count from a report. Call it with each report as it comes."""
        if self._lives.get(node) != report.incarnation:
            self._lives[node], self._readings[node] = report.incarnation, deque()
        sent = sum(own.messages for own in report.traffic.values())
        readings = self._readings[node]
        readings.append((now, sent))
        while len(readings) > 1 and now - readings[1][0] >= WINDOW_S:
            readings.popleft()
        then, sent_then = readings[0]
        if now - then >= SHORTEST_S:
            self.by_node[node] = (sent - sent_then) / (now - then)

    def sample(self, live: Collection[str], now: float) -> None:
        """Add the live nodes' total rate to `samples`, unless the last sample is too recent."""
        self.by_node = {node: rate for node, rate in self.by_node.items() if node in live}
        is_due = not self.samples or now >= self.samples[-1][0] + SAMPLE_S
        if is_due and (self.by_node or not live):  # or no node has reported twice yet
            self.samples.append((now, sum(self.by_node.values())))
