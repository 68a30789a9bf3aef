"""What the protocol needs to know of a job, and what a job leaves for the operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable
from dataclasses import dataclass, field

from ..answers import Answer, Part
from ..reports import Ending, Status
from .tree import Tree


class JobError(Exception):
    """The job cannot succeed, and every member of the component has concluded so."""


class StartOver(Exception):
    """The job needs a new epoch, though no link has changed."""


@dataclass
class Outcome:
    """The status and the best answers of one epoch at one node."""

    status: Status = "solving"
    reason: str = ""
    alone: bool = False
    """Whether this node has failed without the other members, who would wait for ever."""
    exit_code: int | None = None
    """What the user's code gave to `sys.exit`, for a child that it has forked to exit with."""
    n: int = 0
    """The size of the component, once it is known."""
    checkpoints: int = 0
    answers: deque[Answer] = field(default_factory=lambda: deque(maxlen=3))
    """The best answers, the very best last. Members learn a verdict at different moments, so
    a few are kept, among which the operator finds one that all have."""


class Job(ABC):
    """What the nodes compute. It is made once in a node's life, and run once in each epoch. A run
    may be dropped at any await."""

    first_phase: str
    """The phase that an epoch opens with. The last phase has the job's own name."""
    answer_parts: tuple[type[Part], ...]
    """The kinds of part that its answers may have, in any phase."""
    uses_mail = False
    """Whether it sends messages that no fixed pattern governs. Those may pile up unread, and may
    be waited for in vain, so the node's reports tell enough to prove a deadlock."""
    prints = False
    """Whether it may write to standard output or error, which then go to the node's log."""

    @abstractmethod
    def run(self, tree: Tree, outcome: Outcome) -> Awaitable[Ending]:
        """Work until the members agree on how the epoch ends."""

    def opening_answer(self, epoch: int) -> Answer | None:
        """What earlier epochs have left, as the answer while this one still finds its members."""
        return None

    def end_run(self) -> None:  # noqa: B027
        """Clean up after a run that was dropped, if there is one. An epoch can end on another
        thread and in mid-step, so this is called in the first step of the next."""

    def close(self) -> None:  # noqa: B027
        """Clean up for good: no run will follow, and the last will take no further step."""
