"""The simulator's pace: beside tvopt, beside plain loops, and beside release 0.3."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np
import ohmesh
from drills.cost import RELEASE_0_3, check_out

ALGORITHM = Path(__file__).with_name("averaging.py")
CALLS = {
    "swap": "`swap`",
    "send": "`send`, `receive`",
    "receive_any": "`send`, `receive_any`",
    "exact": "`swap` of a dict, exact",
    "meetings": "`meetings`",
    "sum": "`sum`",
    "record": "`record`",
}


def _graph(n: int) -> nx.Graph:
    return nx.random_regular_graph(4, n, seed=0)


def _cpu_s(work: Callable[[], object]) -> float:
    """The processor time of this process and of its children."""
    before = time.process_time() + sum(os.times()[2:4])
    work()
    return time.process_time() + sum(os.times()[2:4]) - before


def _round_s(run: Callable[[int], object], rounds: int) -> float:
    """The time of a round, with start-up subtracted."""
    return (_cpu_s(partial(run, 1 + rounds)) - _cpu_s(partial(run, 1))) / rounds


def _from_python(graph: nx.Graph, call: str, size: int, rounds: int) -> None:
    given = {"call": call, "size": size, "rounds": rounds}
    result = ohmesh.run(graph, ALGORITHM, given, backend="sim", rate="max")
    assert result.status == "converged", result.reason


def _from_command(edges: Path, call: str, size: int, rounds: int) -> None:
    given = [f"--set={pair}" for pair in (f"call={call}", f"size={size}", f"rounds={rounds}")]
    _command("", "run", edges, "--algorithm", ALGORITHM, *given, "--backend=sim", "--rate=max")


def _command(path: str, *arguments: object) -> None:
    """Run the ohmesh that is found first on this path."""
    command = [sys.executable, "-P", "-m", "ohmesh", *map(str, arguments)]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=True)


def _plain_loop(graph: nx.Graph, call: str, size: int, rounds: int) -> None:
    """The same arithmetic on a list of arrays, with nothing copied, checked or counted."""
    xs = [np.full(size, float(v)) for v in range(len(graph))]
    around, edges, rows = [list(graph[v]) for v in range(len(graph))], list(graph.edges), []
    for k in range(rounds):
        if call == "meetings":
            for u, v in edges:
                xs[u], xs[v] = (xs[u] + xs[v]) / 2, (xs[v] + xs[u]) / 2
        elif call == "sum":
            total = sum(xs)
            xs = [(x + total / len(xs)) / 2 for x in xs]
        elif call == "record":
            rows += [{"node": v, "round": k, "square": float(x @ x)} for v, x in enumerate(xs)]
        else:
            xs = [sum((xs[u] for u in near), x) / 5 for x, near in zip(xs, around, strict=True)]


def _spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


async def _by_swap(node: ohmesh.Node, rounds: int) -> None:
    x = np.full(10, float(node.id))
    for _ in range(rounds):
        x = (x + (await node.swap(x)).sum(0)) / 5
    await node.settled(0, first=x[0])


def _averaged(graph: nx.Graph, rounds: int) -> ohmesh.Result:
    return ohmesh.run(graph, _by_swap, {"rounds": rounds}, backend="sim")


def tvopt(pairs: int = 15) -> None:
    """Averaging 10 numbers by `swap`, beside tvopt's `average_consensus`."""
    from tvopt.distributed_solvers import average_consensus
    from tvopt.networks import Network

    for n, rounds in (100, 2000), (1000, 300):
        graph = _graph(n)
        network = Network(nx.to_numpy_array(graph, nodelist=range(n)))
        theirs = partial(average_consensus, network, np.tile(np.arange(float(n)), (10, 1)))
        ours = partial(_averaged, graph)
        assert np.allclose(ours(7).outputs[0]["first"], theirs(7)[0, 0])
        times = [(_round_s(ours, rounds), _round_s(theirs, rounds // 2)) for _ in range(pairs)]
        ours_rate, their_rate = (n / median(each) for each in zip(*times, strict=True))
        print(
            f"{n:,} nodes: {ours_rate:,.0f} node rounds a second, and tvopt {their_rate:,.0f}: "
            f"ratio {_spread([b / a for a, b in times])}; target ≥ 1.2",
            flush=True,
        )


def calls(repeats: int = 3) -> None:
    """µs for a node's round by each call: from Python, from the command, and in a plain loop."""
    for n, size, rounds in (100, 10, 500), (20, 100_000, 50):
        print(f"{n} nodes × {size:,} numbers")
        with tempfile.TemporaryDirectory() as folder:
            graph, edges = _graph(n), Path(folder, "edges.txt")
            nx.write_edgelist(graph, edges, data=False)
            ways = [(_from_python, graph), (_from_command, edges), (_plain_loop, graph)]
            for call, name in CALLS.items():
                runs = [partial(way, given, call, size) for way, given in ways]
                many = rounds * (10 if call == "record" else 1)
                times = [[1e6 * _round_s(run, many) / n for run in runs] for _ in range(repeats)]
                python, command, plain = map(median, zip(*times, strict=True))
                figures = f"{python:,.1f} | {command:,.1f} | {plain:,.1f} | {python / plain:.1f}"
                print(f"| {name} | {figures} |", flush=True)


def release(pairs: int = 3) -> None:
    """Whole commands, by how many times they are faster than in release 0.3."""
    cases = {
        "solve small-world:10000,30000 --pair 0 5000 --backend sim": (pairs, 1.6),
        "run small-world:20,76 --method drk --tol 1e-9 --rate max": (3 * pairs, 1),
        "run small-world:100,300 --rate max": (3 * pairs, 1),
    }
    with tempfile.TemporaryDirectory() as folder:
        check_out(RELEASE_0_3, Path(folder))
        for line, (count, target) in cases.items():
            old, new = (partial(_command, path, *line.split()) for path in (folder, ""))
            times = [(_cpu_s(old), _cpu_s(new)) for _ in range(count)]
            old_s, new_s = map(median, zip(*times, strict=True))
            print(
                f"{line}: {new_s:.1f} s against {old_s:.1f} s: "
                f"{_spread([a / b for a, b in times])}; target ≥ {target}",
                flush=True,
            )
