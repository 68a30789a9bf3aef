"""Logical time: the ticks at which nodes act, and the pace at which they fall due in real time.

The seed alone fixes the ticks. The pace follows --rate or the machine, and never affects a result.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from math import inf, log
from random import Random

CATCH_UP_S = 0.1
"""A cluster that is less late than this catches up, so that the gaps stay exactly exponential."""


def poisson_ticks(rate: float, *key: int | str) -> Iterator[float]:
    """The arrival times of a Poisson process. Whoever knows the key draws the same ones."""
    uniform = Random(json.dumps(key)).random  # a text seed and random() are stable across Pythons
    rate = max(rate, 1e-290)  # a rate that underflowed must still give finite ticks
    tick = 0.0
    while True:
        tick -= log(1.0 - uniform()) / rate
        yield tick


def next_checkpoint(elapsed: float, shortest: float) -> float:
    """When a method that cannot foresee its speed should check again.

    A gap of 1/16 of the time so far overshoots the tolerance by about 3% of the work. The cap
    keeps the best answer fresh on a slow run, for about 1% of the messages.
    """
    return elapsed + min(max(elapsed / 16, shortest), 64.0)


class Pace:
    """Maps a tick to the moment when it is due.

    Every node settles its pace from the same agreed lateness, so all have one rate without
    a common clock. "auto" times one unpaced stretch, and then follows the machine.
    """

    def __init__(self, rate: float | str) -> None:
        self.adaptive = rate == "auto"
        self.rate = inf if isinstance(rate, str) else rate
        self.origin = 0.0
        self.anchor = 0.0
        self.horizon = 0.0
        """The logical time of the checkpoint that the node is at, or is working toward."""

    def due(self, tick: float) -> float:
        return self.anchor + (tick - self.origin) / self.rate

    def behind_s(self, now: float) -> float:
        return max(0.0, now - self.due(self.horizon)) if self.horizon > self.origin else 0.0

    def resume(self, now: float) -> None:
        """Go on with logical time after other work, without catching up on the time that it
        took."""
        if (late_s := now - self.due(self.horizon)) > (0 if self.adaptive else CATCH_UP_S):
            self.anchor += late_s

    def settle(self, now: float, worst_behind_s: float) -> None:
        """Anchor the next stretch, given how late the slowest node finished the last."""
        span = self.horizon - self.origin
        on_schedule = self.due(self.horizon)
        if span and not self.adaptive and worst_behind_s < CATCH_UP_S:
            self.anchor = on_schedule
        else:
            self.anchor = max(now, on_schedule)
        self.origin = self.horizon
        if span and self.adaptive:
            self._adapt(span, worst_behind_s)

    def _adapt(self, span: float, behind_s: float) -> None:
        planned_s = span / self.rate
        achieved = span / max(planned_s + behind_s, 1e-6)
        if self.rate == inf:
            self.rate = 0.8 * achieved
        elif behind_s > 0.1 * planned_s + 0.005:
            self.rate = max(0.85 * achieved, 0.6 * self.rate)  # one hiccup costs little
        else:
            self.rate *= 1.15
