"""The main job: this node's row of L⁺, and from it the resistances of its own edges."""

from __future__ import annotations

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ...protocol.answers import Part
from ...protocol.checkpoints import NEAR_FLOOR, converge
from ...protocol.job import Job, JobError, Outcome
from ...protocol.reports import Ending
from ...protocol.settings import Settings, check_choice, check_number
from ...protocol.tree import Tree
from ...protocol.wire import CHECK, NOTHING, PeerError, Vector
from ..inputs import Inputs
from .certificate import EPS, b_row, error_bound, residual_part
from .methods import METHODS, Method
from .repair import NOTHING_HELD, Held, agree_on_rows, centred, own_weights, repair

OFFSET_SHARE = 0.75
"""A column of X has its mean taken off if that is above this share of its size. In both, each node
is weighted by its conductances."""


@dataclass(frozen=True)
class Row(Part):
    """The node's row of X, with an entry for each member."""

    row: Vector

    def preview(self) -> None:
        return None


@dataclass(frozen=True)
class EdgeResistances(Part):
    """The effective resistance to each live neighbour."""

    resistances: Vector
    resistance_bound: float
    """The resistances' error bound, which an answer keeps in the phases that follow."""


class Resistances(Job):
    """The job that finds effective resistances. It lasts as long as the node, so that each epoch
    goes on from the x of the last."""

    first_phase = "resistances"
    answer_parts = (Row, EdgeResistances)

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._make = METHODS[check_choice("method", settings.method, METHODS)]
        self._held = NOTHING_HELD
        self._before: Held | None = None

    def run(self, tree: Tree, outcome: Outcome) -> Coroutine[Any, Any, Ending]:
        return self.solve(tree, outcome, tree.net.settings.tol)

    async def solve(self, tree: Tree, outcome: Outcome, tol: float) -> Ending:
        method = self._make(tree, await self._warm_start(tree), tol)
        await method.prepare()
        self._before = self._held
        self._held = Held(tree.tree_id, tree.members, own_weights(tree), method.row)
        return await converge(
            tree, outcome, _Certified(tree, method, self._forget_earlier_row), tol
        )

    async def _warm_start(self, tree: Tree) -> Vector:
        if tree.net.epoch == 1 or tree.n == 1:
            return np.zeros(tree.n)
        if tree.net.settings.repair:
            self._held, tree_ids = await agree_on_rows(tree, self._held, self._before)
            return await repair(tree, self._held, tree_ids)
        return await centred(tree, self._held.row_over(tree.members))

    def _forget_earlier_row(self) -> None:
        """Call at a checkpoint, which shows that every member holds this epoch's row."""
        self._before = None


class LinkResistances:
    """The first phase of a job that weights its links by their resistances."""

    def __init__(self, settings: Settings) -> None:
        tol = settings.options.get("resistance_tol")
        self._tol = check_number("resistance-tol", tol, above=0, below=1)
        self._solver = Resistances(settings, {})

    async def learn(self, tree: Tree, outcome: Outcome) -> Vector:
        """R for each neighbour, positive and the same at both ends. Then the job's phase begins."""
        await self._solver.solve(tree, outcome, self._tol)
        best = outcome.answers[-1]
        if best.bound >= 1 or not (found := best.part(EdgeResistances)):
            raise JobError(
                "float64 cannot find these resistances: choose another --mixing, which needs none"
                if "mixing" in tree.net.settings.options
                else "float64 cannot find these resistances: bring the weights nearer to each other"
            )
        tree.net.enter(tree.net.settings.job)
        return found.resistances


class _Certified:
    """A method as `converge` drives it, with the error bound worked out at its checkpoints."""

    def __init__(self, tree: Tree, method: Method, on_checkpoint: Callable[[], None]) -> None:
        self._on_checkpoint = on_checkpoint
        self._tree = tree
        self._method = method
        self._b = b_row(tree.index, tree.n)
        self._x = self._others = NOTHING
        self._near_floor, self._best = False, inf
        place = {name: k for k, name in enumerate(tree.members)}
        for name in tree.net.neighbours:
            if name not in place:
                raise PeerError("a neighbour that did not name itself", name)
        self._columns = np.array([place[name] for name in tree.net.neighbours], dtype=int)

    async def measure(self) -> tuple[Vector, Vector]:
        net = self._tree.net
        self._x = self._method.row()
        self._others = await net.swap(CHECK, self._x)
        residual, forming = residual_part(self._b, self._x, self._others, net.weights)
        d = float(net.weights.sum())
        floor = EPS * d * np.abs(self._x).max() + forming  # what merely storing X leaves
        parts = [residual, np.array([floor])]
        if self._near_floor:
            parts += [d * self._x, d * np.abs(self._x), np.array([d, forming])]
        return np.concatenate((*parts, self._method.observe(self._others))), NOTHING

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        self._on_checkpoint()
        n = self._tree.n
        residuals, (floor,), column_sums, observed = np.split(
            sums, [n, n + 1, n + 1 + (2 * n + 2) * self._near_floor]
        )
        self._method.retune(observed)
        self._bound = error_bound(residuals) if n > 1 else 0.0
        self._best = min(self._best, self._bound)
        self._near_floor = bool(self._best <= NEAR_FLOOR * floor)
        return self._bound, self._column_floor(column_sums) if len(column_sums) else 0.0

    def _column_floor(self, sums: Vector) -> float:
        """The rounding floor, worked out column by column. Also takes off an offset that raises it,
        as a fault can leave."""
        signed, sizes = np.split(sums[:-2], 2)
        volume, forming = sums[-2:]
        if np.abs(signed).max() > OFFSET_SHARE * sizes.max():
            self._method.shift(signed / volume)
        return error_bound(EPS * sizes + forming)

    def answer(self) -> list[Part]:
        x, others, i, js = self._x, self._others, self._tree.index, self._columns
        resistances = (x[i] - others[:, i]) + (others[np.arange(len(js)), js] - x[js])
        return [Row(x), EdgeResistances(resistances, self._bound)]

    def advance(self) -> Coroutine[Any, Any, None]:
        return self._method.advance()  # not awaited here: each level costs every message time
