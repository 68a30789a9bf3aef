"""The main job: the resistances of all pairs, certified or estimated."""

from __future__ import annotations

from collections.abc import Coroutine
from typing import Any, TypedDict

from ...protocol.epochs.job import Job, JobError, Outcome
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import Settings, check_choice, check_number
from ...protocol.wire import Vector
from ..inputs import Inputs
from .all_pairs import AllPairs
from .methods import METHODS
from .parts import EdgeResistances, Row, SketchRow
from .sketch import Sketch


class SketchOptions(TypedDict, total=False):
    """What any job that finds resistances may have in its `Settings.options`."""

    sketch: int
    """The number of columns to estimate them from. It is left out unless they are estimated."""
    sketch_seed: int
    """It fixes those columns. A drill keeps it while it varies the clocks' seed."""


class Resistances(Job):
    """The job that finds effective resistances."""

    first_phase = "resistances"
    answer_parts = (Row, SketchRow, EdgeResistances)

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        method = check_choice("method", settings.method, METHODS)
        columns, seed = settings.options.get("sketch"), settings.options.get("sketch_seed")
        self.solver = (
            AllPairs(METHODS[method]) if columns is None else Sketch(method, columns, seed)
        )

    def run(self, tree: Tree, outcome: Outcome) -> Coroutine[Any, Any, Ending]:
        return self.solver.solve(tree, outcome, tree.net.settings.tol)


class LinkResistances:
    """The first phase of a job that weights its links by their resistances."""

    def __init__(self, settings: Settings) -> None:
        tol = settings.options.get("resistance_tol")
        self._tol = check_number("resistance-tol", tol, above=0, below=1)
        self._solver = Resistances(settings, {}).solver

    async def learn(self, tree: Tree, outcome: Outcome) -> Vector:
        """R for each neighbour, positive and the same at both ends. Then the job's phase begins."""
        await self._solver.solve(tree, outcome, self._tol)
        found = outcome.answers[-1].part(EdgeResistances)
        if not found or found.resistance_bound >= 1:
            raise JobError(
                "float64 cannot find these resistances: choose another --mixing, which needs none"
                if "mixing" in tree.net.settings.options
                else "float64 cannot find these resistances: bring the weights nearer to each other"
            )
        tree.net.enter(tree.net.settings.job)
        return found.resistances
