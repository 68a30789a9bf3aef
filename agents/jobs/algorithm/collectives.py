"""Calls that all members must make together: sums, maxima, checkpoints and starting clocks.

Each message says what its sender is doing, so members that disagree find out at once.
"""

from __future__ import annotations

import struct
from collections.abc import Awaitable

import numpy as np

from ...protocol.epochs.neighbourhood import Neighbourhood
from ...protocol.wire import AGREE, REALS, SHARE, PeerError, Vector
from .codec import joined
from .user_errors import ErrorRecorder

_END = struct.Struct("<IH")
"""What ends a message: the line of the sender's call, and the length of its description."""
_FEW = 4096


class Collective:
    """The Carrier of one call by the user's code, such as `node.sum`, which `what` describes."""

    def __init__(self, net: Neighbourhood, errors: ErrorRecorder, what: str) -> None:
        self._net, self._errors, self._what = net, errors, what.encode()

    def send(self, j: int, kind: int, vector: Vector, tick: float = 0.0) -> None:
        """The body is the numbers, and then what the call is, with its line."""
        net, numbers = self._net, vector if vector.dtype is REALS else vector.astype(REALS)
        end = self._what + _END.pack(getattr(net.awaited_call, "line", 0), len(self._what))
        body = numbers.tobytes() + end if len(numbers) < _FEW else joined([numbers, end])
        net.send_bytes(j, kind, body, tick)
        if kind == SHARE:
            net.counts.reals += len(vector) - 1  # the last is ours

    async def receive(self, j: int, kind: int, size: int) -> Vector:
        """Neighbour j's vector for this call. A message of any collective call is read, so that a
        neighbour in another call gives a plain error."""
        data, other = await self._net.receive_bytes(j, AGREE, SHARE), self._net.neighbours[j]
        line, length = _END.unpack(data[-_END.size :]) if len(data) >= _END.size else (0, 0)
        if (start := len(data) - _END.size - length) >= 0:
            theirs = bytes(data[start : -_END.size])
            if theirs != self._what and theirs.startswith(b"node."):
                self._errors.fail(
                    f"the members disagree: it is in {self._what.decode()}, and its neighbour "
                    f"{other!r} in {theirs.decode(errors='replace')}, at line {line}. All must "
                    "make the same such calls, in one order"
                )
            if theirs == self._what and start == 8 * size:
                return np.frombuffer(data, REALS, size)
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
