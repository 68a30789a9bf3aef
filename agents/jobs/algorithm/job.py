"""The job that runs a user's `main` in each epoch, and keeps what it reports."""

from __future__ import annotations

import sys
import traceback
from collections import deque
from collections.abc import Generator, Mapping
from math import inf
from types import CoroutineType, coroutine
from typing import Any

import numpy as np

from ...protocol.checkpoints import JobError, Outcome
from ...protocol.settings import ConfigError, Settings
from ...protocol.tree import Tree
from ...protocol.wire import AGREE, NOTHING, PeerError, Vector
from ..resistances.job import LinkResistances
from .collectives import Collectives
from .node import Node
from .program import Program
from .turns import Post
from .user_errors import Blame, Mistake

ARRAY = "__array__"
"""The one key of an object that stands for a NumPy array, among the parameters."""
ALL_RECORDED = 256
"""Checkpoints. Later ones become events ever more seldom: a loop may make thousands a second."""
KEPT_STRIDES = (1, 16, 256)
"""The last two answers at each stride are kept, so that fast members have one in common."""


class Algorithm:
    first_phase = "algorithm"

    def __init__(self, settings: Settings, inputs: Mapping[str, Any]) -> None:
        self.program = Program(settings.options.get("program"))
        self.parameters = settings.options.get("parameters", {})
        if not isinstance(self.parameters, Mapping):
            raise ConfigError("parameters must be a JSON object")
        self.inputs, self.solver = inputs, LinkResistances(settings)
        self.memory: dict[Any, Any] = {}

    async def run(self, tree: Tree, outcome: Outcome) -> str:
        return await Epoch(self, tree, outcome).run()


class Epoch:
    def __init__(self, job: Algorithm, tree: Tree, outcome: Outcome) -> None:
        self.job, self.tree, self._net, self._outcome = job, tree, tree.net, outcome
        self.blame = Blame(job.program, tree.net)
        self.collectives = Collectives(tree, self.blame)
        self.post = Post(tree.net, self.blame, self.collectives)
        self._learned: dict[str, Any] = {}
        self._unrecorded: dict[str, Any] | None = None
        self._record_at = 0
        self._keep(inf, {})

    async def run(self) -> str:
        blame = self.blame
        try:
            for file, line, name in self.job.program.unawaited:
                blame.note(file, line, f"`await` is missing before {name}(...)")
            if not blame.reason:
                await self._drive()  # type: ignore[misc]
        except (PeerError, JobError, GeneratorExit, KeyboardInterrupt):
            raise
        except Mistake:
            pass
        except BaseException as error:
            blame.catch(error)
            traceback.print_exc(file=sys.stderr)
        self._record()
        if blame.reason:
            self._outcome.alone = True
            raise JobError(blame.reason)
        within = self._outcome.answers[-1]["bound"] <= self._net.settings.tol
        return "converged" if within else "finished"

    @coroutine
    def _drive(self) -> Generator[object, None, None]:
        net, blame = self._net, self.blame
        parameters = {name: _restored(value) for name, value in self.job.parameters.items()}
        program = self.job.program.main()(Node(self), **parameters)
        if not isinstance(program, CoroutineType):
            blame.fail("main must be an `async def`, without `yield`")
        step = program.send
        while not blame.reason:
            try:
                awaited = step(None)
            except StopIteration as end:
                ending = {"unread": self.post.unread, "returned": end.value is not None}
                self._outcome.answers[-1] = self._outcome.answers[-1] | ending
                return
            if type(awaited) is not deque and not (awaited is None and net.now < net.alarm < inf):
                program.throw(TypeError("only what `node` returns can be awaited: no asyncio"))
                blame.fail("only what `node` returns can be awaited: no asyncio")
            if not blame.reason:
                yield awaited

    async def checkpoint(self, error: float, outputs: Mapping[str, Any]) -> bool:
        net, tree = self._net, self.tree
        net.told = net.sent + len(tree.children) + (tree.parent is not None)  # with this sum's
        own = np.array([net.told, error, self.post.behind_s])
        sent, worst, behind_s = (
            await self.collectives.combine("node.settled", AGREE, own, _one_sum_then_maxima)
        ).tolist()
        self._outcome.checkpoints += 1
        self._keep(worst, outputs)
        count = self._outcome.checkpoints
        if tree.parent is None:
            known = worst if abs(worst) < 1e300 else None
            mark = {"phase": net.phase, "checkpoint": count, "bound": known}
            self._unrecorded = {"n": tree.n, "tick": self.post.time, "sent": int(sent), **mark}
            if count >= self._record_at:
                self._record_at = count + 1 + (count // 64 if count >= ALL_RECORDED else 0)
                self._record()
        net.pace.settle(net.now, behind_s)
        self.post.behind_s = 0.0
        return bool(worst <= net.settings.tol)

    async def resistances(self) -> Vector:
        """They are found once in an epoch, by our own methods, and counted apart."""
        if not self._learned:
            await self.collectives.combine("node.resistances", AGREE, NOTHING, np.add)
            self._net.enter("resistances")
            await self.job.solver.learn(self.tree, outcome := Outcome())
            self._learned = outcome.answers[-1]
            self._outcome.answers = deque(self._learned | own for own in self._outcome.answers)
        found: Vector = self._learned["resistances"].copy()
        return found

    def _keep(self, error: float, outputs: Mapping[str, Any]) -> None:
        count = self._outcome.checkpoints
        wanted = {(count // k - back) * k for k in KEPT_STRIDES for back in (0, 1)}
        kept = deque(old for old in self._outcome.answers if old["checkpoint"] in wanted)
        mark = {"phase": self.job.first_phase, "checkpoint": count, "bound": error}
        kept.append(self._learned | mark | {"outputs": outputs})
        self._outcome.answers = kept

    def _record(self) -> None:
        if self._unrecorded:
            self._net.record("checkpoint", **self._unrecorded)
        self._unrecorded = None


def _one_sum_then_maxima(ours: Vector, theirs: Vector) -> Vector:
    return np.append(ours[0] + theirs[0], np.maximum(ours[1:], theirs[1:]))


def _restored(value: Any) -> Any:
    """A fresh copy for each call of `main`."""
    if isinstance(value, Mapping):
        if ARRAY in value:
            return np.array(value[ARRAY])
        return {key: _restored(item) for key, item in value.items()}
    return [_restored(item) for item in value] if isinstance(value, list) else value
