"""The paper's section 2.1: EXTRA on f_i(X) = ½‖Xℓ̄_i − e_i‖², over symmetric n×n matrices.

ℓ̄_i is row i of L̄ = L + θ11ᵀ/n, whose inverse is L⁺ + 11ᵀ/(θn). Every node keeps and sends a
whole matrix, so this is a baseline for small graphs.
"""

from __future__ import annotations

from math import isqrt

import numpy as np

from ....protocol.epochs.logical_time import next_checkpoint
from ....protocol.wire import MAX_MESSAGE_BYTES, NOTHING
from ...extra_step import ExtraStep
from ..repair import all_gather
from .base import Method


class Extra(Method):
    """The method `extra`: every node iterates on its own n×n estimate of the inverse of L̄."""

    max_nodes = isqrt((MAX_MESSAGE_BYTES - 64) // 8)  # n² reals and a header
    solves_any_columns = False

    async def prepare(self) -> None:
        tree, n = self.tree, self.tree.n
        if n == 1 or not self.members:
            return
        d = float(self.w.sum())
        theta = -float((await tree.combine(NOTHING, np.array([-d])))[1][0])  # min-consensus
        self.offset = 1 / (theta * n)
        self.l = np.full(n, theta / n)
        self.l[tree.index] += d
        neighbours = dict(zip(self.net.neighbours, self.w.tolist(), strict=True))
        self.l -= [neighbours.get(name, 0.0) for name in self.members.ids]
        self.step = await ExtraStep.agree(tree, np.ones(self.net.degree))
        _, (lipschitz,) = await tree.combine(NOTHING, np.array([(self.l**2).sum()]))
        self.alpha = self.step.reach / float(lipschitz)
        # In a later epoch, everyone starts from the rows that the members had reached.
        rows = await all_gather(tree, self.x) if self.net.epoch > 1 else np.zeros((n, n))
        self.matrix = (rows + rows.T) / 2 + self.offset

    async def advance(self) -> None:
        net, i, n = self.net, self.tree.index, self.tree.n
        until = next_checkpoint(net.pace.horizon, shortest=16.0)
        while net.pace.horizon < until:
            await net.next_round()
            r = np.add.reduce(self.l[:, None] * self.matrix)  # Xℓ̄_i − e_i
            r[i] -= 1
            half = np.outer(r, self.alpha / 2 * self.l)
            moved = await self.step.take(self.matrix.ravel(), (half + half.T).ravel())
            self.matrix = moved.reshape(n, n)
        self.x = self.matrix[i] - self.offset
