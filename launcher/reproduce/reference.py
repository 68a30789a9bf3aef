"""The paper's Algorithms 1 and 3, serial and plain: what decentralized runs are compared with."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from random import Random

import numpy as np

from ...agents.protocol.wire import Vector


def kaczmarz(a: Vector, b: Vector, rows: Iterable[int]) -> Iterator[Vector]:
    """The iterates x¹, x², ... for a consistent Ax = b, projecting on the given rows in turn.

    `b` may have several columns. The start is 0, which lies in Range(Aᵀ), so the limit is the
    solution of least norm.
    """
    x = np.zeros((a.shape[1], *b.shape[1:]))
    for i in rows:
        x = x - np.multiply.outer(a[i], (a[i] @ x - b[i]) / (a[i] @ a[i]))
        yield x


def random_rows(probabilities: Vector, seed: int) -> Iterator[int]:
    """Row i with a probability in proportion to p_i, for ever."""
    random, cumulative = Random(seed), np.cumsum(probabilities).tolist()
    while True:
        yield from random.choices(range(len(cumulative)), cum_weights=cumulative, k=256)


def average_pairs(y: list[float], pairs: Iterable[tuple[int, int]]) -> None:
    """Algorithm 3, in place: for each (i, j), node i wakes up and picks j."""
    for i, j in pairs:
        y[i] = y[j] = (y[i] + y[j]) / 2
