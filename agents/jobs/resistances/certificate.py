"""The certificate: a proven bound on every resistance's relative error. See docs/bound.md."""

from __future__ import annotations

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


def error_bound(column_sums: Vector) -> float:
    """The bound on every resistance's relative error, from the column sums of |B − LX|.

    It allows for rounding in the tree's sums and in forming R from X.
    """
    return float(column_sums.max()) * (1 + (len(column_sums) + 16) * EPS) + 16 * EPS
