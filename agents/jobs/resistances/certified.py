"""A method with its certificate: the error bound that the members work out at each checkpoint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Coroutine
from math import inf
from typing import Any

import numpy as np

from ...protocol.answers import Part
from ...protocol.epochs.checkpoints import NEAR_FLOOR
from ...protocol.wire import CHECK, NOTHING, Vector
from .certificate import EPS, Yardstick, residual_part
from .methods import Method

OFFSET_SHARE = 0.75
"""A column of X has its mean taken off if that is above this share of its size. In both, each node
is weighted by its conductances."""


class Certified(ABC):
    """A method as `converge` drives it. A subclass makes the answer of what a checkpoint finds."""

    def __init__(self, method: Method, yardstick: Yardstick) -> None:
        self.tree, self._method, self._yardstick = method.tree, method, yardstick
        self.x = self.others = NOTHING
        """This node's row of X at the last checkpoint, and its neighbours' rows."""
        self.residuals = NOTHING
        """The column sums of |B − LX| then, from above."""
        self.totals = NOTHING
        """The sums then of the members' `terms`."""
        self.bound = self._best = inf
        self._near_floor = False

    def terms(self) -> Vector:
        """Numbers to add up over the members at a checkpoint, for the answer's sake."""
        return NOTHING

    @abstractmethod
    def answer(self) -> list[Part]:
        """This node's parts of the answer, at the last checkpoint."""

    async def measure(self) -> tuple[Vector, Vector]:
        net, method = self.tree.net, self._method
        self.x = method.row()
        self.others = await net.swap(CHECK, self.x)
        residual, forming = residual_part(method.b, self.x, self.others, net.weights)
        d, size = float(net.weights.sum()), np.abs(self.x)
        floor = EPS * d * size.max() + forming  # what merely storing X leaves
        by_column = [d * self.x, d * size, np.array([d, forming])] if self._near_floor else []
        terms = self.terms()
        self._terms = len(terms)
        parts = residual, np.array([floor]), terms, *by_column, method.observe(self.others)
        return np.concatenate(parts), NOTHING

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        k, yardstick = len(self.x), self._yardstick
        start = k + 1 + self._terms
        end = start + (2 * k + 2) * self._near_floor
        self.residuals, floor, self.totals = sums[:k], sums[k : k + 1], sums[k + 1 : start]
        self._method.retune(sums[end:])
        self.bound = yardstick.bound(self.residuals)
        self._best = min(self._best, self.bound)
        self._near_floor = self._best <= NEAR_FLOOR * float(yardstick.shares(floor).max())
        return self.bound, self._column_floor(sums[start:end]) if end > start else 0.0

    def advance(self) -> Coroutine[Any, Any, None]:
        return self._method.advance()  # not awaited here: each level costs every message time

    def _column_floor(self, sums: Vector) -> float:
        """The rounding floor, worked out column by column. Also takes off an offset that raises it,
        as a fault can leave."""
        signed, sizes = np.split(sums[:-2], 2)
        volume, forming = sums[-2:]
        if np.abs(signed).max() > OFFSET_SHARE * sizes.max():
            self._method.shift(signed / volume)
        return self._yardstick.bound(EPS * sizes + forming)
