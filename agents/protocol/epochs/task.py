"""The job's work in one epoch: a coroutine, taken forward one step at a time."""

from __future__ import annotations

from math import inf

from ..reports import Ending
from ..wire import PeerError, Unsendable
from .discovery import Discovery
from .job import Job, JobError, Outcome, StartOver
from .neighbourhood import NEVER, Neighbourhood, Wait


class EpochTask:
    """Discovery and then the job, as one coroutine. A step of it lasts until the job must wait for
    a message or for its timer, however long that is.

    It touches nothing that the links need, so a driver can go on feeding the node meanwhile.
    """

    def __init__(
        self, job: Job, discovery: Discovery, net: Neighbourhood, outcome: Outcome
    ) -> None:
        self.net = net
        self.ending: tuple[Ending, str] | PeerError | StartOver | Unsendable | None = None
        """Once the work is over: its status and reason, or why a new epoch must begin."""
        self._job, self._discovery, self.outcome = job, discovery, outcome

    def step(self, now: float) -> Wait:
        """Returns what the next step waits for, beside `net.alarm`."""
        net = self.net
        net.now, net.alarm = now, inf
        if now < net.journal.halted_until:
            net.alarm = net.journal.halted_until
            return NEVER
        if not net.running:
            net.running.append(self._run())
        try:
            return net.running[-1].send(None)
        except StopIteration:
            del net.running[-1]
            if net.running:
                return self.step(now)
        except JobError as error:
            self.ending = "failed", str(error)
        except (PeerError, StartOver, Unsendable) as error:
            self.ending = error
        return NEVER

    async def _run(self) -> None:
        self._job.end_run()
        if answer := self._job.opening_answer(self.net.epoch):
            self.outcome.answers.append(answer)
        tree = await self._discovery.run(self.net)
        self.outcome.n = tree.n
        self.ending = await self._job.run(tree, self.outcome), ""
