"""Every resistance, certified: this node's row of L⁺, with a column for each member."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...protocol.answers import Part
from ...protocol.epochs.checkpoints import converge
from ...protocol.epochs.job import JobError, Outcome
from ...protocol.epochs.members import Members, gather_members
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.wire import Vector
from .certificate import Yardstick, b_row
from .certified import Certified
from .methods import Method
from .parts import EdgeResistances, Row
from .repair import NOTHING_HELD, Held, agree_on_rows, centred, own_weights, repair


class AllPairs:
    """Solves LX = I − 11ᵀ/n. It lasts as long as the node, so that each epoch goes on from the x of
    the last."""

    def __init__(self, make: type[Method]) -> None:
        self._make = make
        self._held = NOTHING_HELD
        self.before: Held | None = None
        """The row before `_held`, until a checkpoint shows that every member holds this epoch's."""

    async def solve(self, tree: Tree, outcome: Outcome, tol: float) -> Ending:
        if tree.n > self._make.max_nodes:
            raise JobError(
                f"{tree.net.settings.method} finds all resistances of at most "
                f"{self._make.max_nodes:,} connected nodes: use --sketch, or another --method"
            )
        members = await gather_members(tree)
        tree = replace(tree, index=members.place[tree.net.id])
        x = await self._warm_start(tree, members)
        method = self._make(tree, b_row(tree.index, tree.n), x, tol, members)
        await method.prepare()
        self.before = self._held
        self._held = Held(tree.tree_id, members.ids, own_weights(tree), method.row)
        return await converge(tree, outcome, _Rows(method, members, self), tol)

    async def _warm_start(self, tree: Tree, members: Members) -> Vector:
        if tree.net.epoch == 1 or tree.n == 1:
            return np.zeros(tree.n)
        if tree.net.settings.repair:
            self._held, tree_ids = await agree_on_rows(tree, self._held, self.before)
            return await repair(tree, members, self._held, tree_ids)
        return await centred(tree, self._held.row_over(members.ids))


class _Rows(Certified):
    def __init__(self, method: Method, members: Members, solver: AllPairs) -> None:
        super().__init__(method, Yardstick(method.tree.n, is_exact=method.tree.n == 1))
        self._solver = solver
        self._columns = np.array([members.place[name] for name in method.net.neighbours], dtype=int)

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        self._solver.before = None
        return super().judge(sums, maxima)

    def answer(self) -> list[Part]:
        x, others, i, js = self.x, self.others, self.tree.index, self._columns
        resistances = (x[i] - others[:, i]) + (others[np.arange(len(js)), js] - x[js])
        return [Row(x), EdgeResistances(resistances, self.bound)]
