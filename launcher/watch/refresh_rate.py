"""How often to poll and to draw. Watching speeds up only on processor time that is going spare."""

from __future__ import annotations

from math import inf

import psutil

from ...agents.protocol.control import WATCH_S
from ..model.crowding import usable_cores

LEAST_S = 0.4
"""The least time between two polls, and between two frames that no fault calls for."""
POLLS_PER_SECOND = 20
"""The requests to all nodes together, on a busy machine. Changes need no poll: the nodes tell of
them."""
FRAME_S_PER_NODE, MOST_FRAME_S = 0.035, 3.5
DRAWING_SHARE = 0.05
"""The share of a core that drawing frames may take, on a busy machine."""
REST_S = (0.1, 2.0)
"""The least and the most time to rest after drawing a frame."""
KEPT_CORES = 0.5
"""This many idle cores are left to the nodes, whose timers leave gaps."""
SPEEDUP_PER_CORE, MOST_SPEEDUP = 8.0, 12.0
"""The speed-up that each spare core allows, and its limit."""
SAMPLE_S = 0.5
"""The time over which idle cores are measured."""
AFTERWARDS_S = 4.0
"""The speed-up outlasts the solving by this long, to show the traffic dying down."""


def idle_core_s() -> float:
    """The seconds of idle time so far, summed over the cores that this process may use."""
    cores = usable_cores()
    return float(sum(t.idle for k, t in enumerate(psutil.cpu_times(percpu=True)) if k in cores))


class RefreshRate:
    """The intervals between polls and between frames, for a cluster of this many nodes."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self._speedup = 1.0
        """How many times faster the page refreshes than on a busy machine."""
        self._sample: tuple[float, float] | None = None
        self._solving_at = -inf

    @property
    def poll_s(self) -> float:
        return max(LEAST_S, min(self._nodes / POLLS_PER_SECOND, WATCH_S / 3) / self._speedup)

    @property
    def frame_s(self) -> float:
        return max(LEAST_S, min(self._nodes * FRAME_S_PER_NODE, MOST_FRAME_S) / self._speedup)

    def rest_s(self, drawing_s: float) -> float:
        """How long to rest after a frame that took `drawing_s` of processor time."""
        least_s, most_s = REST_S
        return max(least_s, min(drawing_s / DRAWING_SHARE, most_s) / self._speedup)

    def slow_down(self) -> None:
        """Go back to the slowest rate: the nodes are about to need the processor, or no page is
        open."""
        self._speedup, self._sample = 1.0, None

    def follow(self, solving: bool, now: float) -> None:
        """Adapt the rate to the idle cores. It speeds up by degrees, and slows down at once."""
        if solving:
            self._solving_at = now
        if now > self._solving_at + AFTERWARDS_S:
            self.slow_down()
        elif self._sample is None:
            self._sample = now, idle_core_s()
        elif now >= self._sample[0] + SAMPLE_S:
            (then, before_s), idle_s = self._sample, idle_core_s()
            spare = max((idle_s - before_s) / (now - then) - KEPT_CORES, 0.0)
            self._speedup = min(1 + SPEEDUP_PER_CORE * spare, 3 * self._speedup, MOST_SPEEDUP)
            self._sample = now, idle_s
