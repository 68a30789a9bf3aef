"""Coordinate descent on L with Nesterov momentum in continuous time (after Even et al., 2021).

A node has two rows, x and z. Between its ticks their mean (x + z)/2 is constant and their
half-gap (x − z)/2 decays as exp(−2ηt), so a neighbour that has the pair can carry it forward.
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ....protocol.wire import NOTHING, STEP, Vector
from .base import TakingTurns

# Chosen with benchmarks/tuning.py.
SAFETY = 0.8
"""μ is this share of the measured Rayleigh quotient, which can only be too high."""
GAP = 3.0
"""Checkpoints are GAP/η apart, a time in which the error falls by a steady factor."""
LEAST_GAP = 6.0
"""The least time between checkpoints, as each costs about one unit of time in messages."""


class Accelerated(TakingTurns):
    """The method `accelerated`: coordinate descent with momentum, on Poisson clocks."""

    async def prepare(self) -> None:
        await super().prepare()
        self.mu = 1.0  # an estimate of λ₂(D⁻¹L), from above; η = √μ
        self.d = float(self.w.sum())
        self.last: Vector | None = None  # the neighbourhood's rows at the last checkpoint
        self.closed_w = np.insert(self.w, self.me, 0.0)[:, None]
        # For each node of the closed neighbourhood: the mean and the half-gap, and their time.
        self.pairs = np.zeros((len(self.closed_w), 2 * len(self.b)))
        self.mean, self.gap = np.hsplit(self.pairs, 2)
        self.times = np.zeros((len(self.closed_w), 1))

    async def advance(self) -> None:
        net, ticks, me, pairs, times = self.net, self.ticks, self.me, self.pairs, self.times
        mean, gap, w, size = self.mean, self.gap, self.closed_w, 2 * len(self.b)
        if not ticks:
            await self.start_clock(self.clock(1.0))
        eta = sqrt(self.mu)
        until = net.pace.horizon = net.pace.horizon + max(LEAST_GAP, GAP / eta)
        while (tick := min(ticks)) < until:
            turn = ticks.index(tick)
            if turn == me:
                await net.wake(tick)
                carried = gap * np.exp(2 * eta * (times - tick))
                x = mean + carried
                g = (np.add.reduce(w * (x[me] - x)) - self.b) / self.d
                # x_i −= g and z_i −= g/η
                mean[me] -= (1 + 1 / eta) / 2 * g
                gap[me] = carried[me] - (1 - 1 / eta) / 2 * g
                ticks[me] = next(self.own_ticks)
                net.broadcast(STEP, pairs[me], ticks[me])
            else:
                j = turn - (turn > me)
                pairs[turn] = await net.receive(j, STEP, size)
                ticks[turn] = net.tick_heard
            times[turn, 0] = tick
        gap *= np.exp(2 * eta * (times - until))
        times[:] = until
        self.x = mean[me] + gap[me]

    def observe(self, others: Vector) -> Vector:
        """This node's terms of tr(ΔᵀLΔ), tr(ΔᵀDΔ), ΣD and 1ᵀDΔ; Δ is the change in X."""
        rows = np.insert(others, self.me, self.x, axis=0)
        last, self.last = self.last, rows
        if last is None:
            self.mean[:] = rows
            return NOTHING
        change = rows - last
        own = change[self.me]
        energy = (self.closed_w * (own - change) ** 2).sum() / 2
        return np.concatenate(([energy, self.d * (own**2).sum(), self.d], self.d * own))

    def shift(self, offset: Vector) -> None:
        super().shift(offset)
        self.mean -= offset
        self.last = None if self.last is None else self.last - offset

    def retune(self, sums: Vector) -> None:
        """Lower μ, the estimate of λ₂(D⁻¹L), by the Rayleigh quotient of the change Δ in X.

        Any Δ with its weighted column means removed has a Rayleigh quotient ≥ λ₂.
        """
        if len(sums) and sums[2] > 0:
            energy, squares, volume = sums[:3]
            spread = squares - ((sums[3:] / volume) ** 2).sum() * volume
            if energy > 0 and spread > 1e-8 * squares > 0:  # else cancellation has eaten it
                self.mu = max(min(self.mu, float(SAFETY * energy / spread)), 1e-16)
