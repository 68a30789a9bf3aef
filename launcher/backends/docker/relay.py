"""The relay: a short-lived container that holds the operator's sockets, on a Swarm network that the
host cannot reach.

Requests and replies cross the container's standard input and output, and it ends when they close.
No message between nodes comes this way.

The container's image may be of another release. So ENTRY_POINT, and what crosses the pipes, must
stay as they are.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import msgpack

from ...model.errors import ClusterError
from ...model.stored_state import OperatorKeys
from ..control_client import MAX_REPLY_BYTES, ControlClient, Encoded
from . import engine, images
from .engine import LABEL
from .image_names import is_local

ENTRY_POINT = "ohmesh.launcher.backends.porthole"
POLL_S = 0.02
CLOSE_S = 30.0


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


class Relay:
    """The Transport that goes through a relay container, on the network `name`."""

    def __init__(self, name: str, image: str, operator: OperatorKeys) -> None:
        options = [
            *("--rm", "--interactive", "--read-only", "--cap-drop=ALL", "--no-healthcheck"),
            *("--log-driver=none", "--entrypoint=python3", f"--network={name}"),
            *(f"--label={LABEL}={name}", "--env=RES_OPTIONS=timeout:1 attempts:1"),
        ]
        if is_local(image):  # of any release, but never a stranger's from a registry
            if images.find(image) is None:
                raise ClusterError(images.problem(image, None))
            options.append("--pull=never")
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            ["docker", "run", *options, image, "-m", ENTRY_POINT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
        )
        assert self._process.stdin
        assert self._process.stdout
        self._in, self._out = self._process.stdin, self._process.stdout
        self._arrived, self._reader = _reading(self._out.fileno())
        self._send([operator["secret_key"], operator["contacts"]])
        if not self._take(engine.TIMEOUT_S):  # its greeting
            self.close()
            raise engine.failure(f"joining the network {name}", "the container did not start")

    def ask(self, node: str, request: Encoded) -> None:
        self._send([node, request])

    def replies(self, wait_s: float) -> list[tuple[str, Encoded]]:
        return [(node, reply) for node, reply in self._take(wait_s)]

    def close(self) -> None:
        with suppress(OSError):
            self._in.close()
        try:
            self._process.wait(CLOSE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join()
        self._out.close()
        self._said.close()

    def _send(self, item: object) -> None:
        with suppress(OSError):  # `_take` will say why
            self._in.write(msgpack.packb(item))
            self._in.flush()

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
            said = self._said.read().decode(errors="replace") or "it was stopped"
            raise engine.failure("the container through which ohmesh reaches the nodes", said)
        return items


def serve() -> None:
    """The relay container's main loop: pass requests to the nodes, and their reports back."""
    requests, _ = _reading(sys.stdin.fileno())
    if (first := requests.get()) is None:
        return
    client, out = ControlClient(*first), sys.stdout.buffer
    out.write(msgpack.packb("ready"))
    while True:
        out.flush()
        while not requests.empty():
            if (request := requests.get()) is None:
                return client.close()
            client.ask(*request)
        for reply in client.replies(POLL_S):
            out.write(msgpack.packb(reply))
