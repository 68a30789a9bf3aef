"""The certificate: a proven bound on the error of resistances and flows. See docs/bound.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...protocol.wire import Vector

EPS = float(np.finfo(float).eps)


def b_row(index: int, n: int) -> Vector:
    """Row `index` of B = I − 11ᵀ/n."""
    row = np.full(n, -1 / n)
    row[index] += 1
    return row


def residual_part(b: Vector, x: Vector, others: Vector, weights: Vector) -> tuple[Vector, float]:
    """An upper bound on this node's row of |B − LX|, and the most that rounding adds to it.

    The currents come from differences, so their rounding error scales with the currents and
    not with X.
    """
    currents = weights[:, None] * (x - others)
    rounding = (len(weights) + 3) * EPS * (np.abs(b) + np.abs(currents).sum(axis=0))
    return np.abs(b - currents.sum(axis=0)) + rounding, float(rounding.max())


@dataclass(frozen=True)
class Yardstick:
    """What turns the column sums of |B − LX| into the error bound. By default, all pairs'."""

    n: int
    size: Vector | float = 1.0
    """For each column, what its residual is measured against."""
    slack: Vector | float = 0.0
    """For each column, the most by which the sum of |B| as float64 holds it is off."""
    is_exact: bool = False
    """Whether B is all zeros, and so X is too."""

    def shares(self, column_sums: Vector) -> Vector:
        return (column_sums + self.slack) / self.size

    def bound(self, column_sums: Vector) -> float:
        """The bound, which allows for rounding in the tree's sums and in forming the answer."""
        worst = float(self.shares(column_sums).max())
        return 0.0 if self.is_exact else worst * (1 + (self.n + 16) * EPS) + 16 * EPS
