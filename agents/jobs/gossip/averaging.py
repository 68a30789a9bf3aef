"""Pairwise averaging: a node's value during one epoch of gossip, and how an exchange moves it."""

from __future__ import annotations

from math import ulp

import numpy as np

from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS


class Averaging:
    """A node's state in plain gossip, as in the paper: both ends of an edge take their average."""

    def __init__(self, start: Vector, flows: Vector) -> None:
        self._start = start
        self._flows = flows
        """For each edge, the total that has left over it. Changed only in place."""
        self._rows = list(flows)
        self._held = start

    def take_stock(self) -> tuple[Vector, Vector, Vector]:
        """At a checkpoint: the node's value, a bound on its rounding error, and terms to sum over
        all members for `drift` and `resume`."""
        self._held = self._start - self._flows.sum(axis=0)
        size = np.abs(self._start) + np.abs(self._flows).sum(axis=0)
        return self._held, (len(self._rows) + 1) * (EPS * size + ulp(0.0)), NOTHING

    def drift(self, sums: Vector) -> Vector | float:
        """How far the mean of the values may lie from that of the inputs.

        `sums` are the totals of the terms that `take_stock` gave.
        """
        return 0.0

    async def resume(self, middles: Vector, spreads: Vector, shares: Vector, sums: Vector) -> None:
        """Prepare for the exchanges that follow a checkpoint. Plain gossip needs nothing.

        Each column has its middle, its spread, and that as a share of the spread of its inputs.
        """

    def value_at(self, tick: float) -> Vector:
        """The node's value at a logical time. Calls come in order, and at each checkpoint too."""
        return self._held

    def exchange(self, j: int, difference: Vector) -> None:
        """Average with neighbour j, who does the opposite.

        `difference` is this node's value less the neighbour's.
        """
        moved = difference / 2
        self._rows[j] += moved
        self._held = self._held - moved
