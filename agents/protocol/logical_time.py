"""Logical clocks: the ticks, which the seed alone fixes."""

from __future__ import annotations

import json
from collections.abc import Iterator
from math import log
from random import Random


def poisson_ticks(rate: float, *key: int | str) -> Iterator[float]:
    """The arrival times of a Poisson process. Whoever knows the key draws the same ones."""
    uniform = Random(json.dumps(key)).random  # a text seed and random() are stable across Pythons
    rate = max(rate, 1e-290)  # a rate that underflowed must still give finite ticks
    tick = 0.0
    while True:
        tick -= log(1.0 - uniform()) / rate
        yield tick


def next_checkpoint(elapsed: float, shortest: float) -> float:
    """When a method that cannot foresee its speed should check again.

    A gap of 1/16 of the time so far overshoots the tolerance by about 3% of the work. The cap
    keeps the best answer fresh on a slow run, for about 1% of the messages.
    """
    return elapsed + min(max(elapsed / 16, shortest), 64.0)
