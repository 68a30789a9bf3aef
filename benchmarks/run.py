"""Measure each figure of docs/performance.md beside its baseline. Keep the machine quiet.

python benchmarks/run.py [NAME...]
"""

from __future__ import annotations

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the nodes, for the bare loop's forks

import clusters
import peers
from drills import comparing, cost
from grids import outages
from large_graphs import scaling
from large_messages import swapping
from live_page import watching
from schedulers import start_up
from simulator import pace

BENCHMARKS = {
    function.__name__: function
    for function in (
        peers.sockets,
        peers.algorithm,
        pace.tvopt,
        pace.calls,
        pace.release,
        cost.drill,
        comparing.compare,
        swapping.large_messages,
        swapping.small_messages,
        clusters.memory,
        peers.disropt,
        peers.central,
        clusters.messages,
        clusters.lateness,
        clusters.detection,
        clusters.saturated,
        clusters.idle,
        clusters.pace,
        clusters.scale,
        scaling.simpy,
        scaling.frame,
        scaling.one_column,
        scaling.power_grids,
        outages.outages,
        watching.watch,
        peers.containers,
        start_up.kubernetes,
        start_up.slurm,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark {unknown.pop()}: choose from {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n== {name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
