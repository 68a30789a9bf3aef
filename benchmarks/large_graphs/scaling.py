"""What large graphs cost: the simulator beside SimPy, the frame, and one column."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import ohmesh
from ohmesh.topologies import load
from scipy.sparse.linalg import spsolve

HERE = Path(__file__).resolve().parent
PANDAPOWER = HERE.parents[1] / ".venv/pandapower"
_WRITE_GRID = """\
import sys, pandapower.networks as networks
from ohmesh.topologies import load
for u, v, conductance in load(getattr(networks, sys.argv[1])()).edges:
    print(u, v, repr(conductance))
"""


class Cost(NamedTuple):
    """Of a whole command, and the JSON that it printed."""

    cpu_s: float
    peak_bytes: float
    printed: Any


def _cost(*arguments: object) -> Cost:
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, *map(str, arguments)]
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        assert not child.returncode, command
        output.seek(0)
        return Cost(used.ru_utime + used.ru_stime, 1024 * used.ru_maxrss, json.load(output))


def _simulated(*arguments: object) -> Cost:
    return _cost("-m", "ohmesh", *arguments, "--backend", "sim", "--json")


def _small_world(n: int) -> str:
    return f"small-world:{n},{3 * n}"


def simpy() -> None:
    """Fifty rounds of `swap`, as whole commands: messages a CPU second."""
    for n, repeats in (1000, 9), (10_000, 1):
        with tempfile.NamedTemporaryFile("w") as edges:
            json.dump([edge[:2] for edge in load(_small_world(n)).edges], edges)
            edges.flush()
            ratios, times = [], []
            for _ in range(repeats):
                theirs = _cost(HERE / "swap_simpy.py", edges.name)
                ours = _simulated("run", _small_world(n), "--algorithm", HERE / "swap.py")
                assert np.allclose(ours.printed["outputs"]["0"]["x"], theirs.printed["0"])
                ratios.append(theirs.cpu_s / ours.cpu_s)
                times.append((ours.cpu_s, theirs.cpu_s))
        ours_rate, their_rate = (300 * n / median(each) for each in zip(*times, strict=True))
        print(
            f"{n:,} nodes: {ours_rate:,.0f} against SimPy's {their_rate:,.0f}, ratio "
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}; target ≥ 1)",
            flush=True,
        )


def frame() -> None:
    """An algorithm that does nothing, in the simulator."""

    def nothing(graph: str) -> Cost:
        return _simulated("run", graph, "--algorithm", HERE / "nothing.py")

    for graph in "grid:100,100", "ring:10000":
        sent = sum(nothing(graph).printed["messages"].values()) / 10_000
        print(f"{graph}: {sent:.0f} messages a node (target ≤ 200)", flush=True)
    pairs = [(nothing(_small_world(1000)), nothing(_small_world(10_000))) for _ in range(3)]
    small_s, large_s = (median(pair[k].cpu_s for pair in pairs) for k in (0, 1))
    print(
        f"1,000 nodes take {small_s:.1f} s and 10,000 {large_s:.1f} s: {large_s / small_s:.1f} "
        f"times (target ≤ 15); {pairs[0][1].peak_bytes / 1e7:.0f} kB a node (target ≤ 100)"
    )


def one_column() -> None:
    """`solve --pair` in the simulator, up to 100,000 nodes."""
    for n in 1000, 10_000, 100_000:
        cost = _simulated("solve", _small_world(n), "--pair", 0, n // 2)
        result = cost.printed
        print(
            f"{n:,} nodes: {result['status']}, bound {result['error_bound']:.1e}; "
            f"{sum(result['messages'].values()) / n:.0f} messages a node, {cost.cpu_s:.0f} CPU s, "
            f"{cost.peak_bytes / 1e9:.2f} GB",
            flush=True,
        )


def power_grids() -> None:
    """Random injections on the PEGASE grids, beside SciPy. The grids come with pandapower."""
    for case in "case1354pegase", "case2869pegase":
        command, environment = [sys.executable, "-c", _WRITE_GRID, case], dict(os.environ)
        environment["PYTHONPATH"] = str(PANDAPOWER)
        made = subprocess.run(command, env=environment, capture_output=True, text=True)
        if made.returncode:
            print(f"{case} is left out: {made.stderr.splitlines()[-1]}")
            continue
        graph = nx.parse_edgelist(made.stdout.splitlines(), data=[("weight", float)])
        nodes, b = list(graph), np.random.default_rng(0).normal(size=len(graph))
        b[0] = -b[1:].sum()
        result = ohmesh.solve(
            graph, dict(zip(nodes, b, strict=True)), ground=nodes[0], backend="sim"
        )
        matrix = nx.laplacian_matrix(graph).tocsc()[1:, 1:]
        x = dict(zip(nodes, [0, *spsolve(matrix, b[1:])], strict=True))
        error = max(
            abs(e["flows"][0] - e["conductance"] * (x[e["u"]] - x[e["v"]])) for e in result.edges
        )
        print(
            f"{case}: {result.status}, {sum(result.messages.values()) / len(nodes):.0f} messages "
            f"a node (target ≤ 700); error {2 * error / np.abs(b).sum():.1e} ≤ bound "
            f"{result.error_bound:.1e}",
            flush=True,
        )
