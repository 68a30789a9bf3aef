"""The cluster is the paper's algorithm: its trace, its message count and its Poisson clocks."""

import csv
from collections import Counter, deque
from itertools import islice, pairwise

import numpy as np
import pytest
from ohmesh.launcher import resistances
from ohmesh.topologies import load
from plain_kaczmarz import kaczmarz, random_rows
from scipy import stats
from truth import as_networkx, assert_certified, laplacian


def trace(folder):
    with (folder / "wakeups.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_reference_finds_the_solution_of_least_norm():
    noise = np.random.default_rng(0)
    a = noise.normal(size=(9, 4)) @ noise.normal(size=(4, 6))
    b = a @ noise.normal(size=6)
    (x,) = deque(kaczmarz(a, b, islice(random_rows((a**2).sum(axis=1), 0), 8000)), maxlen=1)
    assert x == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-8)


@pytest.mark.parametrize("method", ["drk", "drk-normalized", "cyclic"])
@pytest.mark.parametrize(
    "size",
    ["10,36", *(pytest.param(s, marks=pytest.mark.slow) for s in ("10,18", "20,76", "20,152"))],
)
@pytest.mark.system
def test_the_trace_replays_through_the_serial_reference(method, size, tmp_path):
    graph = as_networkx(load(f"small-world:{size}"))
    result = resistances(f"small-world:{size}", method=method, trace=True, out=tmp_path)
    assert_certified(result, graph)
    n, woken = len(graph), [row["node"] for row in trace(tmp_path)]
    (x,) = deque(kaczmarz(laplacian(graph), np.eye(n) - 1 / n, map(int, woken)), maxlen=1)
    assert np.abs(x - np.load(tmp_path / "pinv.npy")).max() <= 1e-12
    assert result.wakeups == len(woken)
    assert result.reals_sent == sum(2 * graph.degree[node] * (n - 1) for node in woken)
    assert result.messages["method"] == sum(2 * graph.degree[node] for node in woken)
    if method == "cyclic":
        assert woken == [str(k % n) for k in range(len(woken))]


@pytest.mark.system
def test_wall_clock_timers_are_poisson_and_never_early(tmp_path):
    graph = as_networkx(load("small-world:10,18"))
    result = resistances(graph, method="drk", rate=25, tol=1e-2, trace=True, out=tmp_path)
    rows = trace(tmp_path)
    assert all(float(row["fired"]) >= float(row["due"]) for row in rows)
    s = (laplacian(graph) ** 2).sum(axis=1)
    counts = Counter(row["node"] for row in rows)
    assert stats.chisquare([counts[v] for v in graph], len(rows) * s / s.sum()).pvalue > 0.001
    logical, stretch = [], []
    for node, rate in zip(graph, len(graph) * s / s.sum(), strict=True):
        for a, b in pairwise(row for row in rows if row["node"] == node):
            gap = float(b["tick"]) - float(a["tick"])
            logical.append(gap * rate)
            stretch.append(float(b["due"]) - float(a["due"]) - gap / 25)
    assert stats.kstest(logical, "expon").pvalue > 0.001
    # The timers follow the ticks. Only a checkpoint on a busy machine can lengthen a gap.
    assert min(stretch) > -1e-6
    assert np.mean(np.abs(stretch) < 1e-6) > 0.9
    assert result.timers["rate"] == 25
