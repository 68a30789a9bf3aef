"""DPGA-W and ADMM (Aybat, Wang, Lin and Ma, 2018), which differ only in the step for x_i.

With a_i = Σ_j W_ji² and the penalty c, a round is that step, and then

    s_i = c Σ_j W_ij x_j / (d_i + 1)      p_i += s_i      v_i = Σ_j W_ji (p_j + s_j)
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ....protocol.wire import NOTHING, ROUND, Vector
from ..linear_algebra import dot
from ..quadratic import Quadratic
from .base import Optimizer
from .spectrum import slowest_mode

PENALTY_MARGIN = 1.5
"""The default penalty, as a multiple of the critical one. Too low a penalty costs far more rounds
than too high a one, and unlike data at the nodes raises the best one."""
MAX_NEWTON_STEPS = 12
NEWTON_REDUCTION = 1e-2
"""ADMM's local problem is solved until a step is this small beside the whole move."""


class PrimalDual(Optimizer):
    """What DPGA-W and ADMM share: the choice of the penalty, and the update of the duals."""

    async def prepare(self, weights: Vector) -> None:
        tree = self.tree
        # W is kept divided by its largest entry, and c times that squared, so nothing overflows.
        scale = float((await tree.combine(NOTHING, np.array([weights.sum()])))[1][0])
        w = weights / scale
        self.w = w[:, None]
        a = float(w.sum()) ** 2 + dot(w, w)
        critical = await self._critical_penalty(w, a)
        if self.penalty is None:
            self.c = PENALTY_MARGIN * critical
            self.penalty = self.c / scale / scale
        else:
            self.c = min(self.penalty * scale * scale, 1e30)
        self.stiffness = max(self.c * a, 1e-12)  # c·a_i
        self.restart(self.dual)

    def restart(self, dual: Vector) -> None:
        self.dual = self.first_dual = dual
        self.p = np.zeros(len(dual))

    async def _critical_penalty(self, w: Vector, a: float) -> float:
        """The c that damps the network's slowest mode critically: 4λc(1 + cā) = 1.

        λ is the least positive eigenvalue of Wᵀ diag(d + 1)⁻¹ W. Below this c the duals creep,
        and above it the nodes swing about their mean.
        """
        u, wu = await slowest_mode(self.tree, w)
        parts = np.array([dot(wu, wu) / (len(w) + 1), dot(u, u), a / self.tree.n])
        energy, squares, mean_a = (await self.tree.combine(parts))[0].tolist()
        least = max(energy / squares, 1e-30)
        self.mixing_rounds = (1 + mean_a / least) ** 0.5
        return float((self.mixing_rounds - 1) / (2 * mean_a))

    @abstractmethod
    def descend(self, x: Vector) -> Vector:
        """The primal step: the next x_i, given v_i, which is `dual`."""

    async def round(self, x: Vector) -> Vector:
        x = self.descend(x)
        s = self.metric.gradient(await self._apply_w(x)) * (self.c / (self.net.degree + 1))
        self.p = self.p + s
        self.dual = self.first_dual + await self._apply_w(self.p + s)
        return x

    async def _apply_w(self, own: Vector) -> Vector:
        product: Vector = np.add.reduce(self.w * (own - await self.net.swap(ROUND, own)))
        return product


class Dpga(PrimalDual):
    """The optimizer `dpga-w`, whose primal step is a proximal gradient step.

    x_i ← prox_{tξ_i}(x_i − t(∇f_i(x_i) + v_i)), with t = 1/(K_i + c·a_i).
    """

    tunings = ("penalty", "step")

    async def retune(self, x: Vector, metric: Quadratic) -> None:
        self.metric = metric
        self.k = self.measured_k = self.lipschitz(x)

    def unsettled(self) -> bool:
        """Whether the step was shortened since the last tuning, and so should grow again."""
        return self.k > self.measured_k

    def descend(self, x: Vector) -> Vector:
        g = self.f.gradient(x) + self.dual
        while True:
            t = self.step or 1 / (self.k + self.stiffness)
            y = self.metric.minimise(x, t * g, t * self.f.l1)
            if self.step or self.f.quadratic:
                return y
            # K_i was measured at one point. If the step leads where f_i bends more, shorten it.
            length = self.metric.square(y - x)
            if not 0 < 1.25 * length < t * (self.f.curvature(x, y - x) + self.stiffness * length):
                return y
            self.k += 0.5 / t


class Admm(PrimalDual):
    """The optimizer `admm`, whose primal step solves a local problem.

    x_i ← argmin over y of f_i(y) + ξ_i(y) + v_iᵀy + (c·a_i/2)‖y − x_i‖².
    """

    tunings = ("penalty",)

    async def retune(self, x: Vector, metric: Quadratic) -> None:
        self.metric = metric
        self.spring = self.stiffness * metric.matrix
        self.model = Quadratic(self.f.hessian(x) + self.spring, self.f.axes)

    def descend(self, x: Vector) -> Vector:
        """Solve the local problem by damped Newton steps, on an old Hessian while that serves."""
        y = x
        for count in range(MAX_NEWTON_STEPS):
            if count >= 3:
                self.model = Quadratic(self.f.hessian(y) + self.spring, self.f.axes)
            g = self.f.gradient(y) + self.dual
            if count:
                g += self.stiffness * self.metric.gradient(y - x)
            target = self.model.minimise(y, g, self.f.l1)
            if self.f.quadratic:
                return target
            d = target - y
            length = self.model.square(d)
            if length <= NEWTON_REDUCTION**2 * self.model.square(y - x):
                return target
            y = y + self.f.damp(y, d, length, self.stiffness * self.metric.square(d)) * d
        return y
