"""Gossip with Nesterov momentum in continuous time (after Even et al., 2021).

A node has a value x and a second number z. Between exchanges (x + z)/2 is constant, and the gap
(x − z)/2 decays as exp(−2ηt). An exchange with a difference d in x takes d/2 off x, and βd off z.

(x + z)/2 is the input less the edges' totals, just as the value is without momentum. The gaps sum
to zero and are no part of those totals, so a new epoch simply drops them.
"""

from __future__ import annotations

from math import expm1

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import Vector
from ..resistances.certificate import EPS
from .averaging import Averaging
from .momentum_tuning import MomentumTuner, survey

MAX_SPREAD_GROWTH = 16
"""Values with this many times the inputs' spread are given up, before they use up digits."""


class Momentum(Averaging):
    """A node's state in gossip with momentum: that of plain gossip, and the gap (x − z)/2."""

    def __init__(
        self, start: Vector, flows: Vector, tree: Tree, rates: Vector, varied: Vector
    ) -> None:
        """`rates` are those of this node's edges, and `varied` is 0 for a column that is done."""
        super().__init__(start, flows)
        self._tree, self._rates, self._varied = tree, rates, varied
        self._tuning = MomentumTuner(tree.n, tree.net.settings.tol)
        self._gap = np.zeros(len(start))
        self._area = np.zeros(len(start))  # the integral of x over the tuning's window
        self._tick = 0.0

    def take_stock(self) -> tuple[Vector, Vector, Vector]:
        held, rounding, _ = super().take_stock()
        in_gaps = (self._tree.n + 1) * EPS * np.abs(self._gap)  # in adding them, and in their sum
        return held + self._gap, rounding + in_gaps, np.append(self._gap, len(self._rows) / 2)

    def drift(self, sums: Vector) -> Vector:
        """How far the mean of the values may lie from that of the inputs.

        Each node rounds its own gap, so the gaps' sum is only nearly zero.
        """
        return np.abs(sums[:-1]) / self._tree.n

    async def resume(self, middles: Vector, spreads: Vector, shares: Vector, sums: Vector) -> None:
        """Retune η and β if a window has ended, and start over if the values have blown up."""
        worst = shares.argmax()
        tuning, now, share = self._tuning, self._tick, float(shares[worst])
        ruined = now > 0 and share > MAX_SPREAD_GROWTH
        if tuning.due(now, share) or ruined:
            found = None
            if tuning.worth_a_survey(now, share, edges=float(sums[-1])):
                average = self._area[worst] / (now - tuning.window.tick)
                probe = float((average - middles[worst]) / spreads[worst])
                found = await survey(self._tree, self._rates, probe)
            tuning.revise(now, share, found)
            self._area = np.zeros(len(self._start))
        if ruined:
            self._flows[:] = 0
            self._held, self._gap = self._start, np.zeros(len(self._start))
            tuning.start_over(now)
        self._decay = 2 * tuning.eta
        self._push = self._varied * (tuning.beta - 0.5) / 2
        self._pass_on = 0.5 + self._push

    def value_at(self, tick: float) -> Vector:
        elapsed, self._tick = tick - self._tick, tick
        faded = self._gap * -expm1(-self._decay * elapsed)
        self._area += self._held * elapsed + faded / self._decay
        self._gap = self._gap - faded
        return self._held + self._gap

    def exchange(self, j: int, difference: Vector) -> None:
        moved = self._pass_on * difference
        self._rows[j] += moved
        self._held = self._held - moved
        self._gap = self._gap + self._push * difference
