"""Tuning of gossip's momentum. Every member is told the same numbers, and so decides alike.

With L weighted by the rates at which the edges fire, χ₁ = 1/λ₂(L), and χ₂ is half the greatest
resistance of an edge. Both are estimated from below, and only ever raised. Too low a χ₁ is merely
slow. Too low a χ₂ amplifies the clocks' noise, so it is raised whenever the spread does not fall as
it should. Once it reaches χ₁ there is no momentum left, and gossip cannot diverge.
"""

from __future__ import annotations

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import CHECK, Vector


class Bounds(NamedTuple):
    """A number for each of momentum's constants, χ₁ and χ₂."""

    chi1: float
    chi2: float


MARGINS = Bounds(1.4, 1.1)
"""The estimates of χ₁ and χ₂ are this many times their lower bounds."""
WINDOW_LENGTH = 1.5
"""How long the values are averaged for a survey, in units of 1/η. That evens out the
clocks' noise."""
ON_COURSE_SHARE = 0.9
"""A spread that falls at this share of the rate η shows that the estimates are good."""
FAST_RATE = 0.3
"""A spread that falls at this rate has little to gain: a complete graph's falls at about 0.5."""
MAX_SURVEY_SHARE = 0.15
"""The most that a survey may cost, as a share of the messages that are still to come."""
TRIAL_LENGTH = 3.0
"""How long settled estimates are tried before they are judged, in units of 1/η."""
MIN_RATE_SHARE = 0.4
"""If the spread falls at less than this share of the rate η during a trial, χ₂ is raised."""
MAX_SETTLED_GROWTH = 1.3
"""Estimates whose product χ₁χ₂ grows by more than this factor begin a new trial."""
SURGE_FACTOR = 8.0
"""A spread that grows by this factor ends a trial at once."""
MIN_RATE = 1e-30
"""The floor under an edge's firing rate, which keeps every quotient finite."""


async def survey(tree: Tree, rates: Vector, probe: float) -> Bounds:
    """Find lower bounds on χ₁ and χ₂, for a message on each edge and a sum over the tree.

    `probe` is this node's entry of a vector v, and any v gives true bounds: χ₁ ≥ ‖v − mean‖²/vᵀLv,
    and R_ij ≥ (v_i − v_j)²/vᵀLv. Both are nearly equalities if v is the slowest mode and ij its
    bottleneck. R_ij is also at least what it would be with all other nodes merged into one.
    """
    net, rates = tree.net, np.maximum(rates, MIN_RATE)
    total = float(rates.sum())
    earlier = net.earlier
    for j in range(earlier):
        net.send(j, CHECK, np.array([probe, total]))
    energy = steepest = merged = 0.0
    for j, rate in enumerate(rates[earlier:].tolist(), earlier):
        their_probe, their_total = (await net.receive(j, CHECK, 2)).tolist()
        square = (probe - their_probe) * (probe - their_probe)
        energy, steepest = energy + rate * square, max(steepest, square)
        detour = sum(1 / max(each - rate, MIN_RATE) for each in (total, their_total))
        merged = max(merged, 1 / (rate + 1 / detour))
    sums, maxima = await tree.combine(
        np.array([probe, probe * probe, energy]), np.array([steepest, merged])
    )
    (summed, squares, energy), (steepest, merged) = sums.tolist(), maxima.tolist()
    variation = squares - summed * summed / tree.n
    if not (energy > 0 and variation > 1e-8 * squares):  # cancellation has eaten it
        return Bounds(0.0, merged / 2)
    return Bounds(variation / energy, max(merged, steepest / energy) / 2)


class SpreadSample(NamedTuple):
    """The spread at some tick, as a share of that of the inputs."""

    tick: float
    share: float

    def rate_until(self, tick: float, share: float) -> float:
        """The exponential rate at which the spread fell from this sample to a later one."""
        return log(self.share / share) / (tick - self.tick)


class MomentumTuner:
    """Keeps the estimates of χ₁ and χ₂, and gives from them momentum's parameters η and β."""

    def __init__(self, n: int, tol: float) -> None:
        self._n, self._tol = n, tol
        # By Foster's theorem the edges' rates times their resistances sum to n − 1, and the
        # rates sum to n.
        self.chi1, self.chi2 = 0.0, MARGINS.chi2 * max(n - 1, 1) / n / 2
        self._begin(0.0, 1.0)

    @property
    def eta(self) -> float:
        """η, the rate at which the spread should fall."""
        return 0.5 / sqrt(max(self.chi1, self.chi2) * self.chi2)

    @property
    def beta(self) -> float:
        """β, the share of an exchange's difference that is taken off z. A half is no momentum."""
        return 0.5 * sqrt(max(self.chi1, self.chi2) / self.chi2)

    def start_over(self, tick: float) -> None:
        """Lower the momentum and begin a new trial, after the values were reset to the inputs."""
        self._raise_chi2(self.chi2 * 2)
        self._begin(tick, 1.0)

    def _begin(self, tick: float, share: float) -> None:
        self.window = self._trial = SpreadSample(tick, share)
        self._peak = 0.0  # of the checkpoints in this window

    def due(self, tick: float, share: float) -> bool:
        """Whether the averaging window ends at this checkpoint. Must be asked at every one."""
        self._peak = max(self._peak, share)
        if tick == 0:
            self._begin(tick, share)
            return False
        return self._surged(share) or (tick - self.window.tick) * self.eta >= WINDOW_LENGTH

    def worth_a_survey(self, tick: float, share: float, edges: float) -> bool:
        """Whether the spread falls slowly enough that new bounds are worth their messages."""
        rate = self.window.rate_until(tick, share)
        to_come = 2 * self._n * log(share / self._tol)  # messages, times that rate
        affordable = rate <= 0 or rate * (edges + 2 * self._n) < MAX_SURVEY_SHARE * to_come
        return rate < min(ON_COURSE_SHARE * self.eta, FAST_RATE) and affordable

    def revise(self, tick: float, share: float, found: Bounds | None) -> None:
        """End the window, and raise the estimates as its progress and a survey's bounds demand.

        `found` is None if there was no survey.
        """
        chi1, chi2, eta = self.chi1, self.chi2, self.eta
        peak = self._peak
        self.window, self._peak = SpreadSample(tick, share), 0.0
        if found:
            self.chi1 = max(chi1, MARGINS.chi1 * found.chi1)
            self.chi2 = max(chi2, MARGINS.chi2 * found.chi2)
        if self._surged(share):
            self._raise_chi2(chi2 * 2)
        elif self.chi1 * self.chi2 <= MAX_SETTLED_GROWTH * chi1 * chi2:
            if (tick - self._trial.tick) * eta < TRIAL_LENGTH:
                return
            if self._trial.rate_until(tick, share) < MIN_RATE_SHARE * eta:
                self._raise_chi2(chi2 * 1.5)
        self._trial = SpreadSample(tick, peak)  # as the spread swings, it may just now be near zero

    def _surged(self, share: float) -> bool:
        return share > SURGE_FACTOR * self._trial.share

    def _raise_chi2(self, chi2: float) -> None:
        self.chi2 = max(self.chi2, min(chi2, self.chi1))
