"""The job that runs a user's `main` in each epoch, and keeps what it reports."""

from __future__ import annotations

import sys
import traceback
from collections import deque
from collections.abc import Collection, Coroutine, Generator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from math import inf
from types import CoroutineType
from typing import Any, NotRequired

import numpy as np

from ...protocol.answers import PREVIEW_ENTRIES, Answer, Part
from ...protocol.epochs.checkpoints import Checkpoints
from ...protocol.epochs.job import Job, JobError, Outcome, StartOver
from ...protocol.epochs.members import Members, gather_members
from ...protocol.epochs.neighbourhood import Wait
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError, Settings
from ...protocol.wire import AGREE, NOTHING, Buffer, PeerError, Unsendable, Vector
from ..inputs import Inputs
from ..resistances.job import LinkResistances, Resistances, SketchOptions
from ..shared_state import reached_in
from .collectives import Collective
from .mailbox import Mailbox
from .node import Node
from .parameters import restored
from .program import Program, SourcePart
from .runner import Runner
from .timing import Timing
from .user_errors import ErrorRecorder, UserError

LARGEST_ERROR = 1e300
"""An error of this size or more is reported as not known."""
PREVIEW_BYTES = 8192
"""A larger output is left out of a preview."""
KEPT_STRIDES = (1, 16, 256)
"""For each stride k, a node keeps its answers at the last two checkpoints that k divides, so that
fast members have one in common."""
REPORTED_BYTES = 1 << 22
"""A node's outputs go in its report up to this size. Further ones are attached to the answer, and
a checkpoint that renews one of those keeps only the last two answers."""
FEW_MEMBERS = 1024
"""So few ids are gathered in any case, which spares a new epoch if a library asks for them."""
NO_ASYNCIO = "only what `node` returns can be awaited: no asyncio"
ONLY_A_COPY = (
    "of which each node has only a copy: keep state in node.memory, and report with node.record or "
    "node.settled"
)
LOST_AWAIT = (
    "this async generator was left unfinished, so nothing can wait for the `await` in its "
    "clean-up: loop over it inside `async with contextlib.aclosing(...)`"
)


class AlgorithmOptions(SketchOptions):
    """`Settings.options` for this job."""

    program: list[SourcePart]
    parameters: Mapping[str, object]
    """The keywords of `main`, as parameters.py stores them."""
    resistance_tol: float
    loss: NotRequired[float]
    """The chance that a lossy message is lost."""


@dataclass(frozen=True)
class Outputs(Part):
    """The last value that the node gave to `settled` under each name, packed. One that is attached
    to the answer is empty here."""

    outputs: Mapping[str, bytes]
    output_epochs: Mapping[str, int] = field(default_factory=dict)
    """The epoch in which each was given."""
    epoch: int = 0
    """The epoch of the answer itself."""

    def preview(self) -> Outputs:
        small = (item for item in self.outputs.items() if 0 < len(item[1]) <= PREVIEW_BYTES)
        return Outputs(dict(islice(small, PREVIEW_ENTRIES)))


@dataclass(frozen=True)
class Returned(Part):
    """The part that a node's last answer gets when `main` returns."""

    unread: int
    """The messages that the node sent, less those that it received."""
    returned: bool
    """Whether `main` returned a value."""
    is_selective: bool = False
    """Whether it has called `receive_any`, after which unread messages are no sign of a mistake."""


def check_loss(loss: object) -> float:
    if isinstance(loss, bool) or not isinstance(loss, int | float) or not 0 <= loss <= 1:
        raise ConfigError(f"loss must be a chance from 0 to 1, such as 0.1, not {loss!r}")
    return float(loss)


