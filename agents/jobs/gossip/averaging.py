"""What a node holds during one epoch of gossip, and what an exchange does to it."""

from __future__ import annotations

from math import ulp
from typing import NamedTuple

import numpy as np

from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS


class Standing(NamedTuple):
    """The column that was farthest from agreement at a checkpoint. The same at every member."""

    column: int
    middle: float
    spread: float
    share: float
    """That spread over the spread of the inputs."""


class Averaging:
    """The paper's exchange: both ends take their average."""

    def __init__(self, start: Vector, flows: Vector) -> None:
        self._start = start
        self._flows = flows
        """For each edge, the total that has left over it. Changed only in place."""
        self._rows = list(flows)
        self._held = start

    def take_stock(self) -> tuple[Vector, Vector, Vector]:
        """At a checkpoint: the value, the most that rounding moved it, and numbers to sum."""
        self._held = self._start - self._flows.sum(axis=0)
        size = np.abs(self._start) + np.abs(self._flows).sum(axis=0)
        return self._held, (len(self._rows) + 1) * (EPS * size + ulp(0.0)), NOTHING

    def drift(self, sums: Vector) -> Vector | float:
        """From those sums: how far the mean of the values may lie from that of the inputs."""
        return 0.0

    async def resume(self, standing: Standing, sums: Vector) -> None:
        """After a checkpoint that was not the last."""

    def value_at(self, tick: float) -> Vector:
        """Ticks come in order, and include each checkpoint's."""
        return self._held

    def exchange(self, j: int, difference: Vector) -> None:
        """`difference` is this node's value less that of neighbour j, who does the opposite."""
        moved = difference / 2
        self._rows[j] += moved
        self._held = self._held - moved
