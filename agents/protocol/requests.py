"""What the operator may ask of a node. Every request is answered with a Report.

All that the operator may give to the solving is an edge's new weight and shift, to its two ends.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import index
from typing import Any, NamedTuple

from .links.link import Terms, is_sound
from .settings import check_seconds
from .wire import PeerError


class Contact(NamedTuple):
    """What it takes to call a node. In the simulator the id is enough."""

    id: str
    address: str = ""
    public_key: str = ""


class Piece(NamedTuple):
    """A piece of what is attached to an answer that the node has sent."""

    epoch: int
    checkpoint: int
    name: str
    start: int


@dataclass(frozen=True)
class Request:
    """What the operator asks of one node. The empty request asks only for a report, and repeating
    any request does no harm."""

    serial: int = 0
    """The request's number, which comes back in the reply. It is also the time of asking, in
    microseconds."""
    probe: int = 0
    """A new value makes the node test each link; see `Report.proved`."""
    answers: bool = False
    """Send the best answers too."""
    preview: bool = False
    """Send a preview of the best answer, now and with all news."""
    known_rows: tuple[int, int] = (0, 0)
    """An incarnation, and how many of its records the operator has. The reply has the next."""
    saved_rows: int = 0
    """How many of those are on its disk, so that the node need not keep them."""
    halt_s: float = 0.0
    """The node is about to be ended: have its job take no step for this long. It then goes on, in
    case the ending has failed."""
    piece: Piece | None = None
    stop: bool = False
    block: Sequence[str] | None = None
    """From now on, drop all traffic with just these neighbours."""
    slow_s: float | None = None
    """From now on, hold each message back this long."""
    weights: Mapping[str, Terms] = field(default_factory=dict)
    """Change the weights of the edges to these neighbours."""
    invite: Sequence[Contact] = ()
    """Issue an invitation to each of these nodes, which are to become neighbours."""
    accept: Sequence[tuple[Contact, object]] = ()
    """Call each of these nodes, with the invitation that it issued."""

    def __bool__(self) -> bool:
        return self != _EMPTY

    def merged(self, later: Request) -> Request:
        """One request that stands for two that have not left yet. The later one wins."""
        return replace(self, **later.encode())

    def encode(self) -> dict[str, Any]:
        """The fields that are not at their defaults, for msgpack."""
        return {name: value for name, value in vars(self).items() if value != getattr(_EMPTY, name)}

    @classmethod
    def decode(cls, encoded: Any) -> Request:
        """The request in what msgpack has read. Raises PeerError for anything that is no request.

        Unknown fields are passed over, so that a launcher of another revision gets a reply.
        """
        try:
            return cls(**{k: _READERS[k](value) for k, value in encoded.items() if k in _READERS})
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise PeerError("a malformed request") from None


_EMPTY = Request()


def _known_rows(incarnation: int, count: int) -> tuple[int, int]:
    return int(incarnation), max(int(count), 0)


def _piece(epoch: int, checkpoint: int, name: str, start: int) -> Piece:
    return Piece(int(epoch), int(checkpoint), str(name), int(start))


def _new_weight(version: float, weight: float, shift: float) -> Terms:
    if not is_sound(weight, shift):
        raise ValueError(weight)
    return Terms(int(version), float(weight), float(shift))


_READERS: dict[str, Callable[[Any], Any]] = {
    "serial": index,  # a report repeats these two, and msgpack can write any integer that it read
    "probe": index,
    "answers": bool,
    "preview": bool,
    "known_rows": lambda known: _known_rows(*known),
    "saved_rows": int,
    "halt_s": lambda seconds: check_seconds("halt", seconds),
    "piece": lambda piece: _piece(*piece),
    "stop": bool,
    "block": lambda nodes: list(map(str, nodes)),
    "slow_s": lambda seconds: check_seconds("slow", seconds),
    "weights": lambda weights: {node: _new_weight(*new) for node, new in weights.items()},
    "invite": lambda contacts: tuple(map(Contact._make, contacts)),
    "accept": lambda pairs: tuple((Contact._make(to), issued) for to, issued in pairs),
}
"""What checks each field of a request, and gives it its type."""
