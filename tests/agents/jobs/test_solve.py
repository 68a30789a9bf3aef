"""Potentials and flows, against closed forms and SciPy."""

from fractions import Fraction
from itertools import combinations
from random import Random

import networkx as nx
import numpy as np
import ohmesh
import pandas as pd
import pytest
from ohmesh.agents.jobs.resistances.columns import COLUMN_METHODS
from scipy.sparse.linalg import spsolve
from truth import exact_potentials, random_graph, without

FAST = {"backend": "sim", "rate": "max"}


def assert_flows(result, graph, currents, ground):
    """`graph` is connected, and `currents` is one column that the ground balances."""
    others = [node for node in graph if node != ground]
    matrix = nx.laplacian_matrix(graph, [ground, *others]).astype(float).tocsc()[1:, 1:]
    b = np.array([currents.get(node, 0.0) for node in others])
    x = {ground: 0.0, **dict(zip(others, np.atleast_1d(spsolve(matrix, b)), strict=True))}
    entering = (np.abs(b).sum() + abs(b.sum())) / 2
    assert result.status == "converged" and result.error_bound <= result.tol
    assert len(result.edges) == graph.number_of_edges()
    for edge in result.edges:
        true = edge["conductance"] * (x[edge["u"]] - x[edge["v"]])
        assert abs(edge["flows"][0] - true) <= (result.error_bound + 1e-13) * entering
    assert result.potentials[ground] == [0]


def problem(seed, n=10, decades=1):
    random = Random(seed)
    graph = random_graph(random, n, decades, n)
    return graph, {node: random.gauss(0, 10) for node in graph}, next(iter(graph))


@pytest.mark.parametrize("method", COLUMN_METHODS)
def test_every_method_agrees_with_scipy_within_its_bound(method):
    graph, currents, ground = problem(1, 6, 0.3)
    result = ohmesh.solve(graph, currents, ground=ground, method=method, tol=1e-4, **FAST)
    assert_flows(result, graph, currents, ground)


def test_a_current_divides_round_a_ring_by_the_lengths_of_the_two_ways():
    result = ohmesh.solve("ring:10", pairs=[(0, 3), (4, 4)], **FAST)
    flows = {(edge["u"], edge["v"]): edge["flows"] for edge in result.edges}
    assert flows["0", "1"] == pytest.approx([0.7, 0]) and flows["0", "9"] == pytest.approx([0.3, 0])
    assert [pair["resistance"] for pair in result.pairs] == pytest.approx([2.1, 0])
    assert result.pairs[0]["commute_time"] == pytest.approx(42)
    assert sum(own[0] for own in result.potentials.values()) == pytest.approx(0, abs=1e-12)
    assert result.columns == ["0 to 3", "4 to 4"] and result.resistance is None


def test_an_imbalance_is_spread_evenly_and_said():
    result = ohmesh.solve("path:4", {0: 4}, **FAST)
    assert [edge["flows"][0] for edge in result.edges] == pytest.approx([3, 2, 1])
    assert "sum to 4, not 0" in result.notices[-1] and "--ground" in result.notices[-1]
    assert not ohmesh.solve("path:4", {0: 0.1, 1: 0.2, 3: -0.3}, **FAST).notices


def test_a_part_that_is_cut_off_from_the_ground_balances_itself():
    result = ohmesh.solve("path:4", {3: 2}, ground=0, pairs=[(0, 3)], faults=["1 cut 1 2"], **FAST)
    assert result.potentials["0"][0] == result.potentials["1"][0] == 0
    assert [result.potentials[node][0] for node in "23"] == pytest.approx([-0.5, 0.5])
    assert result.pairs[0]["resistance"] is None
    assert "cut off from the ground" in result.notices[-2] and "No path" in result.notices[-1]


def test_a_lost_ground_is_said_even_if_the_currents_balance():
    result = ohmesh.solve("path:3", {1: 1, 2: -1}, ground=0, faults=["1 kill 0"], **FAST)
    assert [result.potentials[node][0] for node in "12"] == pytest.approx([0.5, -0.5])
    assert "The ground, '0', is not among the live nodes" in result.notices[-1]


@pytest.mark.parametrize("first", ["id", "Name"])
def test_a_generator_s_own_number_is_not_taken_for_its_bus(first):
    table = pd.DataFrame({first: [1, 2], "bus": [3, 2], "MW": [50, 60]})
    result = ohmesh.solve("path:4", table, ground=0, features=["MW"], **FAST)
    assert [edge["flows"][0] for edge in result.edges] == pytest.approx([-110, -110, -50])


def test_after_a_fault_it_goes_on_from_its_last_answer():
    def cost(*faults):
        options = {"method": "accelerated", "faults": faults, **FAST}
        result = ohmesh.solve("grid:5,5", pairs=[(0, 24)], **options)
        assert result.status == "converged"
        return result.messages["method"]

    first = cost()
    assert cost("50 link 0 1 1.0001") - first < first / 2


