"""Column scaling: what the nodes divide the data's columns by, and the units of the tolerance."""

from __future__ import annotations

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import Vector
from .problem import MAX_VALUE, Problem

SMALLEST_FEATURE = 1e-100
"""A column that stays below this is not fitted: its coefficient could overflow."""
SMALLEST_TARGET = 1e-200
FINEST_UNIT = 1e-4
"""The finest unit of the tolerance, as a share of a coefficient's size. A finer one would put the
default tolerance beyond float64."""


def _power_of_two(sizes: Vector) -> Vector:
    powers: Vector = np.ldexp(1.0, np.frexp(sizes)[1])
    return powers


class ScaledProblem:
    """The problem with each column divided by about its spread, and l2 and l1 changed to match.
    The divisors are powers of two, so nothing is rounded."""

    @classmethod
    async def agree(cls, tree: Tree, problem: Problem) -> ScaledProblem:
        table = problem.table
        extremes = np.hstack((table, -table)).max(axis=0, initial=-MAX_VALUE)
        sums, extremes = await tree.combine(np.append(table.sum(axis=0), len(table)), extremes)
        high, low = np.split(extremes * (sums[-1] > 0), 2)
        return cls(problem, int(sums[-1]), sums[:-1], -low, high)

    def __init__(
        self, problem: Problem, count: int, sums: Vector, low: Vector, high: Vector
    ) -> None:
        self.count = count
        """The number of data rows in the whole component."""
        self.one_target = bool(count and low[-1] == high[-1])
        centre = np.clip(sums / max(count, 1), low, high) * problem.intercept
        spreads = np.maximum(high - centre, centre - low)
        level, swing = (0.0, 1.0) if problem.loss == "logistic" else (centre[-1], spreads[-1])
        swing = max(swing, SMALLEST_TARGET) if swing else 1.0
        divisor = 1.0 if problem.loss == "logistic" else float(_power_of_two(np.array(swing)))

        width, ridge = len(centre) - 1, (problem.l2 / max(count, 1)) ** 0.5
        size = width + problem.intercept
        spread, largest = np.hypot(spreads[:-1], ridge), np.maximum(high, -low)[:-1]
        varies = (spreads[:-1] > 0) & (spread >= SMALLEST_FEATURE)
        extent = np.where(varies, spread, np.hypot(largest, ridge))
        kept = extent >= SMALLEST_FEATURE
        self.vanishing = bool(largest[~kept].any())
        """Whether a column is too small to fit, and yet not zero."""
        self.scale = np.append(_power_of_two(np.where(kept, extent, 1)), 1.0)[:size]
        self.rows = np.column_stack((problem.rows * kept, np.ones(len(problem.rows))))[:, :size]
        self.rows /= self.scale
        self.targets = problem.table[:, -1] / divisor
        self.penalised = np.arange(size) < width
        self.l2 = self.penalised * problem.l2 / self.scale**2
        most_l1 = 1e20 * self.scale  # far more than it takes to hold a coefficient at zero
        self.l1 = self.penalised * np.minimum(problem.l1 / divisor, most_l1) / self.scale
        self.start: Vector = ~self.penalised * (level / divisor)
        """The scaled coefficients to start from: zeros, and the mean target for an intercept."""
        self.to_user: Vector = divisor / self.scale
        """The factors that turn scaled coefficients into the user's."""
        natural = swing / np.append(np.where(varies, spread, 1), 1.0)[:size]
        self._natural, self._one = natural / self.to_user, 1 / self.to_user

    def units(self, sizes: Vector) -> Vector:
        """The unit in which the tolerance measures scaled coefficients of these sizes.

        It is the user's 1, unless the coefficient is by nature smaller than that, or far larger.
        """
        sizes = np.maximum(self._natural, sizes)
        units: Vector = np.clip(self._one, FINEST_UNIT * sizes, sizes)
        return units