class Algorithm(Job):
    """The job of a user's algorithm. It holds what outlasts an epoch: the program, its outputs and
    `node.memory`."""

    first_phase = "algorithm"
    answer_parts = (*Resistances.answer_parts, Outputs, Returned)
    uses_mail = prints = True

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.program = Program(settings.options.get("program"))
        if not isinstance(parameters := settings.options.get("parameters", {}), Mapping):
            raise ConfigError("parameters must be a JSON object")
        self.parameters: Mapping[str, object] = parameters
        self.loss = check_loss(settings.options.get("loss", 0.0))
        self.inputs, self.solver = inputs, LinkResistances(settings)
        self.memory: dict[Any, Any] = {}
        self.outputs: dict[str, Buffer] = {}
        self.output_epochs: dict[str, int] = {}
        self.runner = Runner(self.program, reached_in(settings).interpreter)
        self.wants_members = False
        """Whether `main` has reached for `node.members`, though its source does not show that."""
        self._epoch: Epoch | None = None
        """The latest epoch, held so that the garbage collector does not close its `main`."""

    async def run(self, tree: Tree, outcome: Outcome) -> Ending:
        wanted = tree.n <= FEW_MEMBERS or self.program.names("members")
        if not wanted and tree.net.epoch > 1:
            wanted = await tree.sum(self.wants_members) > 0
        self._epoch = Epoch(self, tree, outcome, await gather_members(tree) if wanted else None)
        await tree.net.directly(self._epoch.run())
        return "converged" if outcome.answers[-1].bound <= tree.net.settings.tol else "finished"

    def answer(self, epoch: int, checkpoint: int, error: float) -> Answer:
        """An answer with all outputs so far."""
        reported: dict[str, bytes] = {}
        attachments: dict[str, Buffer] = {}
        room = REPORTED_BYTES
        for name, output in self.outputs.items():
            if isinstance(output, bytes) and len(output) <= room:
                reported[name], room = output, room - len(output)
            else:
                reported[name], attachments[name] = b"", output
        outputs = Outputs(reported, dict(self.output_epochs), epoch)
        answer = Answer(self.first_phase, checkpoint, error).with_parts(outputs)
        return answer.with_attachments(attachments) if attachments else answer

    def opening_answer(self, epoch: int) -> Answer | None:
        return self.answer(epoch, 0, inf) if self.outputs else None

    def end_run(self) -> None:
        epoch, self._epoch = self._epoch, None
        if epoch:
            epoch.close()

    def close(self) -> None:
        self.end_run()
        self.runner.run(self.memory.clear)
        self.runner.close_generators()


