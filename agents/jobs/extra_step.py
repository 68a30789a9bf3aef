"""EXTRA (Shi, Ling, Wu and Yin, 2015), for the resistance method and the optimizer alike.

    x⁺ = (I + M)x − ½(I + M)x⁻ − α(∇f(x) − ∇f(x⁻))

is used here summed over the rounds, a form in which rounding errors do not pile up:

    x⁺ = Mx − α∇f(x) − q        q⁺ = q + ½(I − M)x
"""

from __future__ import annotations

import numpy as np

from ..protocol.epochs.tree import Tree
from ..protocol.wire import NOTHING, ROUND, SETUP, Vector


class ExtraStep:
    """One node's state in EXTRA: its row of the mixing matrix M, and the correction q.

    The members' q must sum to zero, so each starts at zero.
    """

    def __init__(self, tree: Tree, mixing: Vector, least_eigenvalue: float) -> None:
        self._tree = tree
        self.mixing = mixing
        self._q = NOTHING
        self.reach = 0.9 * (5 + 3 * least_eigenvalue) / 4
        """The bound on the step size: α is safe up to this over the greatest Lipschitz constant of
        any ∇f_i."""

    @classmethod
    async def agree(cls, tree: Tree, weights: Vector) -> ExtraStep:
        """Make M from link weights w: M_ij = ½ w_ij / (max(D_i, D_j) + w_ij).

        D is a node's total weight. For equal weights these are lazy Metropolis weights. The
        half keeps M's eigenvalues positive, which about doubles the safe step.
        """
        total = float(weights.sum())
        theirs = (await tree.net.swap(SETUP, np.array([total])))[:, 0]
        mixing = weights / (np.maximum(theirs, total) + weights) / 2
        _, (busiest,) = await tree.combine(NOTHING, np.array([mixing.sum()]))
        return cls(tree, mixing, 1 - 2 * float(busiest))  # by Gershgorin's discs

    async def pull(self, x: Vector) -> Vector:
        """This node's row of (I − M)x, for one message to each neighbour."""
        others = await self._tree.net.swap(ROUND, x)
        pull: Vector = np.add.reduce(self.mixing[:, None] * (x - others))
        return pull

    async def take(self, x: Vector, descent: Vector) -> Vector:
        """Take one round of EXTRA, and return the next x. `descent` is α∇f(x)."""
        pull = await self.pull(x)
        q = self._q if len(self._q) else 0.0
        self._q = q + pull / 2
        moved: Vector = x - (pull + descent + q)
        return moved
