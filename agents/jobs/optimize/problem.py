"""What a node is asked to fit, checked; and the standard coordinates that its component fits in."""

from __future__ import annotations

from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np

from ...protocol.settings import ConfigError, check_choice, check_number
from ...protocol.tree import Tree
from ...protocol.wire import MAX_MESSAGE_BYTES, Vector
from .objective import LOSSES
from .quadratic import Quadratic, compose, dot, null_space, times

MAX_FEATURES = isqrt(MAX_MESSAGE_BYTES // 8) - 12
"""The Hessian must fit one message."""
MAX_VALUE = 1e50
MIN_SPREAD = 1e-50
"""A column that varies by less than this is taken for a constant."""
FINEST_UNIT = 1e-4
"""Of a coefficient's natural size. A finer unit would put the default tolerance beyond float64."""


def _weight(name: str, value: Any) -> float:
    if value == 0 and not isinstance(value, bool):
        return 0.0
    return check_number(name, value, above=0, below=MAX_VALUE, also=", or 0")


class Problem:
    """The model's options, and this node's own rows. An intercept is the last coefficient."""

    def __init__(self, options: Mapping[str, Any], inputs: Mapping[str, Any]) -> None:
        self.loss = check_choice("loss", options.get("loss"), LOSSES)
        self.l2, self.l1 = (_weight(name, options.get(name)) for name in ("l2", "l1"))
        intercept = options.get("intercept")
        if not isinstance(intercept, bool):
            raise ConfigError(f"intercept must be true or false, not {intercept!r}")
        self.intercept = intercept
        width = options.get("features")
        if type(width) is not int or not 1 - self.intercept <= width <= MAX_FEATURES:
            raise ConfigError(f"a model takes 1 to {MAX_FEATURES} features, not {width!r}")
        try:
            self.targets = np.array(inputs.get("targets", []), dtype=float)
            self.rows = np.array(inputs.get("rows", []), dtype=float)
            self.rows = self.rows.reshape(len(self.rows), width)
            table = np.column_stack((self.rows, self.targets.reshape(len(self.rows))))
        except (TypeError, ValueError, OverflowError):
            raise ConfigError(f"each row needs {width} numbers and one target") from None
        if not (np.abs(table) <= MAX_VALUE).all():
            raise ConfigError(f"rows and targets must be finite and within ±{MAX_VALUE:g}")
        if self.loss == "logistic" and (np.abs(self.targets) != 1).any():
            raise ConfigError("the targets of the logistic loss must be 1 or -1")
        self.table: Vector = table


class Standardised:
    """The same problem with every column brought into [−1, 1], and centred if there is an
    intercept. l2 and l1 are rescaled to match, so the optimum is the user's own."""

    @classmethod
    async def agree(cls, tree: Tree, problem: Problem) -> Standardised:
        table = problem.table
        extremes = np.hstack((table, -table)).max(axis=0, initial=-MAX_VALUE)
        sums, extremes = await tree.combine(np.append(table.sum(axis=0), len(table)), extremes)
        high, low = np.split(extremes * (sums[-1] > 0), 2)
        self = cls(problem, tree.n, int(sums[-1]), sums[:-1], -low, high)
        local = self.objective.hessian(np.zeros(self.size))
        self._find_flat((await tree.combine(local.ravel()))[0].reshape(local.shape))
        return self

    def __init__(
        self, problem: Problem, n: int, count: int, sums: Vector, low: Vector, high: Vector
    ) -> None:
        self.problem, self.count = problem, count
        self.one_target = bool(count and low[-1] == high[-1])
        centre = np.clip(sums / max(count, 1), low, high) * problem.intercept
        spread = np.maximum(high - centre, centre - low)
        varies = spread >= MIN_SPREAD
        spread[:-1] = np.hypot(spread[:-1], (problem.l2 / max(count, 1)) ** 0.5)
        spread[~varies] = 1
        if problem.loss == "logistic":
            centre[-1], spread[-1], varies[-1] = 0, 1, True
        table = (problem.table - centre) / spread * varies
        self.size = len(centre) - 1 + problem.intercept
        self._centre, self._target_centre = centre[:-1], float(centre[-1])
        scale = np.append(spread[:-1], 1.0)[: self.size]
        self._natural: Vector = spread[-1] / scale
        self._penalised = np.arange(self.size) < len(self._centre)
        rows = np.column_stack((table[:, :-1], np.ones(len(table))))[:, : self.size]
        self.objective = LOSSES[problem.loss](
            np.ascontiguousarray(rows),
            table[:, -1].copy(),
            self._penalised * np.minimum(problem.l2 / scale**2, max(count, 1)) / n,
            self._penalised * np.minimum(problem.l1 / (scale * spread[-1]), 1e20) / n,
        )

    def _find_flat(self, hessian: Vector) -> None:
        self.first_hessian = hessian
        """Of the whole component's objective, at zero."""
        flat = null_space(hessian)
        self.flat_directions = len(flat)
        self.flat = compose(flat.T, flat) * (float(hessian.diagonal().mean()) or 1.0)
        """Curvature of the usual size in just the directions where the objective has none."""
        self._shortening: Vector | None = None
        if len(flat) and self.count and not self.problem.l1:
            weighted = flat * (self._penalised * self._natural / self._natural.max()) ** 2
            along = compose(Quadratic(compose(weighted, flat.T)).inverse, weighted)
            self._shortening = compose(flat.T, along)

    def coefficients(self, x: Vector) -> Vector:
        """In the user's units. Of many that fit equally well, the shortest."""
        if self._shortening is not None:
            x = x - times(self._shortening, x)
        found = x * self._natural
        if self.problem.intercept:
            found[-1] += self._target_centre - dot(self._centre, found[:-1])
        return found

    def standard(self, coefficients: Vector) -> Vector:
        x = coefficients.copy()
        if self.problem.intercept:
            x[-1] -= self._target_centre - dot(self._centre, x[:-1])
        return x / self._natural

    def in_units(self, change: Vector, coefficients: Vector) -> float:
        """The largest entry of a change in the coefficients, each in its own unit.

        The unit is 1, unless the coefficient is by nature smaller than that, or far larger.
        """
        size = np.maximum(self._natural, np.abs(coefficients))
        return float((np.abs(change) / np.clip(1.0, FINEST_UNIT * size, size)).max())

    def rounding(self, noise: Vector) -> Vector:
        """How far the coefficients may move if each standard one moves by this much."""
        moved = noise * self._natural
        if self.problem.intercept:
            moved[-1] += dot(np.abs(self._centre), moved[:-1])
        return moved
