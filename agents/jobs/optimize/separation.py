"""Detect separation: features that split the labels, so that the logistic loss has no minimum."""

from __future__ import annotations

import numpy as np

from ...protocol.tree import Tree
from ...protocol.wire import NOTHING, Vector
from ..resistances.certificate import EPS
from .compensated import Compensated
from .linear_algebra import times
from .preconditioning import Space
from .whitening import NEGLIGIBLE_TERM_SHARE, Whitening

SEPARATED_MARGIN = 10.0
"""A row is set aside as perhaps separated when its score is this far on its label's side."""


async def separated(tree: Tree, space: Space, x: Vector) -> bool:
    """Whether the shared x shows a direction that fits some rows better and none worse.

    Lost curvature is no proof, as one huge value loses it too. The direction must leave the
    scores of the rows that are still in doubt as they are: it is a null vector of those rows.
    """
    scaled, f = space.scaled, space.objective
    doubtful = f.targets * f.scores(x) < SEPARATED_MARGIN
    if not await tree.sum(float((~doubtful).sum())):
        return False
    rows = Compensated(scaled.rows[doubtful])
    found = await Whitening.agree(tree, rows, scaled.l2, scaled.scale, space.problem.intercept)
    own_columns = found.order[found.rank :]
    direction = times(found.null, space.at(x)[own_columns])  # each is 1 in its own column
    gains = f.targets * Compensated(scaled.rows).times(direction)[0]
    terms = times(np.abs(scaled.rows), np.abs(direction))
    rounding = terms * np.where(doubtful, NEGLIGIBLE_TERM_SHARE, 8 * EPS * len(direction))
    own = np.array([(~doubtful & (gains > rounding)).any(), (gains < -rounding).any()], dtype=float)
    _, (better, worse) = await tree.combine(NOTHING, own)
    return bool(better and not worse)
