"""What a cluster needs from the place where its nodes run."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from ...agents.protocol.control import Reply
from ..model.errors import ClusterError
from ..model.plan import Plan
from ..model.run_folder import RunFolder
from .control_client import ControlClient


class Backend(ABC):
    """Making one starts nothing: it is also how a later command finds a running cluster."""

    unix_origin = 0.0
    """Added to a reading of `now`, or to a node's time, it gives a Unix time."""

    virtual = False
    """Whether `now` is simulated, and passes only inside `replies`."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self.plan = plan
        self.folder = folder
        self._offset = time.time() - time.monotonic()

    @classmethod  # noqa: B027
    def check(cls, plan: Plan) -> None:
        """Refuse a plan that cannot run here, before the folder is touched."""

    @abstractmethod
    def start(self, lasting: bool) -> None:
        """Start every node. If `lasting`, `detach` will be called once they are up."""

    def detach(self) -> None:  # noqa: B027
        """Let the nodes outlive this process."""

    def now(self) -> float:
        """The cluster's clock: Unix time as of this process's start, which never jumps."""
        return time.monotonic() + self._offset

    def wall_s(self) -> float:
        """The clock that the user waits by, which in a simulation is not the cluster's."""
        return time.monotonic()

    @abstractmethod
    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        """Send a request of agents/protocol/control.py, without waiting."""

    @abstractmethod
    def replies(self, wait_s: float) -> list[tuple[str, Reply]]:
        """What has come, waiting at most this long for the first of it."""

    def contact(self, node: str) -> dict[str, str]:
        """What a new neighbour needs to call this node."""
        return {"id": node, **self.folder.read("operator").get("contacts", {}).get(node, {})}

    @abstractmethod
    def states(self) -> dict[str, dict[str, Any]]:
        """For each node, "state" (running, paused, dead or unknown) and where it runs."""

    def check_injury(self) -> None:  # noqa: B027
        """Refuse, before the fault is recorded, if `injure` cannot work here."""

    @abstractmethod
    def injure(self, action: str, node: str) -> None:
        """Kill, restart, pause or resume a node. Returns once that has taken effect."""

    @abstractmethod
    def down(self) -> None:
        """End the nodes and remove what was made for them. Safe to repeat, at any stage."""

    def release(self) -> None:  # noqa: B027
        """Close this process's own connections."""


class SocketBackend(Backend):
    """A back end whose nodes are reached over ZeroMQ, with the operator's key."""

    _remote: ControlClient | None = None

    @property
    def remote(self) -> ControlClient:
        if self._remote is None:
            record = self.folder.read("operator")
            if not record:
                raise ClusterError(f"the cluster in {self.folder.path} is not up: start it again")
            self._remote = ControlClient(record["secret_key"], record["contacts"])
        return self._remote

    def ask(self, node: str, request: Mapping[str, Any]) -> None:
        self.remote.ask(node, request)

    def replies(self, wait_s: float) -> list[tuple[str, Reply]]:
        self.folder.mark_started()  # whoever listens for the nodes has started them
        return self.remote.replies(wait_s)

    def release(self) -> None:
        if self._remote is not None:
            self._remote.close()
            self._remote = None
