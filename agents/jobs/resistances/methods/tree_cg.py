"""Conjugate gradients preconditioned by a spanning tree of greatest weight, in a race with `cg`.

The tree wins by far on sparse or stiff networks, and loses on well-knit or symmetric ones. So each
column is solved both ways in the same messages, and is done when either is: once there is a tree,
every vector of the recurrence has two entries a column, Jacobi's and then the tree's.
"""

from __future__ import annotations

import numpy as np

from ....protocol.epochs.tree import Tree
from ....protocol.wire import MAX_BODY_BYTES, PRODUCT, Vector
from ..certificate import EPS
from .cg import ConjugateGradients
from .max_spanning_tree import HeavyTree

MAX_RESIDUAL = 1 / EPS
"""A residual this large has swamped every digit of B, and going on from it would overflow."""


class TreeConjugateGradients(ConjugateGradients):
    """The method `tree-cg`: CG with the Jacobi and the tree preconditioner side by side."""

    max_nodes = (MAX_BODY_BYTES // 8 - 1) // 6  # what goes up the tree

    async def prepare(self) -> None:
        await super().prepare()
        self.heavy = HeavyTree(self.tree)
        self.rivals = np.empty((0, len(self.b)))
        """This node's row of X by each preconditioner. `x` has the better of each entry."""

    def observe(self, others: Vector) -> Vector:
        residual = super().observe(others)
        return np.concatenate((residual, np.abs(residual)))

    def retune(self, sums: Vector) -> None:
        signed, self.true_norm = np.split(sums, 2)
        super().retune(signed)

    def shift(self, offset: Vector) -> None:
        super().shift(offset)
        self.rivals = self.rivals - offset

    async def _start(self, residual: Vector) -> None:
        afresh = self.true_norm >= MAX_RESIDUAL
        self.x, residual = np.where(afresh, 0.0, self.x), np.where(afresh, self.b, residual)
        if self.heavy.tree is not None:
            self._reset_rivals()
            residual = np.tile(residual, 2)
        await super()._start(residual)

    def _reset_rivals(self) -> None:
        self.rivals = np.array([self.x, self.x])
        self.gains = np.zeros_like(self.rivals)  # by how much each has cut the error's energy

    async def _round(self) -> None:
        await super()._round()
        if self.heavy.tree is not None:
            self._take_the_better()
        elif self.active.any():
            # A step costs less than a round, so the tree never costs more than `cg` has by then.
            await self.heavy.step()
            if self.heavy.tree is not None:
                await self._start_tree_preconditioner()

    async def _start_tree_preconditioner(self) -> None:
        """Start the tree's recurrence from where Jacobi's is. Jacobi's keeps its direction."""
        self._reset_rivals()
        direction = self.p
        self.r, self.target = np.tile(self.r, 2), np.tile(self.target, 2)
        self.active = np.tile(self.active, 2)
        z, self.rho, self.norm = await self._precondition()
        self.p = np.concatenate((direction, z[len(self.b) :]))

    def _move(self, alpha: Vector) -> None:
        if self.heavy.tree is None:
            super()._move(alpha)
        else:
            self.rivals = self.rivals + (alpha * self.p).reshape(2, -1)
            self.gains += (alpha * self.rho).reshape(2, -1)

    def _take_the_better(self) -> None:
        tree_leads = self.gains[1] > self.gains[0]
        if np.count_nonzero(arrived := self.norm <= self.target):
            by_jacobi, by_tree = arrived.reshape(2, -1)
            self.active &= ~np.tile(by_jacobi | by_tree, 2)
            tree_leads = by_tree | (tree_leads & ~by_jacobi)
        self.x = np.where(tree_leads, self.rivals[1], self.rivals[0])

    async def _precondition(self) -> tuple[Vector, Vector, Vector]:
        self.r = np.minimum(np.maximum(self.r, -MAX_RESIDUAL), MAX_RESIDUAL)
        heavy = self.heavy.tree
        z, rho, norm = await (super()._precondition() if heavy is None else self._sweep(heavy))
        if np.count_nonzero(hopeful := norm < MAX_RESIDUAL) == len(norm):
            return z, rho, norm
        return z * hopeful, rho * hopeful, norm  # a column stops when its rho is zero

    async def _sweep(self, tree: Tree) -> tuple[Vector, Vector, Vector]:
        """Find the potentials that r would cause in the tree alone, and add up the sums on the way.

        Up a branch go the sums, the current out of the subtree, and the subtree's mean potential
        above the parent's, with the total conductance by which that mean is weighted. Down come
        the totals and the parent's potential. A mean of zero leaves the most digits to the nodes
        with stiff links, which need them.
        """
        net, k = self.net, len(self.b)
        jacobi_r, tree_r = self.r[:k], self.r[k:]
        up = np.zeros(6 * k + 1)
        sums, inflow, mean, volume = up[: 4 * k], up[4 * k : 5 * k], up[5 * k : -1], self.d
        for child in tree.children:
            part = await net.receive(child, PRODUCT, 6 * k + 1)
            up[: 5 * k] += part[: 5 * k]
            before, volume = volume, volume + (added := part.item(-1))
            mean[:] = before / volume * mean + added / volume * part[5 * k : -1]
        if tree.parent is None:
            # The root is the ground. It takes what arrives, so rounding cannot unbalance r.
            sums += np.concatenate((jacobi_r**2 / self.d, np.zeros(k), abs(jacobi_r), abs(inflow)))
            down = np.concatenate((sums, -mean))
        else:
            current = inflow + tree_r
            drop = current / self.w.item(tree.parent)
            own = (jacobi_r**2 / self.d, current * drop, abs(self.r), tree_r, drop)
            up[:-1] += np.concatenate(own)
            up[-1] = volume
            net.send(tree.parent, PRODUCT, up)
            down = (await net.receive(tree.parent, PRODUCT, 5 * k)).copy()
            down[4 * k :] += drop
        for child in tree.children:
            net.send(child, PRODUCT, down)
        await net.flush()
        z = np.concatenate((jacobi_r / self.d, down[4 * k :]))
        return z, down[: 2 * k], down[2 * k : 4 * k]
