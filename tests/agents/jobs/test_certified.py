"""The answer and its bound, against NetworkX, closed forms and rational arithmetic."""

from random import Random

import networkx as nx
import numpy as np
import pytest
from ohmesh.agents.jobs.resistances.certificate import Yardstick, b_row, residual_part
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher import resistances
from ohmesh.topologies import load
from truth import (
    as_networkx,
    assert_certified,
    exact_resistances,
    laplacian,
    public_file,
    random_graph,
    relative_error,
)

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "name", ["karate", pytest.param("lesmis", marks=slow), pytest.param("barbell:20", marks=slow)]
)
@pytest.mark.system
def test_the_default_method_certifies_on_processes(name):
    assert_certified(resistances(name), as_networkx(load(name)))


@slow
def test_a_power_grid_certifies_on_processes():
    path, options = public_file("branch.csv"), {"weight": "X", "weight_is": "resistance"}
    result = resistances(path, **options)
    assert_certified(result, as_networkx(load(path, **options)))
    assert result.between("101", "325") == pytest.approx(0.1666348128, rel=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        m if m in ("accelerated", "cg") else pytest.param(m, marks=pytest.mark.system)
        for m in METHODS
    ],
)
def test_one_seed_gives_the_same_bits_on_every_back_end_at_every_rate(method):
    def run(**options):
        result = resistances("small-world:6,10", method=method, seed=3, tol=1e-3, **options)
        counts = result.messages["method"], result.messages["overhead"], result.reals_sent
        return result.pinv.tobytes(), result.error_bound, result.wakeups, counts

    simulated = run(backend="sim")
    assert run(backend="sim", rate=7) == simulated
    assert run(rate="max") == simulated
    assert run(rate=300) == simulated


def test_another_seed_gives_another_path():
    first, second = (resistances("ring:6", backend="sim", seed=seed) for seed in (0, 1))
    assert not np.array_equal(first.pinv, second.pinv)


def test_closed_forms():
    ring = resistances("ring:9", backend="sim", tol=1e-9)
    assert ring.between(0, 4) == pytest.approx(4 * 5 / 9)
    assert ring.kirchhoff_index == pytest.approx((9**3 - 9) / 12)
    assert ring.commute_time(0, 1) == pytest.approx(2 * 8)
    assert sum(edge["tree_probability"] for edge in ring.edges) == pytest.approx(8)  # Foster
    assert resistances("complete:6", backend="sim").between(1, 2) == pytest.approx(2 / 6)


def test_components_and_isolated_nodes_on_processes():
    graph = nx.Graph()
    graph.add_nodes_from(["z", "alone", "a b", "é", "10", "9"])
    graph.add_weighted_edges_from([("z", "é", 4), ("a b", "10", 1), ("10", "9", 2)])
    result = resistances(graph)
    assert_certified(result, graph)
    assert result.components == [["z", "é"], ["alone"], ["a b", "10", "9"]]
    assert result.between("z", "9") == np.inf
    assert result.kirchhoff_index is None
    assert result.pinv == pytest.approx(np.linalg.pinv(laplacian(graph)), abs=1e-5)
    assert result.to_networkx().edges["z", "é"]["resistance"] == pytest.approx(0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_single_node_and_a_single_edge(method):
    assert resistances([[0]], method=method, backend="sim").error_bound == 0
    edge = resistances([[0, 4], [4, 0]], method=method, backend="sim")
    assert edge.between(0, 1) == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_error_never_exceeds_the_bound(seed):
    random = Random(seed)
    method = list(METHODS)[seed % len(METHODS)]
    decades = 4 if method in ("accelerated", "cg", "tree-cg") else 0.5
    n = random.randint(2, 8 if decades > 1 else 5)
    graph = random_graph(random, n, decades, random.randint(1, 2 * n))
    tol = 10 ** random.uniform(-9 if decades > 1 else -4, -0.3)
    result = resistances(graph, backend="sim", rate="max", method=method, tol=tol, seed=seed)
    assert result.status == "converged"
    assert relative_error(result.resistance, exact_resistances(graph)) <= result.error_bound <= tol


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_for_any_matrix_down_to_rounding(seed):
    random, noise = Random(seed), np.random.default_rng(seed)
    for _ in range(20):
        n = random.randint(2, 7)
        graph = random_graph(random, n, random.choice([0, 3, 10]), random.randint(0, n))
        weights, true = nx.to_numpy_array(graph), exact_resistances(graph)
        centring = np.eye(n) - 1 / n
        x = -centring @ true @ centring / 2
        x += noise.normal(size=(n, n)) * random.choice([0, 1e-14, 1e-8, 1e-2]) * true.max()
        x += noise.normal(size=n) * random.choice([0, 1e3])  # as a half-delivered update leaves
        sums = sum(
            residual_part(b_row(i, n), x[i], x[weights[i] > 0], weights[i][weights[i] > 0])[0]
            for i in range(n)
        )
        drop = np.diag(x)[:, None] - x.T
        assert relative_error(drop + drop.T, true) <= Yardstick(len(sums)).bound(sums)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_beyond_float64_stalls(method):
    graph = random_graph(Random(1), 4, 0.3, 8)
    result = resistances(graph, backend="sim", rate="max", method=method, tol=1e-20)
    assert result.status == "stalled"
    assert relative_error(result.resistance, exact_resistances(graph)) <= result.error_bound < 1e-12


def test_a_slow_plateau_is_not_a_stall():
    result = resistances("barbell:8", backend="sim", rate="max", method="drk", timeout=2)
    assert result.status == "timeout"
    true = exact_resistances(as_networkx(load("barbell:8")))
    assert relative_error(result.resistance, true) <= result.error_bound
