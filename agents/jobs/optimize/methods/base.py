"""The base class of the optimizers."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ....protocol.epochs.tree import Tree
from ....protocol.wire import Vector
from ..linear_algebra import compose, greatest_eigenvalue
from ..objective import Objective
from ..quadratic import Quadratic


class Optimizer(ABC):
    """Minimises Σ f_i + ξ_i with its neighbours, during one epoch. Its duals start at zero.

    Lengths are measured in a metric P that all members share: their mean Hessian. Running a
    method in that metric is running it on whitened features, where the mean curvature is 1.

    All members' x shift alike at a checkpoint, so keep no earlier x: only differences, gradients
    and duals last. `metric.gradient` turns a difference of x into the same kind as a gradient.
    """

    tunings: tuple[str, ...]
    """Which of `penalty` and `step` a user may set."""
    metric: Quadratic
    mixing_rounds = 1.0
    """About how many rounds the network's slowest mode takes to fade. The same at all members."""

    def __init__(
        self, tree: Tree, objective: Objective, penalty: float | None, step: float | None
    ) -> None:
        self.tree = tree
        self.net = tree.net
        self.f = objective
        self.penalty = penalty
        self.step = step
        self.dual: Vector = np.zeros(objective.axes.basis.shape[1])
        """The term that the dual variables now add to ∇f_i."""

    @abstractmethod
    async def prepare(self, weights: Vector) -> None:
        """Agree on what depends on the network. `weights` has −W_ij for each neighbour j."""

    @abstractmethod
    async def retune(self, x: Vector, metric: Quadratic) -> None:
        """Adopt a metric: before the first round, and at checkpoints if the curvature changes."""

    @abstractmethod
    async def round(self, x: Vector) -> Vector:
        """Run one round with the neighbours, and return this node's next x."""

    async def resume(self) -> None:  # noqa: B027
        """Prepare for the rounds that follow a checkpoint."""

    def restart(self, dual: Vector) -> None:
        """Reset the duals, so that they add `dual` to ∇f_i. The members' `dual` sum to zero."""
        self.dual = dual

    def unsettled(self) -> bool:
        """Whether this node wants all to retune at this checkpoint."""
        return False

    def lipschitz(self, x: Vector) -> float:
        """K_i: the greatest curvature of f_i at x, in the metric."""
        return greatest_eigenvalue(compose(self.metric.inverse, self.f.hessian(x)))
