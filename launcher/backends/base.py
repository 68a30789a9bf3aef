"""What a back end is made of: a runtime for the nodes' lives, a channel to them, and a clock."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple

from ...agents.protocol.links.parameters import REVISION
from ...agents.protocol.records import Records
from ...agents.protocol.reports import Report
from ...agents.protocol.requests import Contact, Request
from ..model.crowding import link_timeout_s
from ..model.errors import ClusterError
from ..model.plan import Plan
from ..model.run_folder import RunFolder
from .outages import Patience

if TYPE_CHECKING:
    from .reaper import Reaper

KeepWaiting = Callable[[Mapping[str, int]], bool]
"""A callback for a slow start. Given how many nodes have reached each stage, it says whether to go
on waiting."""


class MayStillRun(ClusterError):
    """`down` has done what it could, and cannot tell whether the nodes that it names have ended."""


class OtherRelease(ClusterError):
    """A node or an image has another protocol revision, so all that we can do is to end it."""

    @classmethod
    def of(cls, what: str, revision: int) -> OtherRelease:
        theirs = f"protocol revision {revision}" if revision else "0.3 or earlier"
        return cls(
            f"{what} runs another release of ohmesh ({theirs}), and this one has protocol revision "
            f"{REVISION}. To keep the cluster's work, give `ohmesh result` with that release. Then "
            "end it with `ohmesh down --force`, upgrade any image or hosts, and start it again"
        )


class NodeState(NamedTuple):
    """What a runtime can see of a node from outside."""

    state: Literal["starting", "running", "paused", "dead", "unknown"]
    place: Mapping[str, str | int | None] = MappingProxyType({})
    """Where it runs, such as its "pid" or its "host". These are fields of `status --json`."""
    problem: str = ""
    """What keeps it from running or from being seen, if that is known: a sentence, without its
    full stop."""

    @property
    def may_answer(self) -> bool:
        return self.state not in ("dead", "paused")


class Runtime(ABC):
    """Starts, sees, signals and ends the nodes. It makes the channel to them, and their clock.

    Making one starts nothing: that is also how a later command finds a running cluster.
    """

    channel: Channel
    is_preemptible = False
    """Whether a scheduler may end the nodes and the launcher together, with a SIGTERM first or with
    no warning. The launcher then saves the best answer as it goes."""
    ends_at_once = False
    """Whether `down` lets no node see another go. If not, the nodes are halted first."""
    _reaper: Reaper | None = None
    """If `start` has made one: what clears up after the nodes, should this process be killed."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self.plan = plan
        self.folder = folder
        self.clock = Clock()
        self.patience = Patience()
        """How long its methods and its channel wait for an engine that is away. They then raise
        Outage."""

    # Starting

    @classmethod  # noqa: B027
    def check(cls, plan: Plan, lasting: bool) -> None:
        """Refuse a plan that cannot run here, before the folder is touched."""

    @classmethod
    def default_link_timeout_s(cls, nodes: int) -> float:
        return link_timeout_s(nodes)

    @abstractmethod
    def start(self, lasting: bool, keep_waiting: KeepWaiting) -> None:
        """Start every node. If `lasting`, `detach` will be called once they are up.

        A slow start calls `keep_waiting` often. The nodes' addresses need be known only afterwards.
        """

    @property
    def grace_s(self) -> float:
        """How long the nodes wait for each other at start-up."""
        return self.plan.grace_s

    def start_failure(self, node: str) -> str:
        """Why this node did not start, from a log that the run folder lacks; or nothing."""
        return ""

    def detach(self) -> None:
        """Let the nodes outlive this process."""
        self._dismiss_reaper()

    def _dismiss_reaper(self) -> None:
        if self._reaper is not None:
            self._reaper.dismiss()
            self._reaper = None

    # While the nodes run

    def attach(self) -> bool:
        """Called once, as a command takes hold of the cluster. False if it is plainly not up."""
        return True

    def check_within_reach(self, remedy: str) -> None:  # noqa: B027
        """Refuse, with this advice, if only the command that started the nodes can reach them."""

    @abstractmethod
    def states(self) -> dict[str, NodeState]:
        """The state of every node. One that is said to be dead or paused is left out of the
        result."""

    def check_signal(self, nodes: Sequence[str]) -> None:  # noqa: B027
        """Refuse, before the fault is recorded, if `signal` cannot work for these nodes."""

    @abstractmethod
    def signal(self, action: str, node: str) -> None:
        """Kill, restart, pause or resume a node. Returns once that has taken effect."""

    # Ending

    def is_ending(self) -> bool:
        """Whether, as of the last `states`, a scheduler has begun to end the nodes."""
        return False

    @abstractmethod
    def down(self) -> None:
        """End the nodes and remove what was made for them. Safe to repeat, at any stage.

        Raises ClusterError if any may still run, and nothing else is sure to end it.
        """

    def in_use(self) -> bool:
        """Whether a new cluster in this folder would leave something out of `down`'s reach."""
        return any(where.state in ("running", "paused") for where in self.states().values())

    def was_removed(self) -> bool:
        """Whether the cluster was taken down without ohmesh, as by `docker compose down`."""
        return False

    def advice_when_down(self) -> str:
        """What to tell the user about a cluster that is down: a sentence, without its full stop."""
        return "Start another"


class HeldRows(NamedTuple):
    """The records of a node that is in this process."""

    node: str
    incarnation: int
    records: Records


class Channel(ABC):
    """Carries the operator's requests to the nodes, and their reports back."""

    on_rows: Callable[[Sequence[HeldRows]], None] | None = None
    """A simulation may compute for hours between two reports. It calls this meanwhile, every so
    often by the wall clock, with the records of its nodes."""

    @abstractmethod
    def ask(self, node: str, request: Request) -> None:
        """Send a request to a node without waiting. It may be lost."""

    @abstractmethod
    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        """The reports that have come, with their nodes, waiting at most this long for the first."""

    @abstractmethod
    def contact(self, node: str) -> Contact:
        """What a new neighbour needs to call this node."""

    def halt(self, nodes: Collection[str]) -> None:  # noqa: B027
        """Keep these nodes' jobs still for as long as it may take to end them all."""

    def messages_sent(self) -> int | None:
        """How many the running nodes have sent by now, heartbeats aside; None if only their reports
        can tell. Those of a large simulation are minutes apart."""
        return None

    def close(self) -> None:  # noqa: B027
        """Close this process's connections. The next request opens new ones."""


class Clock:
    """The time of a cluster on real machines. A simulation overrides it all."""

    unix_origin = 0.0
    """Added to a reading of `now`, or to a node's time, it gives a Unix time."""

    def __init__(self) -> None:
        self._made_at = time.monotonic()
        self.offset = time.time() - self._made_at

    def now(self) -> float:
        """The cluster's time: Unix time as of this process's start, which never jumps."""
        return time.monotonic() + self.offset

    def wall_s(self) -> float:
        """Monotonic real time, for the user's timeouts. In a simulation it is not the cluster's
        time."""
        return time.monotonic()

    def simulating_s(self) -> float:
        """The part of `wall_s` in which this process did the nodes' work itself."""
        return 0.0

    def effort_s(self) -> float:
        """How much the nodes have had to do so far, or could have done. In a simulation it counts
        their work, and so does not depend on the machine."""
        return time.monotonic() - self._made_at

    def stride_s(self, usual_s: float, longest_s: float) -> float:
        """How long to wait in one go. Real waits are kept short, so that the launcher stays alert.
        Virtual ones cost nothing, and so are as long as is allowed."""
        return usual_s
