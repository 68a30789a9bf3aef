"""The arrays of a result, arranged from the nodes' rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ...agents.protocol.links.link import node_order
from ...agents.protocol.wire import Vector

MOST_TABULATED = 2000
"""With more nodes, a sketch's estimates are not written out for all pairs."""

Components = Sequence[Sequence[str]]


class Matrices(NamedTuple):
    """All pairs' resistances, L⁺, and the columns of a sketch. Rows are in the order of the
    result's `nodes`."""

    resistance: Vector | None = None
    pinv: Vector | None = None
    sketch: Vector | None = None

    @classmethod
    def of_rows(
        cls, nodes: Sequence[str], components: Components, rows: Mapping[str, Vector]
    ) -> Matrices:
        """From each node's row of X, whose columns are the members in the order of their ids."""
        ordered = [sorted(members, key=node_order) for members in components]
        resistance, pinv = np.full((len(nodes),) * 2, inf), np.zeros((len(nodes),) * 2)
        for members, places in zip(ordered, _places(nodes, ordered), strict=True):
            x, block = np.array([rows[member] for member in members]), np.ix_(places, places)
            # Differences within a column come first: the bound allows for that rounding.
            drop = np.diag(x)[:, None] - x.T
            resistance[block] = drop + drop.T
            pinv[block] = x - x.mean(axis=0)
        return cls(resistance, pinv)

    @classmethod
    def of_sketch(
        cls, nodes: Sequence[str], components: Components, rows: Mapping[str, Vector]
    ) -> Matrices:
        """From each node's potentials in the random columns."""
        sketch = np.array([rows[node] for node in nodes])
        if len(nodes) > MOST_TABULATED:
            return cls(sketch=sketch)
        resistance, pinv = np.full((len(nodes),) * 2, inf), np.zeros((len(nodes),) * 2)
        for places in _places(nodes, components):
            x, block = sketch[places], np.ix_(places, places)
            resistance[block] = [estimate(own, x) for own in x]
            x = x - x.mean(axis=0)
            pinv[block] = np.einsum("ik,jk->ij", x, x) / x.shape[1]
        return cls(resistance, pinv, sketch)

    def kirchhoff_index(self) -> float | None:
        """The sum of all pairs' resistances, in a connected graph."""
        if self.resistance is not None:
            return float(self.resistance.sum() / 2)
        if self.sketch is not None:
            return len(self.sketch) ** 2 * float(self.sketch.var(axis=0).mean())
        return None


def estimate(own: Vector, others: Vector) -> Vector:
    """The resistances from one row of a sketch to each of some others in its component."""
    squares: Vector = ((own - others) ** 2).mean(axis=-1)
    return squares


def _places(nodes: Sequence[str], components: Components) -> Iterator[list[int]]:
    place = {node: index for index, node in enumerate(nodes)}
    return ([place[member] for member in members] for members in components)
