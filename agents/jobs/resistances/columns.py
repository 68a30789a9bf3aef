"""L x = b for a few given columns b. Nothing here grows with the graph. See docs/bound.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...protocol.epochs.job import JobError
from ...protocol.epochs.tree import Tree
from ...protocol.settings import ConfigError
from ...protocol.wire import NOTHING, SETUP, Vector
from .certificate import EPS, Yardstick
from .methods import METHODS, Method
from .repair import MAX_SUMMAND

MAX_START = 1e110
"""A potential this large, for about a unit of current, is left from much greater currents."""
COLUMN_METHODS = {name: make for name, make in METHODS.items() if make.solves_any_columns}


class Injections(NamedTuple):
    """The currents that enter at one node, once each column sums to zero over the component."""

    b: Vector
    """They are in `unit`s."""
    unit: Vector
    """For each column a power of two, in which the sizes of its entries add up to about 1."""
    yardstick: Yardstick
    spread: Vector
    """The imbalance of each column that was spread evenly, if it was more than rounding."""
    share: float
    """This node's weight in the mean of the potentials that is to be zero."""


async def balance(tree: Tree, given: Vector, is_ground: bool = False) -> Injections:
    """Make each column sum to zero: at the ground if the component has one, or else evenly."""
    n, k = tree.n, len(given)
    b = np.zeros(k) if is_ground else given
    sums, maxima = await tree.combine(np.append(b, is_ground), np.concatenate((b, -b)))
    if sums[k] > 1:
        raise JobError("a new edge has joined two grounds: unlink it, or give one --ground")
    total, is_grounded, high, low = sums[:k], bool(sums[k]), maxima[:k], -maxima[k:]
    if is_grounded:
        b, rounding = -total if is_ground else b, np.zeros(k)
        spread, share = np.zeros(k), float(is_ground)
    else:
        spread = np.where(np.abs(total) > 4 * n * EPS * np.maximum(high, -low), total, 0.0)
        share = 1 / n
        b = b - np.minimum(np.maximum(total / n, low), high)  # so a constant leaves exactly 0
        rounding = EPS * np.abs(b)
    for may_refine in (not is_grounded, False):
        sums, _ = await tree.combine(np.concatenate((b, np.abs(b), rounding)))
        total, size, all_rounding = sums.reshape(3, k)
        if not may_refine or (np.abs(total) <= n * EPS * size).all():
            break
        b = b - total / n
        rounding = rounding + EPS * np.abs(b)
    slack = np.abs(total) + (n + 2) * EPS * size + 2 * all_rounding
    unit = np.ldexp(1.0, np.frexp(size)[1] - 1)
    least_size = np.where(size > 0, (size * (1 - (n + 2) * EPS) - slack) / unit, 1.0)
    yardstick = Yardstick(n, np.maximum(least_size, EPS), slack / unit, is_exact=not size.any())
    # In a column of zeros, any start but zero would be wrong by an infinite share.
    return Injections(b / unit, np.where(size > 0, unit, 0.0), yardstick, spread, share)


class ColumnSolver:
    """Starts a method on some columns. It lasts as long as the node, so that each epoch goes on
    from the potentials of the last."""

    def __init__(self, method: str) -> None:
        if method not in COLUMN_METHODS:
            raise ConfigError(
                f"{method} finds only all resistances at once: choose from "
                f"{', '.join(COLUMN_METHODS)}"
            )
        self._make = COLUMN_METHODS[method]
        self._potentials: Callable[[], Vector] | None = None

    async def start(self, tree: Tree, injections: Injections, tol: float) -> Method:
        b, unit, yardstick = injections[:3]
        x = await self._warm_start(tree, b, unit) if tree.net.epoch > 1 else np.zeros(len(b))
        method = self._make(tree, b, x, tol * float(np.min(yardstick.size)))
        await method.prepare()
        self._potentials = lambda: method.row() * unit
        return method

    async def _warm_start(self, tree: Tree, b: Vector, unit: Vector) -> Vector:
        """The last potentials, in each column where they are nearer the answer than zero is, by the
        energy of the error. A node that has none first fits itself to its neighbours."""
        net, x = tree.net, np.zeros(len(b))
        last = self._potentials() if self._potentials else NOTHING
        if has_last := len(last) == len(b):
            np.divide(last, unit, out=x, where=unit > 0)
            x[~(np.abs(x) < MAX_START)] = 0
        heard = await net.swap(SETUP, np.append(x, has_last))
        w = net.weights * heard[:, -1]
        if not has_last and w.any():
            x = (np.add.reduce(w[:, None] * heard[:, :-1]) + b) / w.sum()
            x[~(np.abs(x) < MAX_START)] = 0
        drops = x - await net.swap(SETUP, x)
        loss = np.add.reduce(net.weights[:, None] * drops**2) / 4 - b * x
        losses, _ = await tree.combine(np.clip(loss, -MAX_SUMMAND, MAX_SUMMAND))
        return np.where(losses < 0, x, 0.0)
