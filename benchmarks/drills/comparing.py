"""How a comparison gains from a second core, and what that costs one that is over in a moment."""

from __future__ import annotations

import os
from statistics import median

import ohmesh
from drills.cost import PUSH_SUM, wall_s_on


def _compare_s(cores: set[int], seeds: int) -> float:
    def work() -> None:
        (trial,) = ohmesh.compare("ring:6", [PUSH_SUM], seeds=seeds, rate="max").trials
        assert [run["status"] for run in trial["runs"]] == ["converged"] * seeds

    return wall_s_on(cores, work)


def compare(pairs: int = 5, runs: int = 500) -> None:
    """Push-sum on ring:6, on one core and on two, by the wall clock: many runs, and three."""
    cores = sorted(os.sched_getaffinity(0))
    one, two = set(cores[:1]), set(cores[:2])
    _compare_s(one, 1)  # for the imports
    for seeds, target in ((runs, "≥ 1.7"), (3, "1")):
        times = [(_compare_s(one, seeds), _compare_s(two, seeds)) for _ in range(pairs)]
        gains = sorted(one_s / two_s for one_s, two_s in times)
        one_s, two_s = map(median, zip(*times, strict=True))
        print(
            f"{seeds} runs take {one_s:.2f} s on one core, {two_s:.2f} s on two: "
            f"{median(gains):.2f} ({gains[0]:.2f} to {gains[-1]:.2f}; target {target})",
            flush=True,
        )
