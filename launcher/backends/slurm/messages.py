"""What passes between a launcher and the server on each machine of an allocation.

The first two messages are lines of JSON on srun's standard input and output, which Slurm carries
unencrypted; they hold no secret. The rest are msgpack, over CURVE. A later release's `down` must
end this one's servers, so add to these fields, and rename none.
"""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

GREETING_MARK = "ohmesh-machine: "
"""It begins the greeting's line. A site's own scripts may print other lines."""
Action = Literal["start", "look", "signal", "detach", "stop", "exit"]


class Setup(TypedDict):
    """To a server that has just started."""

    operator_key: str
    """The public key of whoever may give it orders."""
    nodes: int
    ipv6: bool
    niceness: int
    logs: str
    mark: str
    """A file of this run's. A machine that sees it shares the folder `logs` with the launcher."""


class Greeting(TypedDict):
    """The server's answer to its setup."""

    version: str
    step: str
    public_key: str
    port: int
    node_ports: list[int]


class NodeFiles(TypedDict):
    """What a server needs to start one node."""

    config: str
    log: str
    """The name of its log file."""


class Order(TypedDict):
    """A request to a server."""

    serial: NotRequired[int]
    action: Action
    start: NotRequired[dict[str, NodeFiles]]
    """For "start": the nodes, in the order of the greeting's ports."""
    signal: NotRequired[tuple[str, str]]
    """For "signal": kill, restart, pause or resume, and the node."""


class Reply(TypedDict):
    """A server's reply to any order, once that has been carried out."""

    serial: int
    error: str
    processes: dict[str, tuple[Literal["running", "paused", "dead"], int]]
    """Each node's state and pid."""
    ending: bool
    """Whether Slurm has sent the server a SIGTERM."""
    logs: dict[str, bytes]
    """After "stop": the logs that could not be written in the run folder, by file name."""
