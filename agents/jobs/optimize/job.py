"""The job that fits one model to the rows of the live nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...protocol.epochs.checkpoints import converge
from ...protocol.epochs.job import Job, JobError, Outcome
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError, Settings, check_choice, check_number
from ...protocol.wire import Vector
from ..inputs import Inputs
from ..resistances.job import LinkResistances, Resistances, SketchOptions
from .fit import Fit, Model
from .linear_algebra import bounded
from .methods import OPTIMIZERS
from .preconditioning import Space
from .problem import Problem

MIXINGS = ("resistance", "laplacian")
TUNINGS = {"penalty": 1e300, "step": 1e6}
"""The options that a user may set in place of the nodes' own choice, with the upper limit of
each."""


class OptimizeOptions(SketchOptions):
    """`Settings.options` for this job."""

    optimizer: str
    mixing: str
    loss: str
    l2: float
    l1: float
    intercept: bool
    penalty: float | None
    step: float | None
    resistance_tol: float
    features: int
    """How many columns the rows have. An intercept is not among them."""


class Optimize(Job):
    """The job that fits a model.

    Only the coefficients outlive an epoch. Duals are right for one set of links alone, and l2 and
    l1 are shared out anew, so each component minimises the objective of its own rows.
    """

    answer_parts = (*Resistances.answer_parts, Model)

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        options = settings.options
        name = check_choice("method", options.get("optimizer"), OPTIMIZERS)
        self._make = OPTIMIZERS[name]
        mixing = check_choice("mixing", options.get("mixing"), MIXINGS)
        self._resistances = LinkResistances(settings) if mixing == "resistance" else None
        self.first_phase = "resistances" if self._resistances else "optimize"
        self._tunings: dict[str, float | None] = dict.fromkeys(TUNINGS)
        for tuning, limit in TUNINGS.items():
            if options.get(tuning) is None:
                continue
            if tuning not in self._make.tunings:
                theirs = " or --".join(self._make.tunings)
                raise ConfigError(f"{name} has no {tuning}: leave it out, or set --{theirs}")
            self._tunings[tuning] = check_number(tuning, options[tuning], above=0, below=limit)
        self._problem = Problem(options, inputs)
        self._coefficients: Callable[[], Vector] | None = None

    async def run(self, tree: Tree, outcome: Outcome) -> Ending:
        net = tree.net
        weights = await self._resistances.learn(tree, outcome) if self._resistances else net.weights
        space = await Space.agree(tree, self._problem)
        optimizer = self._make(tree, space.objective, **self._tunings)
        fit = Fit(tree, space, optimizer, await self._start(tree, space))
        self._coefficients = lambda: space.coefficients(fit.x)
        if tree.n > 1:
            await optimizer.prepare(weights)
        else:
            await fit.solve_alone(net.settings.tol)
        status = await converge(tree, outcome, fit, net.settings.tol)
        if fit.failure:
            raise JobError(fit.failure)
        return status

    async def _start(self, tree: Tree, space: Space) -> Vector:
        """The mean of what the members had, if it fits their rows better than zero does."""
        zero = np.zeros(space.size)
        if tree.net.epoch == 1:
            return zero
        had = np.zeros(len(space.scaled.scale) + 1)
        if self._coefficients:
            had = np.append(bounded(self._coefficients() / space.scaled.to_user), 1.0)
        sums, _ = await tree.combine(had)
        mean = await space.locate(tree, sums[:-1] / max(float(sums[-1]), 1.0))
        gain = await tree.sum(space.objective.value(zero) - space.objective.value(mean))
        return mean if gain > 0 else zero
