"""The paper's Algorithm 1, serial and plain: what decentralized runs are compared with."""

from random import Random

import numpy as np


def kaczmarz(a, b, rows):
    """The iterates x¹, x², ... for a consistent Ax = b, projecting on the given rows in turn.

    `b` may have several columns. The start is 0, which lies in Range(Aᵀ), so the limit is the
    solution of least norm.
    """
    x = np.zeros((a.shape[1], *b.shape[1:]))
    for i in rows:
        x = x - np.multiply.outer(a[i], (a[i] @ x - b[i]) / (a[i] @ a[i]))
        yield x


def random_rows(probabilities, seed):
    """Row i with a probability in proportion to p_i, for ever."""
    random, cumulative = Random(seed), np.cumsum(probabilities).tolist()
    while True:
        yield from random.choices(range(len(cumulative)), cum_weights=cumulative, k=256)
