"""The job's work in one epoch: a coroutine, taken forward one step at a time."""

from __future__ import annotations

from collections.abc import Coroutine

from .checkpoints import Job, JobError, Outcome
from .link import Inbox
from .neighbourhood import Neighbourhood
from .tree import discover
from .wire import PeerError


class Work:
    """A step lasts until the job must wait for a message or for its timer, however long that is.

    It touches nothing that the links need, so a driver can go on feeding the node meanwhile.
    """

    def __init__(self, job: Job, net: Neighbourhood, outcome: Outcome) -> None:
        self.net = net
        self.awaited: Inbox | None = None
        self.ending: tuple[str, str] | PeerError | None = None
        """The status and the reason; or what a neighbour did wrong."""
        self._job, self._outcome = job, outcome
        self._program: Coroutine[Inbox | None, None, None] | None = None

    def step(self, now: float) -> None:
        self.net.now = now
        if self._program is None:
            self._program = self._run()
        try:
            self.awaited = self._program.send(None)
        except StopIteration:
            self.awaited = None

    async def _run(self) -> None:
        try:
            tree = await discover(self.net)
            self._outcome.members = tree.members
            self.ending = await self._job.run(tree, self._outcome), ""
        except JobError as error:
            self.ending = "failed", str(error)
        except PeerError as error:
            self.ending = error
