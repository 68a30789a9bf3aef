"""The gossip of the paper's Section 3.2, in one process: who picks whom, and how long they take to
agree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ...agents.protocol.wire import Vector
from ...topologies import Graph
from ..jobs.gossip.job import paper_start
from .serial_kaczmarz import laplacian, pseudoinverse

TOL = 1e-6
"""The tolerance: the final spread over the initial spread, as in `ohmesh gossip`."""


def pair_chances(graph: Graph, mixing: str) -> Vector:
    """p_i·p_ij: the chance that the next wake-up is node i's, and that it picks j."""
    lap = laplacian(graph)
    linked, pinv = lap < 0, pseudoinverse(lap)
    degree = linked.sum(axis=1)
    weights: Vector = (
        linked
        * {
            "resistance": np.add.outer(pinv.diagonal(), pinv.diagonal()) - 2 * pinv,
            "classic": 1 / degree[:, None],
            "uniform-edge": 1.0,
            "metropolis": 1 / (1 + np.maximum.outer(degree, degree)),
        }[mixing]
    )
    return weights / float(weights.sum())


def random_pairs(chances: Vector, seed: int) -> Iterator[tuple[int, int]]:
    random, (wakers, picked) = np.random.default_rng(seed), np.nonzero(chances)
    block = 1 << 10
    while True:
        # Shuffling multinomial counts gives independent draws, and beats searching for each.
        drawn = np.repeat(
            np.arange(len(wakers)), random.multinomial(block, chances[wakers, picked])
        )
        random.shuffle(drawn)
        yield from zip(wakers[drawn].tolist(), picked[drawn].tolist(), strict=True)
        block = min(2 * block, 1 << 15)


def average_pairs(y: list[float], pairs: Iterable[tuple[int, int]]) -> None:
    """Algorithm 3, in place: for each (i, j), node i wakes up and picks j."""
    for i, j in pairs:
        y[i] = y[j] = (y[i] + y[j]) / 2


def start(graph: Graph, seed: int) -> list[float]:
    """The values that `ohmesh gossip --seed` starts from."""
    return [value for (value,) in paper_start(graph.nodes, seed).values()]


def wakeups_to_agree(graph: Graph, mixing: str, seeds: range) -> list[int]:
    """For each seed, the wake-ups until the values agree within TOL. The spread is checked whenever
    the count has grown by 0.2%."""
    chances, counts = pair_chances(graph, mixing), []
    for seed in seeds:
        y, pairs, count = start(graph, seed), random_pairs(chances, seed), 0
        goal = TOL * (max(y) - min(y))
        while max(y) - min(y) > goal:
            more = 1 + count // 500
            average_pairs(y, islice(pairs, more))
            count += more
        counts.append(count)
    return counts


def states(y: list[float], pairs: Iterator[tuple[int, int]], every: int, points: int) -> Vector:
    """The nodes' values after 0, every, ..., points·every wake-ups. `y` is changed in place."""
    kept = [list(y)]
    for _ in range(points):
        average_pairs(y, islice(pairs, every))
        kept.append(list(y))
    return np.array(kept)
