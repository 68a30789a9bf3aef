"""Swapping a model between two processes: beside a bare pair of sockets, and for small messages
beside release 0.3."""

from __future__ import annotations

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import ohmesh
import zmq
from drills.cost import RELEASE_0_3, check_out

MESSAGE_BYTES, FRAME_BYTES, ROUNDS = 64_000_000, 1 << 20, 8
_SMALL = """\
import time
import numpy as np


async def main(node, rounds=10_000):
    (other,), x = node.neighbours, np.ones(10)
    await node.sum(0)
    began = time.process_time()
    for _ in range(rounds):
        node.send(other, x)
        await node.receive(other)
        await node.swap(x)
    await node.settled(0, cpu_s=time.process_time() - began)
"""
_RUN_SMALL = """\
import sys, ohmesh
print(ohmesh.run("path:2", sys.argv[1], backend=sys.argv[2]).outputs[0]["cpu_s"])
"""


def _bare(pipe: Any) -> None:
    """Send the frames of each round, and then receive the other's. Nothing is put together."""
    context: zmq.Context[Any] = zmq.Context()
    public, secret = zmq.curve_keypair()
    router, dealer = context.socket(zmq.ROUTER), context.socket(zmq.DEALER)
    router.curve_server, router.curve_secretkey = True, secret
    pipe.send((router.bind_to_random_port("tcp://127.0.0.1"), public))
    port, key = pipe.recv()
    dealer.curve_serverkey, dealer.curve_publickey, dealer.curve_secretkey = key, public, secret
    dealer.connect(f"tcp://127.0.0.1:{port}")
    data, starts = np.ones(MESSAGE_BYTES, np.uint8).data, range(0, MESSAGE_BYTES, FRAME_BYTES)
    times = []
    for _ in range(1 + ROUNDS):
        for start in starts:
            dealer.send(data[start : start + FRAME_BYTES], copy=False)
        for _ in starts:
            router.recv_multipart(copy=False)
        times.append(time.perf_counter())
    pipe.send(times[-1] - times[0])
    pipe.recv()


def _bare_s() -> float:
    pipes = [multiprocessing.Pipe() for _ in range(2)]
    processes = [multiprocessing.Process(target=_bare, args=(end,)) for _, end in pipes]
    for process in processes:
        process.start()
    for (ours, _), address in zip(pipes[::-1], [ours.recv() for ours, _ in pipes], strict=True):
        ours.send(address)
    seconds = max(ours.recv() for ours, _ in pipes)
    for (ours, _), process in zip(pipes, processes, strict=True):
        ours.send("done")
        process.join()
    return seconds


async def _swaps(node: ohmesh.Node, size: int, rounds: int) -> None:
    x, times = np.ones(size // 4, np.float32), []
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for _ in range(1 + rounds):
        (theirs,) = await node.swap(x, exact=True)
        times.append(time.perf_counter())
    assert theirs[-1] == 1
    grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb)
    await node.settled(0, seconds=times[-1] - times[0], grown=grown)


def large_messages() -> None:
    """Two nodes swap 64 MB of float32, beside a bare pair of CURVE sockets."""
    times, grown = [], 0
    for _ in range(5):
        given = {"size": MESSAGE_BYTES, "rounds": ROUNDS}
        outputs = ohmesh.run("path:2", _swaps, given).outputs.values()
        times.append((max(own["seconds"] for own in outputs), _bare_s()))
        grown = max(grown, *(own["grown"] for own in outputs))
    ours, bare = (2e-6 * MESSAGE_BYTES * ROUNDS / median(own) for own in zip(*times, strict=True))
    ratios = [bare_s / ours_s for ours_s, bare_s in times]
    print(
        f"{ours:.0f} MB/s, both ways together, against {bare:.0f}: ratio {median(ratios):.2f} "
        f"({min(ratios):.2f} to {max(ratios):.2f}; target ≥ 0.7); peak memory grew by "
        f"{grown / MESSAGE_BYTES:.1f} times the message (target ≤ 4)"
    )


def small_messages() -> None:
    """A node's processor time for `send`, `receive` and `swap` of ten numbers, over that in 0.3."""

    def cpu_s(path: str, backend: str) -> float:
        command = [sys.executable, "-P", "-c", _RUN_SMALL, str(algorithm), backend]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))

    with tempfile.TemporaryDirectory() as folder:
        check_out(RELEASE_0_3, Path(folder))
        (algorithm := Path(folder, "small.py")).write_text(_SMALL)
        for backend in "process", "sim":
            ratios = [cpu_s("", backend) / cpu_s(folder, backend) for _ in range(9)]
            spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
            print(f"{backend}: {median(ratios):.2f} ({spread}; target ≤ 1)", flush=True)
