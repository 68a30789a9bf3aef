"""Potentials and flows: L x = b for the currents b that the user gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...protocol.answers import PREVIEW_ENTRIES, Part
from ...protocol.checkpoints import converge
from ...protocol.job import Job, Outcome
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError, Settings, check_choice
from ...protocol.tree import Tree
from ...protocol.wire import Vector
from ..inputs import MAX_VALUE, Inputs, own_values
from ..resistances.certificate import EPS, residual_part
from ..resistances.certified import Certified
from ..resistances.columns import ColumnSolver, Injections, balance
from ..resistances.methods import METHODS, Method

MIN_CURRENT = 1 / MAX_VALUE
"""The potentials of a smaller current could be too small for float64 to hold all their digits."""
SLIGHT = 0.01
"""If the shift to the ground can add at most this share to the bound, it is not measured."""


@dataclass(frozen=True)
class Potentials(Part):
    """The node's potential in each column."""

    potentials: Vector

    def preview(self) -> Potentials:
        return Potentials(self.potentials[:PREVIEW_ENTRIES])


@dataclass(frozen=True)
class Flows(Part):
    """The currents that leave the node."""

    flows: Vector
    """To each live neighbour in turn, one for each column."""
    spread: Vector
    """For each column, the imbalance that the component has spread evenly for want of a ground."""

    def preview(self) -> None:
        return None


class Solve(Job):
    """The job that finds the potentials and the flows that given injections cause."""

    first_phase = "solve"
    answer_parts = (Potentials, Flows)

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._solver = ColumnSolver(check_choice("method", settings.method, METHODS))
        self._given, self._is_ground = own_values(inputs), inputs.get("ground", False)
        if not isinstance(self._is_ground, bool):
            raise ConfigError(f"ground must be true or false, not {self._is_ground!r}")
        if ((self._given != 0) & (np.abs(self._given) < MIN_CURRENT)).any():
            raise ConfigError(f"a current must be 0, or at least {MIN_CURRENT:g} in size")

    async def run(self, tree: Tree, outcome: Outcome) -> Ending:
        tol = tree.net.settings.tol
        injections = await balance(tree, self._given, self._is_ground)
        method = await self._solver.start(tree, injections, tol)
        currents = _Currents(method, injections, self._is_ground)
        return await converge(tree, outcome, currents, tol, currents.bound_after_shift)


class _Currents(Certified):
    def __init__(self, method: Method, injections: Injections, is_ground: bool) -> None:
        super().__init__(method, injections.yardstick)
        self._unit, self._spread = injections.unit, injections.imbalance
        self._share = 1 / self.tree.n
        """This node's weight in the mean that is to be zero."""
        if injections.is_grounded:
            self._share, self._spread = float(is_ground), np.zeros(len(self._unit))

    def terms(self) -> Vector:
        """Their sums are the shift of each column, and what limits the harm of rounding it."""
        degree = self.tree.net.weights.sum()
        return np.append(self._share * self.x, (degree * np.abs(self.x).max(), degree))

    async def bound_after_shift(self) -> float:
        """The bound that also holds for the potentials as they are given. Far from the ground,
        float64 may have too few digits left for the small drop across a strong edge."""
        shift, (weighted_size, volume) = self.totals[:-2], self.totals[-2:]
        most = 2 * EPS * (weighted_size + volume * np.abs(shift).max())
        added = float(most / np.min(self._yardstick.size))
        if added <= SLIGHT * self.bound:
            return self.bound + added
        b, weights = self._method.b, self.tree.net.weights
        residual, _ = residual_part(b, self.x - shift, self.others - shift, weights)
        sums, _ = await self.tree.combine(residual)
        return max(self.bound, self._yardstick.bound(sums))

    def answer(self) -> list[Part]:
        flows = self.tree.net.weights[:, None] * (self.x - self.others) * self._unit
        potentials = (self.x - self.totals[:-2]) * self._unit
        return [Potentials(potentials + 0.0), Flows(flows.ravel() + 0.0, self._spread)]  # no −0
