"""Whitening: combinations of the data's columns that are orthonormal, and the null vectors.

The root finds them from the merged TSQR factor. Rounding in the factor hides whether a very small
combination is real. So if there is one, the members work it out on their own rows with twice the
digits, and merge again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...protocol.epochs.tree import Tree
from ...protocol.wire import PeerError, Vector
from ..resistances.certificate import EPS
from .compensated import Compensated
from .linear_algebra import compose, dot, invert, row_lengths, times
from .tsqr import absorb, broadcast, merge_factors

RECHECK_SHARE = 1e-11
"""A combination of columns below this share of its terms is worked out again with more digits."""
DEPENDENCE_SHARE = EPS
"""A combination of columns below this share of its terms is a null vector: it is no more than the
rounding of the data themselves."""
NEGLIGIBLE_TERM_SHARE = 1e-6
"""Only a term below this share of a null vector is ever put down to rounding."""
MAX_UNEXPLAINED_SHARE = 1e-3
"""A linear dependence must hold to this share of the columns' spreads."""
MAX_INFLATION = 1e6
"""A column is nearly dependent if the others explain all but one part in this many."""


@dataclass(frozen=True)
class Whitening:
    """A basis of combinations of the data's columns: whitened axes, and then null vectors."""

    vectors: Vector
    """The basis, one combination a column. The first `rank` turn the data into nearly orthonormal
    columns. The others are null vectors, which turn it into zero."""
    rank: int
    order: NDArray[np.intp]
    """The data column that each combination brings in. vectors[order] is upper triangular."""
    norms: Vector
    """The Euclidean norm of each data column."""
    unsure: Vector
    """How far from zero rounding may have left the data times each null vector."""

    @classmethod
    async def agree(
        cls, tree: Tree, rows: Compensated, l2: Vector, scale: Vector, intercept: bool
    ) -> Whitening:
        """Whiten the rows of all members, who all get the same result.

        `l2` counts as further rows. `scale` is what each column was divided by.
        """
        size = len(scale)
        order = np.roll(np.arange(size), intercept)
        found = cls(np.eye(size)[:, order], int(intercept), order, np.zeros(size), np.zeros(size))
        for share in (RECHECK_SHARE, DEPENDENCE_SHARE):
            first = share == RECHECK_SHARE
            own = rows.matrix[:, order] if first else rows.compose(found.vectors)
            factor = await merge_factors(tree, own)
            if tree.parent is None:
                absorb(factor, (np.sqrt(l2)[:, None] * found.vectors)[found.order])
                norms = row_lengths(factor.T)[np.argsort(order)] if first else found.norms
                found = found._orthonormalise(factor, norms, scale, share)
            found = await found._from_root(tree)
            if found.rank == size:
                break
        return found

    @property
    def null(self) -> Vector:
        return self.vectors[:, self.rank :]

    @property
    def reach(self) -> Vector:
        """How far each coefficient can move while the fitted values move by 1."""
        return row_lengths(self.vectors[:, : self.rank])

    def dependent(self) -> list[int]:
        return [int(k) for k in np.flatnonzero(self.null.any(axis=1))]

    def nearly_dependent(self) -> list[int]:
        return [int(k) for k in np.flatnonzero(self.reach * self.norms > MAX_INFLATION)]

    def _orthonormalise(
        self, factor: Vector, norms: Vector, scale: Vector, share: float
    ) -> Whitening:
        """Gram-Schmidt on the factor of the data times `vectors`.

        The first `rank` keep their places. After them, the column of which most is left in the
        user's units comes next, which keeps the null vectors' entries small in those units.
        """
        size, order, given = len(factor), self.order.copy(), row_lengths(factor.T)
        both = np.hstack((factor.T, self.vectors.T))
        columns, vectors = both[:, :size], both[:, size:]
        aside, rank = np.zeros(size, dtype=bool), 0
        while not aside[rank:].all():
            left = row_lengths(columns[rank:])
            claims = left * scale[order[rank:]]
            claims[: max(self.rank - rank, 0)] = np.inf
            k = rank + int(np.where(aside[rank:], -1, claims).argmax())
            if left[k - rank] <= share * dot(np.abs(vectors[k]), norms):
                aside[k] = True
                continue
            both[k] /= left[k - rank]
            for array in (both, order, aside, given):
                array[[rank, k]] = array[[k, rank]]
            rank += 1
            both[rank:] -= times(columns[rank:], columns[rank - 1])[:, None] * both[rank - 1]
        found = Whitening(vectors.T, rank, order, norms, 64 * EPS * given)
        if share == DEPENDENCE_SHARE:
            found._clear_rounding(row_lengths(columns[rank:]))
        return found

    def _clear_rounding(self, left: Vector) -> None:
        """Take out of the null vectors the columns that play no part in them."""
        entries, unsure = np.abs(self.null), self.unsure[self.rank :]
        terms = times(entries.T, self.norms)
        noise = np.where(left > unsure, DEPENDENCE_SHARE * terms, len(self.norms) * unsure)
        slight = entries * self.norms[:, None] <= NEGLIGIBLE_TERM_SHARE * terms
        self.null[slight & (entries <= np.outer(self.reach, noise))] = 0

    async def _from_root(self, tree: Tree) -> Whitening:
        size = len(self.order)
        parts = self.vectors.ravel(), self.order, self.norms, self.unsure, [self.rank]
        table = await broadcast(tree, np.concatenate(parts, dtype=float))
        vectors, rank = table[: size**2].reshape(size, size), int(table[-1])
        order, norms, unsure = table[size**2 : -1].reshape(3, size)
        if tree.parent is not None and (sorted(order) != [*range(size)] or not 0 <= rank <= size):
            raise PeerError("not an order of the columns", tree.net.neighbours[tree.parent])
        return Whitening(vectors, rank, order.astype(np.intp), norms, unsure)

    def holds_in_every_row(self, rows: Vector, leftovers: Vector, features: int) -> bool:
        """Whether the linear dependences among the columns hold in each of this node's rows.

        They may only seem real, if a few huge rows drown the others, or a column varies only in its
        last digits. `leftovers` is rows × null vectors.
        """
        entries = np.abs(self.null)
        of_terms = NEGLIGIBLE_TERM_SHARE * compose(np.abs(rows), entries)
        of_spreads = MAX_UNEXPLAINED_SHARE * entries[:features].sum(
            axis=0
        )  # scaled spreads are about 1
        return bool((np.abs(leftovers) <= np.minimum(of_terms, of_spreads)).all())


