"""What a drill's runs cost, beside release 0.3; and how a drill gains from a second core."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import count, islice
from pathlib import Path
from random import Random
from statistics import median

import ohmesh
from ohmesh.launcher.drills.schedules import Timing, draw_schedule
from ohmesh.launcher.model.faults import ACTIONS
from ohmesh.topologies import load

ROOT = Path(__file__).resolve().parents[2]
RELEASE_0_3 = "7c8ea47"
PUSH_SUM = {"algorithm": str(ROOT / "examples/push_sum.py"), "values": [1, 2, 3, 4, 5, 9]}
_TIMED = """\
import json, sys, time, ohmesh
options, schedules = json.load(sys.stdin)
ohmesh.run("ring:6", **options)
began = time.process_time()
for seed, faults in enumerate(schedules):
    assert ohmesh.run("ring:6", seed=seed, faults=faults, **options).status == "converged"
print((time.process_time() - began) / len(schedules))
"""


def _schedules(number: int) -> list[list[str]]:
    """Of three faults each, as a drill draws them."""
    graph, timing = load("ring:6"), Timing(solve_s=0.15, link_timeout_s=4.0)
    drawn = (draw_schedule(graph, ACTIONS, timing, Random(seed), 3) for seed in count())
    return [list(map(str, each)) for each in islice((s for s in drawn if len(s) == 3), number)]


def _run_s(path: str, schedules: list[list[str]]) -> float:
    """The mean processor time of a run, by the ohmesh that is found first on this path."""
    given = json.dumps([PUSH_SUM | {"backend": "sim", "rate": "max"}, schedules])
    command, environment = [sys.executable, "-P", "-c", _TIMED], os.environ | {"PYTHONPATH": path}
    return float(subprocess.check_output(command, input=given, env=environment, text=True))


def check_out(commit: str, folder: Path) -> None:
    """Lay that commit out as an installed package."""
    (home := folder / "ohmesh").mkdir()
    for tree in ([f"{commit}:package"], [commit, "agents", "launcher", "topologies"]):
        archive = subprocess.check_output(["git", "archive", *tree], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", home], input=archive, check=True)


def wall_s_on(cores: set[int], work: Callable[[], None]) -> float:
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began
    finally:
        os.sched_setaffinity(0, usual)


def _drill_s(cores: set[int], runs: int) -> float:
    return wall_s_on(cores, lambda: ohmesh.drill("ring:6", runs=runs, **PUSH_SUM).assert_passed())


def drill(pairs: int = 7, runs: int = 200) -> None:
    """Push-sum on ring:6: a run with three faults, and a whole drill on one core and on two."""
    schedules = _schedules(20)
    with tempfile.TemporaryDirectory() as folder:
        check_out(RELEASE_0_3, Path(folder))
        times = [(_run_s(folder, schedules), _run_s("", schedules)) for _ in range(pairs)]
    ratios = sorted(old / new for old, new in times)
    old_s, new_s = map(median, zip(*times, strict=True))
    print(
        f"a run takes {new_s:.3f} s, and {old_s:.3f} s at {RELEASE_0_3}: "
        f"faster by {median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f}; target ≥ 2)",
        flush=True,
    )
    cores = sorted(os.sched_getaffinity(0))
    times = [(_drill_s({cores[0]}, runs), _drill_s(set(cores[:2]), runs)) for _ in range(3)]
    one_s, two_s = map(median, zip(*times, strict=True))
    gains = ", ".join(f"{one / two:.2f}" for one, two in times)
    print(
        f"{runs} runs take {one_s:.1f} s on one core, {two_s:.1f} s on two: {gains} (target ≥ 1.6)"
    )
