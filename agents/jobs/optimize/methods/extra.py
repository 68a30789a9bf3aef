"""EXTRA, with a proximal step for l1 (PG-EXTRA: Shi, Ling, Wu and Yin, 2015)."""

from __future__ import annotations

import numpy as np

from ....protocol.wire import NOTHING, Vector
from ...extra_step import ExtraStep
from ..linear_algebra import bounded, dot
from ..quadratic import Quadratic
from .base import Optimizer
from .spectrum import slowest_mode

MAX_CURVATURE_RATIO = 2
"""A node shortens a step that meets well over this many times the curvature that α is safe for."""


class Extra(Optimizer):
    """The optimizer `extra`: a gradient step with one step size α that all members share. Its
    `dual` is EXTRA's correction q/α, in the metric."""

    tunings = ("step",)

    async def prepare(self, weights: Vector) -> None:
        self.mixer = await ExtraStep.agree(self.tree, weights)
        u, wu = await slowest_mode(self.tree, self.mixer.mixing)
        energy, squares = (await self.tree.combine(np.array([dot(u, wu), dot(u, u)])))[0]
        # √(2λ₂(I − M)) damps the slowest mode critically. A longer step makes the duals creep.
        self.critical = max(2 * float(energy / squares), 1e-30) ** 0.5
        self.mixing_rounds = max(2 / self.critical, 1.0)
        self.alpha = self.steepest = 0.0

    async def retune(self, x: Vector, metric: Quadratic) -> None:
        self.metric = metric
        own = np.array([max(self.lipschitz(x), self.steepest)])
        k = float((await self.tree.combine(NOTHING, own))[1][0])
        self.alpha = self.step or min(self.mixer.reach / max(k, 1e-9), self.critical)
        self.steepest = 0.0

    async def resume(self) -> None:
        """Make the duals sum to zero again. What rounding has added would shift the answer."""
        self.dual = self.dual - (await self.tree.combine(self.dual))[0] / self.tree.n

    def unsettled(self) -> bool:
        """Whether f_i curves more than α allows for. All share one α, so all must retune."""
        return not self.step and self.alpha * self.steepest > 1.1 * self.mixer.reach

    async def round(self, x: Vector) -> Vector:
        metric = self.metric
        pull = metric.gradient(await self.mixer.pull(x))
        g = pull + self.alpha * (self.f.gradient(x) + self.dual)
        self.dual = bounded(self.dual + pull / (2 * self.alpha))
        y = metric.minimise(x, g, self.alpha * self.f.l1)
        if not self.f.quadratic and (length := metric.square(y - x)) > 0:
            steepness = self.f.curvature(x, y - x) / length
            most = MAX_CURVATURE_RATIO * self.mixer.reach / self.alpha
            self.steepest = max(self.steepest, min(steepness, 2 * most))
            if steepness > 1.5 * most and not self.step:  # α cannot change before a checkpoint
                return x + self.f.damp(x, y - x, most * length) * (y - x)
        return y