class MinimumNorm:
    """The projection onto the minimum-norm coefficients, where many fit equally well.

    They are those that are orthogonal to every null vector, in the user's units.
    """

    def __init__(self, whitening: Whitening, weights: Vector) -> None:
        """`weights` brings scaled coefficients to the user's units, and is 0 for an intercept."""
        null = whitening.null
        self._weights = weights
        self._sizes = np.abs(weights[:, None] * null).max(axis=0)
        scaled = (weights[:, None] * null / self._sizes).T
        self._along = Compensated(scaled)
        gram = compose(scaled, scaled.T)
        inverse = invert(gram)
        self._back = compose(null / self._sizes, inverse)
        self.reliable = EPS * len(gram) * dot(gram.diagonal(), inverse.diagonal()) < 0.1
        unsure = np.outer(whitening.unsure[whitening.rank :], whitening.reach) * (null.T != 0)
        self._unsure = unsure * weights / self._sizes[:, None] + 4 * EPS * np.abs(scaled)

    def shorten(self, vectors: Vector) -> Vector:
        """Remove from each column of `vectors` its part along the null vectors."""
        for _ in range(3):  # each pass removes the rounding of the last
            along = compose(self._along.matrix, self._weights[:, None] * vectors)
            vectors = vectors - compose(self._back, along)
        return vectors

    def distance(self, x: Vector, pulls: Vector) -> Vector:
        """How far each entry of x may lie from the shortest that fits as x does.

        With l2, `pulls` bounds the loss's slope along each null vector, divided by l2.
        """
        weighted = self._weights * x
        along = np.abs(self._along.times(weighted)[0]) + times(self._unsure, np.abs(weighted))
        return 2 * times(np.abs(self._back), along + np.minimum(pulls / self._sizes, 1e100))
