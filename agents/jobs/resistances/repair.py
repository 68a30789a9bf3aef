"""Low-rank repair of X after the graph changes, at the start of an epoch; see docs/methods.md.

A change of the graph leaves a residual E of low rank, and the columns that mend it are in X
already. With such columns in V, the Galerkin step (VᵀLV) C = VᵀE, X ← X + VC cannot raise the
error's energy. Nothing here is trusted: the certificate judges what comes of it.

No product goes through BLAS, whose rounding depends on its threads.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...protocol.epochs.members import Members
from ...protocol.epochs.tree import Tree
from ...protocol.wire import CHECK, MAX_BODY_BYTES, Vector
from .certificate import b_row

MOST_COLUMNS = 128
"""The most columns in V. A change of the graph that needs more, or more than fit a message, is not
repaired, and is left to the method."""
MIN_ENERGY_SHARE = 1e-14
"""A column with less than this share of its energy outside the others adds only rounding."""
MAX_ENTRY = 1e140
"""An entry of X this large can only come from absurd numbers, and is discarded."""
MAX_SUMMAND = 1e200
"""A term this large is not sent up the tree, as float64 may have no room for the sum."""


@dataclass(frozen=True)
class Held:
    """A node's row of X, and the epoch that it is from."""

    tree_id: float
    """The id of that epoch's spanning tree. Rows with the same id belong to one X."""
    members: Sequence[str]
    weights: Mapping[str, float]
    row: Callable[[], Vector]

    def row_over(self, members: Sequence[str]) -> Vector:
        """The row with one entry for each of `members`, and zero for those that are new."""
        old = dict(zip(self.members, self.row().tolist(), strict=True))
        x = np.array([old.get(name, 0.0) for name in members])
        return x if np.abs(x).max() < MAX_ENTRY else np.zeros(len(members))  # by absurd numbers


NOTHING_HELD = Held(0.0, [], {}, lambda: np.empty(0))


def own_weights(tree: Tree) -> dict[str, float]:
    return dict(zip(tree.net.neighbours, tree.net.weights.tolist(), strict=True))


async def centred(tree: Tree, x: Vector) -> Vector:
    """This node's row of X, after the means of X's rows and columns are taken off.

    The rows and columns of L⁺ sum to zero. An offset would not change R, but use up digits.
    """
    x = x - x.mean()
    column_sums, _ = await tree.combine(x)
    return x - column_sums / tree.n


async def agree_on_rows(tree: Tree, held: Held, before: Held | None) -> tuple[Held, Vector]:
    """Agree on which rows of X a new epoch starts from. Returns this node's, and all tree ids.

    An epoch may have ended when only some members had repaired their rows. Those go back to what
    they held `before`.
    """
    now, earlier = (await all_gather(tree, np.array([held.tree_id, (before or held).tree_id]))).T
    ahead = np.isin(earlier, now) & (earlier > 0)
    return before if before and ahead[tree.index] else held, np.where(ahead, earlier, now)


async def repair(tree: Tree, members: Members, held: Held, tree_ids: Vector) -> Vector:
    """This node's row of X, corrected for the change of the graph since the epoch of `held`."""
    x = held.row_over(members.ids)
    if not tree_ids.any():
        return x
    around = np.array([tree.index, *(members.place[name] for name in tree.net.neighbours)])
    groups = np.where(
        tree_ids > 0, tree_ids, -1 - np.arange(tree.n)
    )  # a new node is one of its own
    changed = held.weights != own_weights(tree) or (groups[around] != groups[tree.index]).any()
    touched = np.flatnonzero(await all_gather(tree, np.array([float(changed)])))
    firsts = np.sort(np.unique(groups, return_index=True)[1])[1:]
    k = len(touched) + len(firsts)
    if not 0 < k <= MOST_COLUMNS or 16 * k * (tree.n + 2 * k + 1) >= MAX_BODY_BYTES:
        return await centred(tree, x)

    # These have this node's row first, and then its neighbours'.
    rows = np.vstack((x, await tree.net.swap(CHECK, x)))
    own_group = groups[around, None] == groups[touched]
    columns = np.hstack((rows[:, touched] * own_group, groups[around, None] == groups[firsts]))
    rows = await _galerkin(tree, np.array([row - row.mean() for row in rows]), columns)
    # X is now close to L⁺, so XE is close to the error: both what the step has added to the old
    # one, and the slow modes in which most of that lay.
    residuals = await all_gather(tree, _without_overflow(_residual(tree, rows)[touched]))
    columns = np.hstack((rows[:, touched], _times(rows, residuals)))
    return await centred(tree, _without_overflow((await _galerkin(tree, rows, columns))[0]))


