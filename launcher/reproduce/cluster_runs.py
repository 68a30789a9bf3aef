"""Runs of real or simulated clusters for the experiments, and the traces that they leave."""

from __future__ import annotations

import csv
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ...agents.protocol.events import Checkpoint
from ...inputs.errors import Notice
from ...topologies import Graph
from ..jobs.summary import verdict
from ..model.errors import ClusterError
from ..results.result import Result

LINK_TIMEOUT_S = 60.0
"""A long link timeout: no fault is planned here, and a busy machine must not pass for one."""


class Recorded(NamedTuple):
    """A run's result, with its trace of wake-ups and its checkpoints."""

    result: Result
    wakeups: list[dict[str, str]]
    """The rows of wakeups.csv: the `node` that woke, and in gossip the `peer` that it picked."""
    checkpoints: list[Checkpoint]
    """The checkpoints of the job's own phase."""


def finished(job: Callable[..., Result], graph: Graph, backend: str, **options: Any) -> Result:
    """Run a job, and return its result. Raises ClusterError unless it converged undisturbed, as no
    other run is fit for a figure."""
    with warnings.catch_warnings(action="ignore", category=Notice):
        result = job(graph, backend=backend, rate="max", link_timeout=LINK_TIMEOUT_S, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status != "converged" or result.lost_nodes or result.lost_edges:
        trouble = "It lost nodes or links." if result.status == "converged" else verdict(result)
        raise ClusterError(f"a {result.method} run is of no use to the experiment. {trouble}")
    return result


def recorded(job: Callable[..., Result], graph: Graph, backend: str, **options: Any) -> Recorded:
    """Run a job as `finished` does, and also return its wake-ups and checkpoints."""
    with TemporaryDirectory(prefix="ohmesh-") as name:
        folder = Path(name)
        result = finished(job, graph, backend, out=folder, trace=True, **options)
        with (folder / "wakeups.csv").open(encoding="utf-8", newline="") as file:
            wakeups = list(csv.DictReader(file))
    checkpoints = [at for at in result._events if at.phase == result.job]
    if any(at.epoch != 1 for at in checkpoints):
        raise ClusterError("a cluster lost a link for a while, which spoils its path: run again")
    return Recorded(result, wakeups, checkpoints)
