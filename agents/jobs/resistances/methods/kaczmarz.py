"""The paper's Algorithm 2, decentralized Kaczmarz, under three kinds of clock."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ....protocol.epochs.logical_time import next_checkpoint
from ....protocol.wire import STATE_COPY, STEP, Vector
from .base import TakingTurns


class Kaczmarz(TakingTurns):
    """The method `drk`: decentralized randomized Kaczmarz (D-RK).

    Node i wakes at a rate r_i ∝ s_i = Σ_j L_ij². Of the pseudoinverse it solves for n − 1
    columns; the last is minus their sum.
    """

    async def make_clock(self, s: float) -> Iterator[float]:
        total = await self.tree.sum(s)
        return self.clock(self.tree.n * s / total if total else 1.0)

    async def prepare(self) -> None:
        await super().prepare()
        self.s = float(self.w.sum() ** 2 + (self.w**2).sum())  # s_i = Σ_j L_ij²
        self.x = (self.x[:-1] if self.members else self.x).copy()

    def row(self) -> Vector:
        return np.append(self.x, -self.x.sum()) if self.members else self.x.copy()

    async def advance(self) -> None:
        net, ticks, me, s = self.net, self.ticks, self.me, self.s
        if not ticks:
            await self.start_clock(await self.make_clock(s))
        x, size = self.x, len(self.x)
        b = self.b[:size]
        # As whole arrays, which NumPy need neither convert nor broadcast.
        w = np.repeat(self.w[:, None], size, axis=1)
        rows, l_ii = list(w), np.full(size, self.w.sum())
        until = net.pace.horizon = next_checkpoint(net.pace.horizon, shortest=16.0)
        while (tick := min(ticks)) < until:
            turn = ticks.index(tick)
            if turn == me:
                loans = await net.gather(STATE_COPY, size)
                await net.wake(tick)
                q = (np.add.reduce(w * (x - loans)) - b) / s  # (Σ_j L_ij x_j − b_i) / s_i
                x -= l_ii * q
                ticks[me] = next(self.own_ticks)
                net.broadcast(STEP, q, ticks[me])
            else:
                j = turn - (turn > me)
                net.send(j, STATE_COPY, x)
                x += rows[j] * await net.receive(j, STEP, size)  # x_j ← x_j − L_ij q_i
                ticks[turn] = net.tick_heard


class NormalizedKaczmarz(Kaczmarz):
    """The method `drk-normalized`: D-RK on S^(−1/2) L X = S^(−1/2) B.

    The step is scale-free, so only the clocks change.
    """

    async def make_clock(self, s: float) -> Iterator[float]:
        return self.clock(1.0)


class CyclicKaczmarz(Kaczmarz):
    """The method `cyclic`, D-RK's deterministic comparison.

    In each unit of time the nodes wake in a fixed order: for all pairs, that of their ids.
    """

    async def make_clock(self, s: float) -> Iterator[float]:
        return (sweep + self.tree.index / self.tree.n for sweep in count())
