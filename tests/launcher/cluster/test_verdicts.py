"""A stall means float64, and a run that will not end says so early."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from ohmesh import gossip, resistances
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher.backends.sim.backend import VirtualClock
from ohmesh.topologies import load
from truth import as_networkx, exact_resistances, ohmesh, relative_error

TROUBLE = Path(__file__).with_name("trouble")


@pytest.fixture
def quick_clock(monkeypatch):
    """The user's seconds pass with the simulator's work, so nothing here waits for real."""
    monkeypatch.setattr(VirtualClock, "wall_s", lambda self: self._runtime.network.effort / 500)


def assert_true(result, path):
    true = exact_resistances(as_networkx(load(path)))
    assert relative_error(result.resistance, true) <= result.error_bound


def test_an_offset_that_a_fault_left_is_no_floor():
    path = TROUBLE / "faint-bypass.txt"
    result = resistances(path, method="cg", faults=["1 cut c d", "9 heal"], backend="sim")
    assert result.status == "converged"
    assert_true(result, path)


def test_a_bridge_too_faint_for_float64_stalls():
    result = resistances(TROUBLE / "faint-bridge.txt", method="cg", backend="sim")
    assert result.status == "stalled"
    assert_true(result, TROUBLE / "faint-bridge.txt")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-100, 1e77, 5e99])
def test_weights_at_the_ends_of_the_scale(method, scale):
    matrix = scale * np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    result = resistances(matrix, method=method, backend="sim", rate="max")
    assert (result.status, result.rejected) == ("converged", 0)
    assert result.between(0, 2) * scale == pytest.approx(0.4)


def test_huge_weights_on_processes():
    result = json.loads(ohmesh("run", TROUBLE / "huge.txt", "--method", "drk", "--json").stdout)
    assert result["edges"][0]["resistance"] * 1e90 == pytest.approx(0.6)


def test_numbers_that_cannot_be_sent_end_the_run(monkeypatch):
    async def overflow(self):
        self.x = self.x + (np.inf if self.net.id == "2" else 0)

    monkeypatch.setattr(METHODS["cg"], "advance", overflow)
    result = resistances("path:4", method="cg", backend="sim")
    assert (result.status, result.rejected, result.lost_nodes) == ("failed", 0, [])
    assert "overflowed" in result.reason


def test_a_column_that_varies_only_by_rounding_is_done():
    result = gossip("ring:8", TROUBLE / "two-columns.csv", backend="sim")
    assert result.status == "converged"
    for temp, duty in result.values.values():
        assert abs(temp - 35) <= 70 * result.error_bound
        assert duty in (0.3, 0.1 + 0.2)
    assert "'duty' varies only in its last digits" in result.notices[0]


def test_values_too_small_for_float64_stall():
    values = [5e-324 * k for k in (0, 7, 40, 13, 22)]
    assert gossip("ring:5", values, mixing="classic", backend="sim").status == "stalled"


def test_a_column_beyond_float64_does_not_stop_the_others():
    values = [[10.0 * k, 1e15 + k] for k in range(8)]
    result = gossip("ring:8", values, backend="sim")
    assert result.status == "stalled"
    assert [row[0] for row in result.values.values()] == pytest.approx([35] * 8, abs=7e-5)


@pytest.mark.system
def test_a_plateau_far_from_zero_is_not_the_floor():
    values = [1e9 + 1e-3 * (k >= 22) for k in range(44)]
    result = gossip("path:44", values, mixing="classic", tol=0.1, backend="sim", rate="max")
    assert result.status == "converged"
    assert all(abs(x - 1e9 - 5e-4) <= 1e-4 for (x,) in result.values.values())


def test_a_stiff_edge_gets_advice_before_and_during_gossip(quick_clock, caplog):
    path = TROUBLE / "stiff-middle.txt"
    result = gossip(path, backend="sim", method="cg", timeout=70)
    assert result.status == "timeout"
    before, during = (notice for notice in result.notices if "--mixing metropolis" in notice)
    assert "'b' - 'c'" in before
    assert "will take" in during and "will take" in caplog.text
    assert gossip(path, backend="sim", mixing="metropolis").status == "converged"


def test_a_stiff_edge_with_a_way_round_it_needs_no_advice():
    ring = nx.cycle_graph(4)
    ring.edges[0, 1]["weight"] = 1e8
    ring.add_weighted_edges_from([(1, 2, 1), (2, 3, 1), (3, 0, 1)])
    assert gossip(ring, [1, 2, 3, 4], backend="sim", method="cg").notices == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": 1e-5}, "a higher --rate than 1e-05"),
        ({"graph": "barbell:8", "method": "drk"}, "--method accelerated or tree-cg"),
    ],
)
def test_a_run_that_will_not_end_says_what_to_try(options, words, quick_clock):
    result = resistances(**{"graph": "ring:5"} | options, backend="sim", timeout=70)
    assert result.status == "timeout"
    assert any(words in notice for notice in result.notices)
