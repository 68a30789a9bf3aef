"""What an N−1 study costs, on PYPOWER's cases."""

from __future__ import annotations

import time
import warnings
from itertools import pairwise
from random import Random
from statistics import median
from typing import Any

import ohmesh

OUTAGES = 20


def outages() -> None:
    """One circuit's outage, and its return, as a share of the first power flow."""
    from pypower.api import case24_ieee_rts, case118

    warnings.simplefilter("ignore", ohmesh.Notice)
    for make in case24_ieee_rts, case118:
        for backend in "sim", "process":
            (messages, seconds), *rest = _costs(make(), backend)
            counts, times = zip(*rest, strict=True)
            print(
                f"{make.__name__} on {backend}: first {messages:,} messages in {seconds:.2f} s; an "
                f"outage {median(counts) / messages:.2f} of the messages (worst "
                f"{max(counts) / messages:.2f}) and {median(times) / seconds:.2f} of the time",
                flush=True,
            )


def _costs(case: Any, backend: str) -> list[tuple[int, float]]:
    """The messages and the wall's seconds of the first solve, and then of each outage."""
    with ohmesh.Cluster(case, job="solve", backend=backend) as grid:
        began, whole = time.perf_counter(), grid.result()
        marks = [(0, began), _mark(whole)]
        for line in Random(0).sample(whole.branches, OUTAGES):
            grid.unlink(line["u"], line["v"], row=line["row"])
            marks.append(_mark(grid.result()))
            grid.link(line["u"], line["v"])
    return [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(marks)]


def _mark(result: ohmesh.Result) -> tuple[int, float]:
    return result.messages["method"] + result.messages["overhead"], time.perf_counter()
