"""Estimates of every resistance from K random columns, after Spielman and Srivastava (2011).

Both ends of each edge draw the same K normal numbers q. One injects √w·q, and the other takes it
out. For any two nodes, the mean square of the difference of their potentials is then R·χ²_K/K.
"""

from __future__ import annotations

import json
from dataclasses import replace
from math import sqrt

import numpy as np

from ...protocol.answers import Part
from ...protocol.epochs.checkpoints import converge
from ...protocol.epochs.job import Outcome
from ...protocol.epochs.neighbourhood import Neighbourhood
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError
from ...protocol.wire import Vector
from ..inputs import MAX_COLUMNS
from .certified import Certified
from .columns import ColumnSolver, Injections, balance
from .methods import Method
from .parts import EdgeResistances, SketchRow

SOLVING_SHARE = 0.01
"""The most that the solving may add to an estimate's error, as a share of its standard error."""
LEAST_ESTIMATE = 1e-130
"""It stands for an estimate that rounding has made 0, since links are weighted by them."""


def standard_error(columns: int) -> float:
    """The relative standard error of each estimate."""
    return sqrt(2 / columns)


def check_columns(columns: object) -> int:
    if type(columns) is not int or not 0 < columns <= MAX_COLUMNS:
        raise ConfigError(
            f"sketch must be a whole number of columns from 1 to {MAX_COLUMNS:,}, not {columns!r}"
        )
    return columns


class Sketch:
    """Solves the random columns. They depend on the seed and the live edges alone."""

    def __init__(self, method: str, columns: object, seed: object) -> None:
        self._seed = str(seed)
        self._columns, self._solver = check_columns(columns), ColumnSolver(method)

    async def solve(self, tree: Tree, outcome: Outcome, tol: float) -> Ending:
        net = tree.net
        injections = await balance(tree, self._draw(net))
        # A residual r moves x_u − x_v by at most R_uv‖r‖₁/2, and no R_uv exceeds the whole tree's.
        # Without this test, the stiff edges' large currents would hide the errors of weak ones.
        longest = await tree.sum(0.0 if tree.parent is None else 1 / net.weights[tree.parent])
        harm = sqrt(longest) / 2 * injections.unit
        allowed = SOLVING_SHARE * standard_error(self._columns) / 2
        yardstick = injections.yardstick
        size = np.minimum(yardstick.size, allowed / np.maximum(tol * harm, 1e-300))
        injections = injections._replace(yardstick=replace(yardstick, size=size))
        method = await self._solver.start(tree, injections, tol)
        return await converge(tree, outcome, _Estimates(method, injections, harm), tol)

    def _draw(self, net: Neighbourhood) -> Vector:
        total, earlier = np.zeros(self._columns), net.earlier
        for j, (other, w) in enumerate(zip(net.neighbours, net.weights.tolist(), strict=True)):
            ends, sign = ((other, net.id), -1) if j < earlier else ((net.id, other), 1)
            total += sign * sqrt(w) * _normals(self._columns, self._seed, *ends)
        return total


class _Estimates(Certified):
    def __init__(self, method: Method, injections: Injections, harm: Vector) -> None:
        """A residual, times `harm`, bounds the error in a difference of potentials, over √R."""
        super().__init__(method, injections.yardstick)
        self._unit, self._harm = injections.unit, harm

    def answer(self) -> list[Part]:
        squares = ((self.x - self.others) * self._unit) ** 2
        estimates = np.maximum(squares.mean(axis=1), LEAST_ESTIMATE)
        from_solving = float((self._harm * self.residuals).max())
        return [SketchRow(self.x * self._unit), EdgeResistances(estimates, from_solving, True)]


def _normals(count: int, *key: str) -> Vector:
    """Standard normal numbers, by Box and Muller. The key fixes them, in any release of NumPy."""
    from hashlib import shake_128  # only now, as its library would add to every node's memory

    bits = np.frombuffer(shake_128(json.dumps(key).encode()).digest(16 * count), "<u8")
    uniform = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    normals: Vector = np.sqrt(-2 * np.log(uniform[::2])) * np.cos(2 * np.pi * uniform[1::2])
    return normals
