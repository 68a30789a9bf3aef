"""Conjugate gradients for each column of X at once, with the Jacobi preconditioner."""

from __future__ import annotations

import numpy as np

from ....protocol.wire import PRODUCT, ROUND, Vector
from .base import Method

MAX_ROUNDS = 50
"""The most rounds between two checkpoints, which cost about one round each."""
RESTART_REDUCTION = 1e-9
"""CG starts again once the residual has fallen to this share of its first size. Beyond that, the
recurrence has lost touch with the true residual."""


class ConjugateGradients(Method):
    """The method `cg`: Jacobi-preconditioned conjugate gradients, in synchronous rounds."""

    async def prepare(self) -> None:
        self.d = float(self.w.sum())
        self._w_column = self.w[:, None]
        self.active = np.zeros(len(self.b), dtype=bool)  # the columns still being solved

    def _laplacian(self, own: Vector, others: Vector) -> Vector:
        product: Vector = np.add.reduce(self._w_column * (own - others))
        return product

    def observe(self, others: Vector) -> Vector:
        self.true_r = self.b - self._laplacian(self.x, others)
        return self.true_r

    def retune(self, sums: Vector) -> None:
        # Rounding leaves a part in the null space of L, on which CG would diverge.
        self.true_r = self.true_r - sums / self.tree.n

    async def advance(self) -> None:
        if not self.active.any():
            await self._start(self.true_r)
        for _ in range(MAX_ROUNDS):
            await self._round()
            if not np.count_nonzero(self.active):
                return

    async def _start(self, residual: Vector) -> None:
        self.r = residual
        self.p, self.rho, self.norm = await self._precondition()
        self.target = np.maximum(RESTART_REDUCTION * self.norm, self.tol / 2)
        self.active = self.norm > self.target

    async def _round(self) -> None:
        await self.net.next_round()
        lp = self._laplacian(self.p, await self.net.swap(ROUND, self.p))
        curvature, _ = await self.tree.combine(self.p * lp, kind=PRODUCT)
        self.active &= np.minimum(curvature, self.rho) > 0
        alpha = self._ratio(self.rho, curvature)
        self._move(alpha)
        self.r = self.r - alpha * lp
        z, rho, self.norm = await self._precondition()
        self.p = z + self._ratio(rho, self.rho) * self.p
        self.rho = rho
        self.active &= self.norm > self.target

    def _move(self, alpha: Vector) -> None:
        self.x = self.x + alpha * self.p

    async def _precondition(self) -> tuple[Vector, Vector, Vector]:
        """This node's row of z = M⁻¹r; and for each column, rᵀz and ‖r‖₁."""
        parts = np.concatenate((self.r**2 / self.d, np.abs(self.r)))
        rho, norm = (await self.tree.combine(parts, kind=PRODUCT))[0].reshape(2, -1)
        return self.r / self.d, rho, norm

    def _ratio(self, above: Vector, below: Vector) -> Vector:
        return np.where(self.active, above / below, 0.0)
