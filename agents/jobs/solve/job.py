"""Potentials and flows: L x = b for the currents b that the user gives."""

from __future__ import annotations

import numpy as np

from ...protocol.answers import Answer, Part
from ...protocol.epochs.checkpoints import Checkpoints, converge
from ...protocol.epochs.job import Job, Outcome
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError, Settings, check_choice
from ...protocol.wire import NOTHING, Vector
from ..inputs import MAX_VALUE, Inputs, own_values
from ..resistances.certificate import EPS, residual_part
from ..resistances.certified import Certified
from ..resistances.columns import ColumnSolver, Injections
from ..resistances.methods import METHODS, Method
from .parts import Flows, Potentials
from .shifts import inject, shift_currents
from .slack_buses import HeldPotentials, find_slack_buses, measures

MIN_CURRENT = 1 / MAX_VALUE
"""The potentials of a smaller current could be too small for float64 to hold all their digits."""
SLIGHT = 0.01
"""If grounding the potentials can add at most this share to the bound, that is not measured."""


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
        self._potential = inputs.get("potential", 0.0)
        if type(self._potential) not in (int, float) or not abs(self._potential) <= MAX_VALUE:
            raise ConfigError(f"potential must be a number, not {self._potential!r}")
        self._is_power_flow = bool(settings.options.get("power_flow"))
        if self._is_power_flow and len(self._given) > 1:
            raise ConfigError("a bus in a power flow has one value")
        if type(shifted := settings.options.get("shifted_columns", 0)) is not int:
            raise ConfigError(f"shifted_columns must be a whole number, not {shifted!r}")
        self._shifted = shifted
        """How many of the first columns the edges' shifts apply to."""

    async def run(self, tree: Tree, outcome: Outcome) -> Ending:
        if not self._is_power_flow:
            return await self._solve(tree, outcome, 0.0)
        slacks = await find_slack_buses(tree, self._potential if self._is_ground else None)
        if (count := len(slacks.potentials)) == 1:
            return await self._solve(tree, outcome, slacks.potentials[0])
        if not count:  # such an island has no power flow, and so its answer has no parts
            checkpoints = Checkpoints(tree, outcome)
            await checkpoints.agree(NOTHING, NOTHING, behind_s=0.0)
            checkpoints.record(bound=0.0, tick=0.0)
            outcome.answers.append(Answer(tree.net.phase, outcome.checkpoints, bound=0.0))
            return "converged"
        tol = tree.net.settings.tol
        given = np.zeros(count)
        given[slacks.own or 0] = self._given[0] if slacks.own is None else 1.0
        injections = await inject(tree, given, slacks.own == 0, self._shifted)
        injections, whole = measures(injections, slacks)
        method = await self._solver.start(tree, injections, tol)
        held = HeldPotentials(method, injections, slacks, whole)
        return await converge(tree, outcome, held, tol, held.bound_of_sum)

    async def _solve(self, tree: Tree, outcome: Outcome, ground_potential: float) -> Ending:
        tol = tree.net.settings.tol
        injections = await inject(tree, self._given, self._is_ground, self._shifted)
        method = await self._solver.start(tree, injections, tol)
        currents = _Currents(method, injections, self._shifted, ground_potential)
        return await converge(tree, outcome, currents, tol, currents.bound_after_grounding)


class _Currents(Certified):
    def __init__(
        self, method: Method, injections: Injections, shifted: int, ground_potential: float
    ) -> None:
        super().__init__(method, injections.yardstick)
        self._unit, self._spread, self._share = injections.unit, injections.spread, injections.share
        self._held_back = shift_currents(self.tree, len(self._unit), shifted)
        self._ground_potential = ground_potential

    def terms(self) -> Vector:
        """Their sums are the offset of each column, and what limits the harm of rounding it."""
        degree = self.tree.net.weights.sum()
        return np.append(self._share * self.x, (degree * np.abs(self.x).max(), degree))

    async def bound_after_grounding(self) -> float:
        """The bound that also holds for the potentials as they are given. Far from the ground,
        float64 may have too few digits left for the small drop across a strong edge."""
        offset, (weighted_size, volume) = self.totals[:-2], self.totals[-2:]
        most = 2 * EPS * (weighted_size + volume * np.abs(offset).max())
        added = float(most / np.min(self._yardstick.size))
        if added <= SLIGHT * self.bound:
            return self.bound + added
        b, weights = self._method.b, self.tree.net.weights
        residual, _ = residual_part(b, self.x - offset, self.others - offset, weights)
        parts = np.concatenate((residual, self._share * (self.x - offset)))
        sums, (minus_least_degree,) = await self.tree.combine(parts, np.array([-weights.sum()]))
        residuals, mean = np.split(sums, 2)
        # The offset was rounded too. From any node, some resistance is at least 1 / least degree.
        residuals = residuals - 2 * minus_least_degree * np.abs(mean)
        return max(self.bound, self._yardstick.bound(residuals))

    def answer(self) -> list[Part]:
        flows = self.tree.net.weights[:, None] * (self.x - self.others) * self._unit
        flows = (flows - self._held_back).ravel() + 0.0  # no −0
        potentials = (self.x - self.totals[:-2]) * self._unit + self._ground_potential
        entering = float((self._yardstick.size * self._unit)[0]) / 2
        return [Potentials(potentials), Flows(flows, self._spread, entering)]
