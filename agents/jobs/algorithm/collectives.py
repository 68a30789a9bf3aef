"""Calls that all members must make together: sums, maxima, checkpoints and starting clocks.

Each message says what its sender is doing, so members that disagree find out at once.
"""

from __future__ import annotations

from collections.abc import Awaitable

import msgpack
import numpy as np

from ...protocol.neighbourhood import Neighbourhood
from ...protocol.wire import AGREE, HEADER_BYTES, REALS, SHARE, PeerError, Vector, unpack
from .user_errors import ErrorRecorder


class Collective:
    """The Carrier of one call by the user's code, such as `node.sum`, which `what` describes."""

    def __init__(self, net: Neighbourhood, errors: ErrorRecorder, what: str) -> None:
        self._net, self._errors, self._what = net, errors, what

    def send(self, j: int, kind: int, vector: Vector, tick: float = 0.0) -> None:
        net = self._net
        line = getattr(net.awaited_call, "line", 0)
        net.send(j, kind, msgpack.packb([self._what, line, vector.astype(REALS).tobytes()]), tick)
        if kind == SHARE:
            net.counts.reals += len(vector) - 1  # the last is ours

    async def receive(self, j: int, kind: int, size: int) -> Vector:
        """Neighbour j's vector for this call. A message of any collective call is read, so that a
        neighbour in another call gives a plain error."""
        other = self._net.neighbours[j]
        match unpack((await self._net.receive_bytes(j, AGREE, SHARE))[HEADER_BYTES:]):
            case [str(theirs), int(line), _] if theirs != self._what:
                self._errors.fail(
                    f"the members disagree: it is in {self._what}, and its neighbour {other!r} in "
                    f"{theirs}, at line {line}. All must make the same such calls, in one order"
                )
            case [_, _, bytes(data)] if len(data) == 8 * size:
                return np.frombuffer(data, REALS)
        raise PeerError("a malformed message", other)

    def flush(self) -> Awaitable[None]:
        """End the step, even at a lone node, whose loop nothing else could interrupt."""
        return self._net.pause()

    async def swap(self, own: Vector, tick: float) -> tuple[Vector, list[float]]:
        """Give each neighbour its number and this tick, and take their numbers and ticks."""
        for j in range(len(own)):
            self.send(j, AGREE, own[j : j + 1], tick)
        await self.flush()
        numbers, ticks = np.empty(len(own)), []
        for j in range(len(own)):
            (numbers[j],) = await self.receive(j, AGREE, 1)
            ticks.append(self._net.tick_heard)
        return numbers, ticks