@pytest.mark.parametrize("method", ["tree-cg", "accelerated"])
def test_processes_give_the_simulator_s_bits_and_come_right_after_a_kill(method):
    graph, currents, ground = problem(2)
    dead = next(v for v in graph if v != ground and nx.is_connected(without(graph, [v])))
    options = {"values": currents, "ground": ground, "method": method, "rate": "max"}
    with ohmesh.Cluster(graph, job="solve", **options) as cluster:
        assert (
            cluster.result().potentials == ohmesh.solve(graph, backend="sim", **options).potentials
        )
        cluster.kill(dead)
        assert_flows(cluster.result(), without(graph, [dead]), currents, ground)
        cluster.restart(dead)
        assert_flows(cluster.result(), graph, currents, ground)


def test_what_a_node_sends_does_not_grow_with_the_graph():
    def reals_a_message(n):
        result = ohmesh.solve(f"small-world:{n},{3 * n}", pairs=[(0, 7)], **FAST)
        assert result.messages["method"] + result.messages["overhead"] < 400 * n
        return result.reals_sent / result.messages["method"]

    assert reals_a_message(300) < 1.2 * reals_a_message(30)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "needs the currents"),
        ({"pairs": [(0, 9)]}, "pairs"),
        ({"pairs": (0, 1)}, "a list of pairs"),
        ({"values": {0: 1}, "ground": "earth"}, "ground"),
        ({"values": np.array([1j, 0, -1])}, "complex"),
        ({"values": np.ma.array([1, 9, -1], mask=[0, 1, 0])}, "masked"),
        ({"values": pd.DataFrame({"winter": [2, 0], "summer": [5, 6]})}, "node_column"),
        ({"values": {}, "pairs": [(0, 2)]}, "is empty: .* leave it out"),
        ({"values": {0: 1e-200}}, "use a smaller unit"),
        ({"values": {0: 1}, "method": "extra"}, "tree-cg"),
    ],
)
def test_bad_input_names_its_fix(options, said):
    with pytest.raises(ohmesh.InputError, match=said):
        ohmesh.solve("path:3", **options, **FAST)


def assert_differences_within_bound(result, graph, currents, ground):
    """What docs/bound.md states of any two potentials, in exact fractions."""
    nodes = list(graph)
    b = np.array([[Fraction(currents.get(node, 0))] for node in nodes])
    takers = [nodes.index(ground)] if ground else list(range(len(nodes)))
    b[takers] -= b.sum() / len(takers)
    found = np.array([Fraction(result.potentials[node][0]) for node in nodes])
    error = found - exact_potentials(graph, b)[:, 0]
    units = np.array([[int(u == v) - Fraction(1, len(nodes)) for v in nodes] for u in nodes])
    x = exact_potentials(graph, units)
    allowed = Fraction(result.error_bound) * np.abs(b).sum() / 2
    for i, j in combinations(range(len(nodes)), 2):
        assert abs(error[i] - error[j]) <= allowed * (x[i, i] + x[j, j] - x[i, j] - x[j, i])
    assert (result.status == "converged") == (result.error_bound <= result.tol)


@pytest.mark.parametrize(
    ("weak", "strong", "status"),
    [(1e-3, 1e3, "converged"), (1e-6, 1e8, "stalled"), (1e-12, 1e12, "stalled")],
)
def test_the_bound_covers_potentials_that_are_far_from_the_ground(weak, strong, status):
    graph = nx.Graph()
    graph.add_weighted_edges_from([("g", "a", weak), ("a", "b", strong), ("b", "c", strong)])
    result = ohmesh.solve(graph, {"c": 1}, ground="g", **FAST)
    assert_differences_within_bound(result, graph, {"c": 1}, "g")
    assert result.status == status
    assert [abs(edge["flows"][0]) for edge in result.edges] == pytest.approx([1, 1, 1])


def test_strong_edges_that_carry_nothing_lose_nothing_in_the_shift():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("g", "a", 1e-6), ("a", "b", 1e8), ("b", "c", 1e8)])
    result = ohmesh.solve(graph, {"a": 1}, ground="g", **FAST)
    assert_differences_within_bound(result, graph, {"a": 1}, "g")
    assert result.status == "converged"


@pytest.mark.parametrize("decades", [3, 8, 16, 30])
def test_differences_of_potentials_are_within_the_bound_for_any_weights(decades):
    for seed in range(10):
        random = Random(seed)
        graph = random_graph(random, 6, decades, seed % 3)
        currents = {node: random.gauss(0, 10) for node in graph}
        ground = random.choice([None, *graph])
        result = ohmesh.solve(graph, currents, ground=ground, **FAST)
        assert_differences_within_bound(result, graph, currents, ground)
        assert result.status == "converged" or decades > 8
