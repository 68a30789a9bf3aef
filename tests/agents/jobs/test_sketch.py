"""Estimates of all resistances: their spread, their uses, and that they are called estimates."""

from statistics import median

import networkx as nx
import numpy as np
import ohmesh
import pytest
from scipy import stats
from truth import as_networkx, networkx_resistances, without
from truth import ohmesh as command

FAST = {"backend": "sim", "rate": "max"}


def test_the_errors_have_the_spread_of_chi_squared():
    """One estimate from each seed, so that all are independent."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 1e-3), (1, 2, 5), (2, 3, 1), (3, 0, 40), (0, 2, 2)])
    true, columns = networkx_resistances(graph), 8
    runs = (ohmesh.resistances(graph, sketch=columns, seed=seed, **FAST) for seed in range(150))
    ratios = np.array([run.resistance[[0, 1], [1, 3]] / true[[0, 1], [1, 3]] for run in runs])
    for of_one_pair in ratios.T:  # an edge, and a pair that is none
        assert stats.kstest(columns * of_one_pair, stats.chi2(columns).cdf).pvalue > 0.01
        assert of_one_pair.std() == pytest.approx(np.sqrt(2 / columns), rel=0.15)


def test_the_edges_of_a_tree_are_independent_draws():
    result = ohmesh.resistances("path:400", sketch=16, **FAST)
    found = [16 * edge["resistance"] for edge in result.edges]
    assert stats.kstest(found, stats.chi2(16).cdf).pvalue > 0.01
    assert (result.error_bound, result.standard_error) == (None, pytest.approx(0.125**0.5))


def test_processes_give_the_same_estimates_and_those_of_the_survivors_after_a_kill():
    graph = as_networkx(ohmesh.topologies.load("grid:3,3"))
    with ohmesh.Cluster(graph, sketch=400, rate="max") as cluster:
        simulated = ohmesh.resistances(graph, sketch=400, **FAST)
        assert np.array_equal(cluster.result().resistance, simulated.resistance)
        cluster.kill(4)
        after = cluster.result().resistance
    assert after == pytest.approx(networkx_resistances(without(graph, ["4"])), rel=0.3)


@pytest.mark.system
def test_gossip_keeps_four_fifths_of_its_gain():
    """A gain is classic gossip's wake-ups over ours. In the ratio of two gains, those cancel."""

    def wakeups(seed, **options):
        return ohmesh.gossip("barbell:20", seed=seed, tol=1e-3, **options, **FAST).wakeups

    assert median(wakeups(seed) / wakeups(seed, sketch=16) for seed in range(10)) >= 0.8


def test_an_algorithm_gets_the_estimates_that_a_run_gives():
    async def main(node):
        await node.settled(0, r=await node.resistances())

    result = ohmesh.run("path:3", main, sketch=4, **FAST)
    alone = ohmesh.resistances("path:3", sketch=4, **FAST)
    assert result.outputs["1"]["r"] == pytest.approx([e["resistance"] for e in alone.edges], 1e-4)
    assert result.resistance_phase["standard_error"] == alone.standard_error


def test_a_large_sketch_writes_no_matrix_and_still_gives_any_pair(tmp_path, monkeypatch):
    monkeypatch.setattr("ohmesh.launcher.results.matrices.MOST_TABULATED", 5)
    result = ohmesh.resistances("ring:8", sketch=500, out=tmp_path, **FAST)
    assert not (tmp_path / "resistance.csv").exists()
    assert result.between(0, 4) == pytest.approx(2, rel=0.2)
    assert ohmesh.load_result(tmp_path).between(0, 4) == result.between(0, 4)
    assert result.kirchhoff_index == pytest.approx(42, rel=0.1)


def test_they_are_called_estimates_and_nothing_more(tmp_path):
    done = command("run", "karate", "--sketch", 16, "--backend", "sim", "--out", tmp_path)
    command("report", tmp_path)
    for text in (done.stdout + done.stderr, (tmp_path / "report.html").read_text()):
        assert "estimates" in text.lower() and "35" in text and "certif" not in text.lower()


@pytest.mark.parametrize("columns", [0, -1, 2.5, True, 10**9])
def test_a_bad_number_of_columns_is_refused(columns):
    with pytest.raises(ohmesh.InputError, match="sketch"):
        ohmesh.resistances("path:3", sketch=columns, **FAST)