async def all_gather(tree: Tree, own: Vector) -> Vector:
    """Give every member a table of all members' `own` numbers, one member a row."""
    table = np.zeros((tree.n, len(own)))
    table[tree.index] = own
    return (await tree.combine(table.ravel()))[0].reshape(table.shape)


async def _galerkin(tree: Tree, rows: Vector, columns: Vector) -> Vector:
    """Take the Galerkin step X ← X + VC on `rows`, where `columns` has the same rows of V.

    Across a stiff edge two columns nearly coincide, so they are made orthonormal first.
    """
    k = columns.shape[1]
    if (sums := await _energy_and_sums(tree, columns, columns[0, :, None])) is None:
        return rows
    columns = _times(columns - sums[:, k] / tree.n, _whitening(sums[:, :k]))
    pull = np.outer(columns[0], _residual(tree, rows))
    if (sums := await _energy_and_sums(tree, columns, pull)) is None:
        return rows
    whitening = _whitening(sums[:, :k])
    return rows + _times(_times(columns, whitening), _times(whitening.T, sums[:, k:]))


async def _energy_and_sums(tree: Tree, columns: Vector, more: Vector) -> Vector | None:
    """VᵀLV, and beside it the sums of `more`. None if float64 has no room for them."""
    steps = columns[1:] - columns[0]
    own = np.hstack((np.einsum("j,ja,jb->ab", tree.net.weights / 2, steps, steps), more))
    fits = bool(np.abs(own).max() < MAX_SUMMAND)
    flat = own.ravel() if fits else np.zeros(own.size)
    sums, (overflowed,) = await tree.combine(flat, np.array([float(not fits)]))
    return None if overflowed else sums.reshape(own.shape)


def _whitening(gram: Vector) -> Vector:
    """M, such that Mᵀ·gram·M is the identity, but for zeros where columns depend on the others."""
    energies = gram.diagonal()
    scale = np.divide(1, np.sqrt(energies), out=np.zeros(len(gram)), where=energies > 0)
    left, mixes, found = gram * scale * scale[:, None], np.diag(scale), np.zeros(gram.shape)
    for k in range(len(gram)):
        best = int(left.diagonal().argmax())
        if not (energy := float(left[best, best])) > MIN_ENERGY_SHARE:
            break
        found[:, k] = mixes[:, best] / sqrt(energy)
        share = left[best] / energy
        mixes, left = mixes - np.outer(mixes[:, best], share), left - np.outer(left[:, best], share)
    return found


def _residual(tree: Tree, rows: Vector) -> Vector:
    currents = tree.net.weights[:, None] * (rows[0] - rows[1:])
    residual: Vector = b_row(tree.index, tree.n) - currents.sum(axis=0)
    return residual


def _times(rows: Vector, matrix: Vector) -> Vector:
    """The product rows × matrix, row by row, so that a node and its neighbours round alike."""
    return np.array([np.einsum("a,ab->b", row, matrix) for row in np.ascontiguousarray(rows)])


def _without_overflow(numbers: Vector) -> Vector:
    return np.where(np.abs(numbers) < MAX_ENTRY, numbers, 0.0)
