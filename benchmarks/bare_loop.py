"""The D-RK exchange and nothing else, over TCP with CURVE: the limit that the sockets set.

No epochs, checkpoints, heartbeats, checks or counters. One process a node, blocking receives.
"""

from __future__ import annotations

import multiprocessing
import struct
import time
from random import Random
from typing import Any

import numpy as np
import zmq
from ohmesh.topologies import Graph

HEADER = struct.Struct("<qd")  # the sender, and its next tick


def _node(i: int, n: int, weights: dict[int, float], rate: float, until: float, pipe: Any) -> None:
    context: zmq.Context[Any] = zmq.Context()
    public, secret = zmq.curve_keypair()
    router = context.socket(zmq.ROUTER)
    router.curve_server, router.curve_secretkey = True, secret
    pipe.send((router.bind_to_random_port("tcp://127.0.0.1"), public))
    dealers = {}
    for j, (port, key) in pipe.recv().items():
        dealer = dealers[j] = context.socket(zmq.DEALER)
        dealer.curve_serverkey, dealer.curve_publickey, dealer.curve_secretkey = key, public, secret
        dealer.connect(f"tcp://127.0.0.1:{port}")
    waiting: dict[int, list[bytes]] = {j: [] for j in weights}

    def receive(j: int) -> bytes:
        while not waiting[j]:
            router.recv()
            data = router.recv()
            waiting[HEADER.unpack_from(data)[0]].append(data)
        return waiting[j].pop(0)

    gap = Random(i).expovariate
    ticks = {i: gap(rate)}
    for dealer in dealers.values():
        dealer.send(HEADER.pack(i, ticks[i]))
    ticks.update({j: HEADER.unpack_from(receive(j))[1] for j in weights})
    w = np.array(list(weights.values()))
    degree, s = w.sum(), w.sum() ** 2 + w @ w
    x, b, loans = np.zeros(n - 1), np.eye(n)[i, :-1] - 1 / n, np.empty((len(w), n - 1))
    pipe.send("ready")
    pipe.recv()
    sent = 0
    while ticks[j := min(ticks, key=ticks.__getitem__)] < until:
        if j == i:
            for k, other in enumerate(weights):
                loans[k] = np.frombuffer(receive(other), offset=HEADER.size)
            q = (degree * x - w @ loans - b) / s
            x -= degree * q
            ticks[i] += gap(rate)
            message = HEADER.pack(i, ticks[i]) + q.tobytes()
            for dealer in dealers.values():
                dealer.send(message)
            sent += len(dealers)
        else:
            dealers[j].send(HEADER.pack(i, 0.0) + x.tobytes())
            sent += 1
            data = receive(j)
            ticks[j] = HEADER.unpack_from(data)[1]
            x += weights[j] * np.frombuffer(data, offset=HEADER.size)
    pipe.send((sent, x))
    pipe.recv()


def messages_per_second(graph: Graph, until: float) -> tuple[float, Any]:
    """Run to this logical time, with r_i ∝ s_i. Also returns the n − 1 columns, to be checked."""
    n = len(graph.nodes)
    rows = [{int(v): w for v, w in graph.neighbours[str(i)].items()} for i in range(n)]
    s = [sum(row.values()) ** 2 + sum(w * w for w in row.values()) for row in rows]
    fork = multiprocessing.get_context("fork")
    pipes, processes = [], []
    for i, row in enumerate(rows):
        ours, theirs = fork.Pipe()
        arguments = (i, n, row, n * s[i] / sum(s), until, theirs)
        processes.append(fork.Process(target=_node, args=arguments, daemon=True))
        processes[-1].start()
        pipes.append(ours)
    contacts = [pipe.recv() for pipe in pipes]
    for pipe, row in zip(pipes, rows, strict=True):
        pipe.send({j: contacts[j] for j in row})
    for pipe in pipes:
        pipe.recv()
    began = time.perf_counter()
    for pipe in pipes:
        pipe.send("go")
    counts, x = zip(*(pipe.recv() for pipe in pipes), strict=True)
    seconds = time.perf_counter() - began
    for process in processes:
        process.kill()
        process.join()
    return sum(counts) / seconds, np.array(x)
