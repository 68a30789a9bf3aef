"""The relay: a process that holds the operator's sockets, inside a network of Swarm or Kubernetes
that the launcher cannot reach.

Requests and replies cross the relay's standard input and output, and it ends when they close.
No message between nodes comes this way.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import msgpack

from ...agents.protocol.links.parameters import REVISION
from ...agents.protocol.reports import Report
from ..model.errors import ClusterError
from ..model.stored_state import OperatorKeys
from .base import OtherRelease
from .control_client import MAX_REPLY_BYTES, ControlClient, Encoded
from .socket_channel import SocketChannel

ENTRY_POINT = ("-c", f"from {__name__} import serve; serve()")
"""The arguments with which Python runs a relay."""
HEARTBEAT_S = 0.2
QUIET_S = 0.8
"""When a relay's heartbeats have stopped for this long, the launcher does nothing but wait for it.
Such time is not held against the nodes."""
LOST_S = 10.0
"""And after this much more, the relay is given up."""
POLL_S = 0.02
CLOSE_S = 30.0
NOT_STARTED = "it did not start"
"""The reason that is given for a relay which has neither answered nor ended."""
_HEARTBEAT = "beat"
_IMAGE = "the nodes' image"


def _reading(fd: int) -> tuple[SimpleQueue[Any], threading.Thread]:
    """A queue of the msgpack items that arrive on fd, and then None; and the thread that fills it.
    Reading never pauses, so the writer never blocks for good."""
    queue: SimpleQueue[Any] = SimpleQueue()

    def read() -> None:
        unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_REPLY_BYTES)
        with suppress(OSError, ValueError, msgpack.UnpackException):
            while data := os.read(fd, 1 << 16):
                unpacker.feed(data)
                for item in unpacker:
                    queue.put(item)
        queue.put(None)

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    return queue, thread


class RelayedChannel(SocketChannel):
    """A channel whose transport is a relay, which is not started until it is needed."""

    def open(self) -> None:
        """Start the relay ahead of the first request."""
        self._transport.replies(0)

    def replies(self, wait_s: float) -> list[tuple[str, Report]]:
        if self._open is None:  # there may be no network to join
            time.sleep(wait_s)
            return []
        return super().replies(wait_s)


class Relay:
    """The Transport that goes through a relay."""

    def __init__(
        self,
        command: Sequence[str],
        operator: OperatorKeys,
        start_s: float,
        failure: Callable[[str], ClusterError],
        close_s: float = QUIET_S,
    ) -> None:
        """`command` runs ENTRY_POINT in the nodes' network, within `start_s`. If the relay ends or
        falls silent, `failure` makes the error from the reason. Once it is closed, it has `close_s`
        to end."""
        self._failure, self._close_s = failure, close_s
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
        )
        assert self._process.stdin
        assert self._process.stdout
        self._in, self._out = self._process.stdin, self._process.stdout
        self._arrived, self._reader = _reading(self._out.fileno())
        self._quiet_at = 0.0
        self._is_silent = False
        try:
            self._send([operator["secret_key"], operator["contacts"]])
            if (revision := self._expect(start_s, NOT_STARTED)[0]) != REVISION:
                raise OtherRelease.of(_IMAGE, revision if isinstance(revision, int) else 0)
        except BaseException:
            self.close()
            raise

    def ask(self, node: str, request: Encoded) -> None:
        self._send([node, request])

    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]:
        deadline = time.monotonic() + wait_s
        while True:
            if (now := time.monotonic()) >= self._quiet_at:
                items = self._expect(LOST_S, "it stopped answering")
            else:
                items = self._take(max(min(deadline, self._quiet_at) - now, 0))
            replies = [(item[0], item[1]) for item in items if isinstance(item, list)]
            if replies or time.monotonic() >= deadline:
                return replies

    def close(self) -> None:
        if self._is_silent:
            self._process.kill()
        with suppress(OSError):
            self._in.close()
        try:
            self._process.wait(self._close_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join(QUIET_S)  # a wrapper's child may still hold the pipe
        if not self._reader.is_alive():
            self._out.close()
        self._said.close()

    def _send(self, item: object) -> None:
        with suppress(OSError):  # `_take` will say why
            self._in.write(msgpack.packb(item))
            self._in.flush()

    def _expect(self, wait_s: float, otherwise: str) -> list[Any]:
        for _ in range(round(wait_s / QUIET_S)):  # in steps: this command may be suspended
            if items := self._take(QUIET_S):
                return items
        self._is_silent = True
        raise self._failure(otherwise)

    def _take(self, wait_s: float) -> list[Any]:
        items = []
        with suppress(Empty):
            items.append(self._arrived.get(timeout=wait_s))
            while True:
                items.append(self._arrived.get_nowait())
        if None in items:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(CLOSE_S)
            self._said.seek(0)
            said = self._said.read().decode(errors="replace")
            if f"No module named '{__name__}'" in said:
                raise OtherRelease.of(_IMAGE, 0)
            raise self._failure(said or "it was stopped")
        if items:
            self._quiet_at = time.monotonic() + QUIET_S
        return items


def serve() -> None:
    """The relay's main loop: tell its revision, then pass requests on and reports back."""
    requests, _ = _reading(sys.stdin.fileno())
    if (first := requests.get()) is None:
        return
    client, out = ControlClient(*first), sys.stdout.buffer
    out.write(msgpack.packb(REVISION))
    beat_at = 0.0
    while True:
        if (now := time.monotonic()) >= beat_at:
            beat_at = now + HEARTBEAT_S
            out.write(msgpack.packb(_HEARTBEAT))
        out.flush()
        while not requests.empty():
            if (request := requests.get()) is None:
                return client.close()
            client.ask(*request)
        for reply in client.replies(POLL_S):
            out.write(msgpack.packb(reply))