class Epoch:
    """One call of the user's `main`, which lasts until it returns or the links change."""

    def __init__(
        self, job: Algorithm, tree: Tree, outcome: Outcome, members: Members | None
    ) -> None:
        self._members = members
        self.job, self.tree, self._net, self._outcome = job, tree, tree.net, outcome
        self.errors = ErrorRecorder(job.program, tree.net)
        self.mailbox = Mailbox(tree.net, self.errors, job.loss)
        self.timing = Timing(self.mailbox)
        self._checkpoints = Checkpoints(tree, outcome, unknown=LARGEST_ERROR, thinned=True)
        self._resistances: Vector | None = None
        self._resistance_parts: list[Part | None] = []
        self._main: list[Coroutine[Any, Any, Any]] = []
        """The call of `main`, from its start until it is closed."""
        self._keep(inf, ())

    def run(self) -> Generator[Wait, None, None]:
        """The steps of `main`, to its end. Raises JobError for a mistake in it."""
        errors, run, send = self.errors, self.job.runner.quickest(), CoroutineType.send
        try:
            self._call_main()
            while not errors.reason:
                try:
                    awaited = run(send, self._main[0], None)
                except StopIteration as end:
                    self._returned(end.value)
                    break
                if type(awaited) is not tuple:
                    run(self._main[0].throw, TypeError(NO_ASYNCIO))
                    errors.fail(NO_ASYNCIO)
                if not errors.reason:
                    yield awaited
        except (PeerError, JobError, Unsendable, GeneratorExit, KeyboardInterrupt):
            raise
        except UserError:
            pass
        except BaseException as error:
            if isinstance(error, SystemExit) and isinstance(error.code, int | None):
                self._outcome.exit_code = error.code or 0
            errors.record_exception(error)
            traceback.print_exc(file=sys.stderr)
        self.close()
        self._checkpoints.flush()
        if self._members is None and self.job.wants_members:
            raise StartOver
        if errors.reason:
            self._outcome.alone = True
            raise JobError(errors.reason)

    def close(self) -> None:
        """Close `main`. Nothing that it does meanwhile is sent, or counts as a mistake."""
        if not self.mailbox.closed:
            self.mailbox.closed = True
            reason, self.errors.reason = self.errors.reason, ""
            self.job.runner.close_main(self._main)
            self.errors.reason = reason

    def _call_main(self) -> None:
        for file, line, name in self.job.program.unawaited:
            self.errors.record(file, line, f"`await` is missing before {name}(...)")
            raise UserError
        self.job.runner.on_lost_await = partial(self.errors.record, text=LOST_AWAIT)
        packed = self.job.inputs.get("packed", {})
        parameters = {name: restored(value, packed) for name, value in self.job.parameters.items()}
        main = self.job.runner.run(lambda: self.job.program.main()(Node(self), **parameters))
        if not isinstance(main, CoroutineType):
            self.errors.fail("main must be an `async def`, without `yield`")
        self._main.append(main)

    def _returned(self, value: object) -> None:
        for name in self.job.program.changed_constants():
            self.errors.fail(f"it has changed {name!r}, {ONLY_A_COPY}")
        ending = Returned(self.mailbox.unread, value is not None, self.mailbox.is_selective)
        self._outcome.answers[-1] = self._outcome.answers[-1].with_parts(ending)

    async def checkpoint(self, error: float, outputs: Mapping[str, Buffer]) -> bool:
        """The checkpoint of `node.settled`. Returns whether the greatest of the members' errors is
        within the tolerance."""
        # The outputs count from now, since the epoch may end before the members have agreed.
        self.job.outputs.update(outputs)
        self.job.output_epochs.update(dict.fromkeys(outputs, self._net.epoch))
        call = Collective(self._net, self.errors, "node.settled")
        own = np.array([error, self._net.pace.horizon])
        _, maxima = await self._checkpoints.agree(NOTHING, own, self.mailbox.behind_s, AGREE, call)
        # Members that left a loop at different ticks must still settle on one pace.
        worst, self._net.pace.horizon = map(float, maxima)
        self._checkpoints.record(worst, self.mailbox.time)
        self._keep(worst, outputs)
        self._checkpoints.resume()
        self.mailbox.behind_s = 0.0
        return worst <= self._net.settings.tol

    def members(self) -> list[str]:
        """The members' ids. If they have not been gathered, `main` is dropped, and is called again
        in an epoch that has them."""
        if self._members is None:
            self.job.wants_members = True
            self.errors.fail("it waits for node.members")
        return list(self._members.ids)

    async def resistances(self) -> Vector:
        """The resistance to each neighbour, found once an epoch by our own methods."""
        if self._resistances is None:
            call = Collective(self._net, self.errors, "node.resistances")
            await self.tree.combine(NOTHING, NOTHING, AGREE, call)
            self._net.enter("resistances")
            with np.errstate(all="ignore"):  # whatever the user's code has set
                self._resistances = await self.job.solver.learn(self.tree, outcome := Outcome())
            parts = [outcome.answers[-1].part(kind) for kind in Resistances.answer_parts]
            self._outcome.answers = deque(old.with_parts(*parts) for old in self._outcome.answers)
            self._resistance_parts = parts
        return self._resistances.copy()

    def _keep(self, error: float, renewed: Collection[str]) -> None:
        """Add the answer at this checkpoint. `renewed` names the outputs that have just changed."""
        count = self._outcome.checkpoints
        answer = self.job.answer(self._net.epoch, count, error).with_parts(*self._resistance_parts)
        strides = KEPT_STRIDES if answer.attachments.keys().isdisjoint(renewed) else (1,)
        wanted = {(count // k - back) * k for k in strides for back in (0, 1)}
        kept = deque(old for old in self._outcome.answers if old.checkpoint in wanted)
        kept.append(answer)
        self._outcome.answers = kept
