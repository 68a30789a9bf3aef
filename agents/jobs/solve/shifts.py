"""Phase shifters. An edge carries w (x_u − x_v − shift), so its ends inject ± w × shift."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import Vector
from ..resistances.certificate import EPS
from ..resistances.columns import Injections, balance

DRIVEN_SHARE = 1e-3
"""The bound is a share of the current that enters, or of this much of what the shifts drive if that
is more. Power circulates round a shifter even if none enters."""


def shift_currents(tree: Tree, columns: int, shifted: int) -> Vector:
    """What the shifts hold back of the current to each neighbour, in each column that has them."""
    return np.outer(tree.net.weights * tree.net.shifts, np.arange(columns) < shifted)


async def inject(tree: Tree, values: Vector, is_ground: bool, shifted: int) -> Injections:
    """Balance the values, and add the live edges' shifts to the first `shifted` columns."""
    injections = await balance(tree, values, is_ground)
    if not shifted:
        return injections
    currents = shift_currents(tree, len(values), shifted)
    gross = np.abs(currents).sum(axis=0)
    given = injections.b * injections.unit
    rounding = (tree.net.degree + 8) * EPS * (gross + np.abs(given))
    sums, _ = await tree.combine(np.concatenate((gross, rounding)))
    driven, all_rounding = sums.reshape(2, -1)
    if not driven.any():
        return injections
    yardstick, before = injections.yardstick, injections.unit
    unit = np.maximum(before, np.where(driven > 0, np.ldexp(1.0, np.frexp(driven)[1] - 1), 0.0))
    per = np.where(unit > 0, unit, 1.0)
    size = np.maximum(yardstick.size * before, DRIVEN_SHARE * driven)
    yardstick = replace(
        yardstick,
        size=np.where(unit > 0, size / per, 1.0),
        slack=(yardstick.slack * before + 2 * all_rounding) / per,
        is_exact=False,
    )
    b = (given + currents.sum(axis=0)) / per
    return injections._replace(b=b, unit=unit, yardstick=yardstick)
