"""Estimate the Laplacian's Fiedler vector: the slowest mode, which sets the optimizers' tuning."""

from __future__ import annotations

import json
from random import Random

import numpy as np

from ....protocol.epochs.tree import Tree
from ....protocol.wire import SETUP, Vector

PROBES = 6
"""How many random vectors are iterated at once, so that hardly ever do all miss the
slowest mode."""
REDUCTION = 1e-2
"""The rough solve stops when its residual has fallen to this share of its first size."""


async def slowest_mode(tree: Tree, weights: Vector) -> tuple[Vector, Vector]:
    """This node's entries of u and Wu, for a few u near the Fiedler vector of the Laplacian W.

    Two steps of inverse iteration. The probes do not depend on the run's seed.
    """
    uniform = Random(json.dumps(tree.net.id)).random
    u = np.array([uniform() - 0.5 for _ in range(PROBES)])
    u -= (await tree.combine(u))[0] / tree.n
    for _ in range(2):
        image = u / (await tree.sum(float((u * u).sum()))) ** 0.5
        u = await _solve(tree, weights, image)
        u = u - (await tree.combine(u))[0] / tree.n
    return u, image


async def _solve(tree: Tree, weights: Vector, r: Vector) -> Vector:
    """Solve Wu = r roughly, by conjugate gradients on all probes as one vector."""
    weights = np.maximum(weights, 1e-30)  # of the heaviest node's: keeps every square finite
    total = float(weights.sum())
    u, p = np.zeros(PROBES), r / total
    rho = first = await tree.sum(float((r * p).sum()))
    for _ in range(2 * tree.n):
        others = await tree.net.swap(SETUP, p)
        wp = np.add.reduce(weights[:, None] * (p - others))
        curvature = await tree.sum(float((p * wp).sum()))
        if curvature <= 1e-30 * rho:
            return u + p
        u, r = u + rho / curvature * p, r - rho / curvature * wp
        last, rho = rho, await tree.sum(float((r * r).sum()) / total)
        if not REDUCTION**2 * first < rho < 1e30 * first:
            break
        p = r / total + rho / last * p
    return u
