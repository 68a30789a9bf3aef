"""The paper's Algorithm 2, decentralized Kaczmarz, under three kinds of clock."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ....protocol.clock import next_checkpoint
from ....protocol.wire import LOAN, STEP, Vector
from .base import TakingTurns


class Kaczmarz(TakingTurns):
    """D-RK with r_i ∝ s_i. It solves for n − 1 columns; the last is minus their sum."""

    async def make_clock(self, s: float) -> Iterator[float]:
        total = await self.tree.sum(s)
        return self.clock(self.tree.n * s / total if total else 1.0)

    async def prepare(self) -> None:
        self.s = float(self.w.sum() ** 2 + (self.w**2).sum())  # s_i = Σ_j L_ij²
        self.x = self.x[:-1]
        await self.start_clock(await self.make_clock(self.s))

    def row(self) -> Vector:
        return np.append(self.x, -self.x.sum())

    async def advance(self) -> None:
        net, ticks, me, s = self.net, self.ticks, self.me, self.s
        b, size = self.b[:-1], len(self.x)
        w_column, l_ii = self.w[:, None], float(self.w.sum())
        w = list(np.repeat(w_column, size, axis=1))  # as vectors, which NumPy need not convert
        until = net.pace.horizon = next_checkpoint(net.pace.horizon, shortest=16.0)
        while (tick := min(ticks)) < until:
            turn = ticks.index(tick)
            if turn == me:
                loans = await net.gather(LOAN, size)
                await net.wake(tick)
                # q_i = (Σ_j L_ij x_j − b_i) / s_i
                q = (np.add.reduce(w_column * (self.x - loans)) - b) / s
                self.x = self.x - l_ii * q
                ticks[me] = next(self.own_ticks)
                net.broadcast(STEP, q, ticks[me])
            else:
                j = turn - (turn > me)
                net.send(j, LOAN, self.x)
                _, _, _, _, _, ticks[turn], q = await net.receive(j, STEP, size)
                self.x = self.x + w[j] * q  # x_j ← x_j − L_ij q_i


class NormalizedKaczmarz(Kaczmarz):
    """D-RK on S^(−1/2) L X = S^(−1/2) B. The step is scale-free, so only the clocks change."""

    async def make_clock(self, s: float) -> Iterator[float]:
        return self.clock(1.0)


class CyclicKaczmarz(Kaczmarz):
    """The deterministic comparison: in each unit of time the nodes wake in the order of ids."""

    async def make_clock(self, s: float) -> Iterator[float]:
        return (sweep + self.tree.index / self.tree.n for sweep in count())
