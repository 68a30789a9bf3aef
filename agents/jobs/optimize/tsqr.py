"""The triangular factor R of all members' rows A, merged up the tree (TSQR).

RᵀR = AᵀA, but AᵀA is never formed: that would square the condition number.
"""

from __future__ import annotations

from math import copysign

import numpy as np

from ...protocol.epochs.tree import Tree
from ...protocol.wire import TOTAL, Vector
from .linear_algebra import length, times


def absorb(factor: Vector, rows: Vector) -> None:
    """Update the triangular `factor` in place to include `rows`, by Householder reflections."""
    columns = np.array(rows.T, order="C")
    reached = 0  # later rows are still zero so far to the left, as a triangle's are
    for k in range(len(factor)):
        if not len(filled := np.flatnonzero(columns[k])):
            continue
        reached = max(reached, int(filled[-1]) + 1)
        top, rest = float(factor[k, k]), columns[k + 1 :, :reached]
        whole = np.append(columns[k, :reached], top)
        largest = float(np.abs(whole).max())
        factor[k, k] = pivot = -copysign(largest * length(whole / largest), top)
        mirror = whole[:-1] / (top - pivot)
        moved = (factor[k, k + 1 :] + times(rest, mirror)) * ((pivot - top) / pivot)
        factor[k, k + 1 :] -= moved
        rest -= moved[:, None] * mirror


async def merge_factors(tree: Tree, rows: Vector) -> Vector:
    """The triangular factor of the rows in this node's subtree. The root's covers all rows."""
    size = rows.shape[1]
    factor, upper = np.zeros((size, size)), np.triu_indices(size)
    absorb(factor, rows)
    for child in tree.children:
        theirs = np.zeros((size, size))
        theirs[upper] = await tree.net.receive(child, TOTAL, len(upper[0]))
        absorb(factor, theirs)
    if tree.parent is not None:
        tree.net.send(tree.parent, TOTAL, factor[upper])
    return factor


async def broadcast(tree: Tree, numbers: Vector) -> Vector:
    """Send the root's `numbers` down the tree, and return them at every member.

    The other members pass an array of the same length, whose values are ignored.
    """
    if tree.parent is not None:
        numbers = await tree.net.receive(tree.parent, TOTAL, len(numbers))
    for child in tree.children:
        tree.net.send(child, TOTAL, numbers)
    return numbers
