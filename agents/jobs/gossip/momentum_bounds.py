"""Lower bounds on χ₁ and χ₂, the two constants of gossip's momentum, from one number a node.

With L weighted by the rates at which the edges fire, χ₁ = 1/λ₂(L), and χ₂ is half the greatest
resistance of an edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...protocol.tree import Tree
from ...protocol.wire import CHECK, Vector

MIN_RATE = 1e-30
"""The floor under an edge's firing rate, which keeps every quotient finite."""


class Bounds(NamedTuple):
    """A number for each of momentum's constants, χ₁ and χ₂."""

    chi1: float
    chi2: float


async def survey(tree: Tree, rates: Vector, probe: float) -> Bounds:
    """Find lower bounds on χ₁ and χ₂, for a message on each edge and a sum over the tree.

    `probe` is this node's entry of a vector v, and any v gives true bounds: χ₁ ≥ ‖v − mean‖²/vᵀLv,
    and R_ij ≥ (v_i − v_j)²/vᵀLv. Both are nearly equalities if v is the slowest mode and ij its
    bottleneck. R_ij is also at least what it would be with all other nodes merged into one.
    """
    net, rates = tree.net, np.maximum(rates, MIN_RATE)
    total = float(rates.sum())
    earlier = net.earlier
    for j in range(earlier):
        net.send(j, CHECK, np.array([probe, total]))
    energy = steepest = merged = 0.0
    for j, rate in enumerate(rates[earlier:].tolist(), earlier):
        their_probe, their_total = (await net.receive(j, CHECK, 2)).tolist()
        square = (probe - their_probe) * (probe - their_probe)
        energy, steepest = energy + rate * square, max(steepest, square)
        detour = sum(1 / max(each - rate, MIN_RATE) for each in (total, their_total))
        merged = max(merged, 1 / (rate + 1 / detour))
    sums, maxima = await tree.combine(
        np.array([probe, probe * probe, energy]), np.array([steepest, merged])
    )
    (summed, squares, energy), (steepest, merged) = sums.tolist(), maxima.tolist()
    variation = squares - summed * summed / tree.n
    if not (energy > 0 and variation > 1e-8 * squares):  # cancellation has eaten it
        return Bounds(0.0, merged / 2)
    return Bounds(variation / energy, max(merged, steepest / energy) / 2)
