"""Several slack buses in one island, each held at its own potential. See docs/bound.md.

The first is the ground. Each other gets a column, in which a unit of current goes from it to the
first. The answer adds so much of each column that every slack bus has its potential.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...protocol.answers import Part
from ...protocol.epochs.tree import Tree
from ...protocol.wire import CHECK, NOTHING, Vector
from ..optimize.linear_algebra import bounded, dot, invert, times
from ..resistances.certificate import EPS, Yardstick, residual_part
from ..resistances.certified import Certified
from ..resistances.columns import Injections
from ..resistances.methods import Method
from .parts import Flows, Potentials
from .shifts import DRIVEN_SHARE, shift_currents

REFINEMENTS = 3
"""The resistances between the slack buses are only nearly symmetric, and `invert` reads half."""


class SlackBuses(NamedTuple):
    """Those of one component."""

    potentials: Vector
    own: int | None
    """This node's place among them."""
    conductance: float
    """That of all their edges."""


async def find_slack_buses(tree: Tree, potential: float | None) -> SlackBuses:
    """`potential` is this node's, if it is one. Each round numbers the last that is left."""
    is_slack, own = potential is not None, None
    (count,), (last,) = await tree.combine(np.array([is_slack * 1.0]), _bid(tree, is_slack))
    for place in range(int(count)):
        if place:
            _, (last,) = await tree.combine(NOTHING, _bid(tree, is_slack and own is None))
        own = place if last == tree.index else own
    table = np.zeros(int(count) + 1)
    if own is not None:
        table[own], table[-1] = potential, tree.net.weights.sum()
    table, _ = await tree.combine(table)
    return SlackBuses(table[:-1], own, float(table[-1]))


def _bid(tree: Tree, is_left: bool) -> Vector:
    return np.array([tree.index if is_left else -1.0])


def measures(injections: Injections, slacks: SlackBuses) -> tuple[Injections, Yardstick]:
    """The columns with the sizes by which their progress is judged, and the yardstick of the
    answer, in the user's unit."""
    yardstick, unit, count = injections.yardstick, injections.unit, len(slacks.potentials)
    driven = float(np.ptp(slacks.potentials)) * slacks.conductance
    size = max(float((yardstick.size * unit)[0]), DRIVEN_SHARE * driven)
    rounding = 4 * EPS * float(np.abs(slacks.potentials).max()) * slacks.conductance * (driven > 0)
    whole = Yardstick(
        yardstick.n, size or 1.0, 2 * (yardstick.slack * unit)[0] + rounding, not size
    )
    most = 4 * unit[0] + driven  # no slack bus gives or takes more
    sizes = np.full(count, size / (4 * count * most) if size else 1.0)
    return injections._replace(yardstick=replace(yardstick, size=sizes)), whole


class HeldPotentials(Certified):
    """The sum of the columns, with a bound that is measured on the sum itself."""

    def __init__(
        self, method: Method, injections: Injections, slacks: SlackBuses, whole: Yardstick
    ) -> None:
        super().__init__(method, injections.yardstick)
        self._unit, self._slacks, self._whole = injections.unit, slacks, whole
        self._own = self._theirs = NOTHING

    def terms(self) -> Vector:
        """Their sums are the slack buses' rows."""
        rows = np.zeros((len(self.x), len(self.x)))
        if self._slacks.own is not None:
            rows[self._slacks.own] = self.x
        return rows.ravel()

    async def bound_of_sum(self) -> float:
        net, slacks, unit = self.tree.net, self._slacks, self._unit
        rows, wanted = self.totals.reshape(len(unit), -1), slacks.potentials - slacks.potentials[0]
        drops = (rows[1:] - rows[0]) * unit
        resistances, currents = np.ascontiguousarray(drops[:, 1:]), np.zeros(len(drops))
        conductances = invert(resistances)
        for _ in range(REFINEMENTS):
            missing = wanted[1:] - drops[:, 0] - times(resistances, currents)
            currents = bounded(currents + times(conductances, missing))
        own = dot((self.x - rows[0]) * unit, np.append(1.0, currents))
        self._own = np.array([own if slacks.own is None else wanted[slacks.own]])
        self._theirs = await net.swap(CHECK, self._own)
        b = self._method.b[:1] * unit[0]
        residual, _ = residual_part(b, self._own, self._theirs, net.weights)
        sums, _ = await self.tree.combine(residual if slacks.own is None else np.zeros(1))
        return self._whole.bound(2 * sums)

    def answer(self) -> list[Part]:
        flows = self.tree.net.weights[:, None] * (self._own - self._theirs)
        flows = (flows - shift_currents(self.tree, columns=1, shifted=1)).ravel() + 0.0
        potentials = Potentials(self._own + self._slacks.potentials[0])
        return [potentials, Flows(flows, np.zeros(1), float(self._whole.size) / 2)]
