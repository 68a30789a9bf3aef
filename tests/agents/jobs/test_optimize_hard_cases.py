"""Nearly dependent and badly scaled data, and uneven networks: a right answer or an honest end."""

from pathlib import Path

import numpy as np
import pytest
from least_squares import judge_fit, try_problem
from ohmesh import optimize
from ohmesh.agents.jobs.optimize import fit
from ohmesh.agents.jobs.optimize.job import MIXINGS
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS
from ohmesh.launcher.jobs.summary import summary
from threadpoolctl import threadpool_limits

DATA = Path(__file__).with_name("data")
PLAIN = {"loss": "squared", "l2": 0, "l1": 0, "intercept": False}
NOISE = np.random.default_rng(0).normal(size=(20, 5))
ROWS, TARGETS = NOISE[:, :3], NOISE.sum(axis=1)
COUNTS = np.round(2 * ROWS[:, :2])
DOUBLED = np.column_stack((ROWS, ROWS[:, 0]))


def simulate(rows, targets, graph="path:3", **options):
    data = {f"x{k}": column for k, column in enumerate(rows.T)} | {"y": targets}
    return optimize(graph, data, "y", **{"backend": "sim", "rate": "max"} | options)


def assert_right(rows, targets, graph="path:3", **options):
    result = simulate(rows, targets, graph, **options)
    assert (result.status, result.rejected) == ("converged", 0)
    judge_fit(PLAIN | options, rows, targets, list(result.solution.values()), result.residual)
    return result


def start_and_end():
    table = np.loadtxt(DATA / "start-end.csv", delimiter=",", skiprows=1)
    return table[:, :2], table[:, 2]


def path(*weights):
    return np.diag(weights, 1) + np.diag(weights, -1)


def test_a_column_of_ones_beside_a_timestamp():
    result = optimize("ring:4", DATA / "ones-and-time.csv", "y", backend="sim")
    assert (result.status, result.underdetermined) == ("converged", False)
    assert result.solution["2"] == pytest.approx([-14077486, 0.0082808858], rel=1e-7)


def test_two_timestamps_that_differ_by_seconds():
    result = optimize("ring:4", DATA / "start-end.csv", "y", intercept=True, l2=1, backend="sim")
    assert (result.status, result.underdetermined) == ("converged", False)
    assert result.solution["2"] == pytest.approx([-1.818904, 1.818904, 21.57567], rel=1e-6)
    assert "Nearly dependent columns: 'start', 'end'." in summary(result)
    assert "--l2" not in str(summary(result))


@pytest.mark.parametrize("graph", ["path:2", [[0]]], ids=["two nodes", "one node"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1": 1, "intercept": True, "method": "extra"},
        {"l1": 1, "l2": 1, "method": "admm"},
        {"loss": "logistic", "l2": 1, "intercept": True},
        {"loss": "logistic", "l1": 0.1},
    ],
    ids=str,
)
def test_those_timestamps_under_other_models(graph, options):
    rows, targets = start_and_end()
    assert_right(rows, np.sign(targets - 23) if "loss" in options else targets, graph, **options)


def test_each_component_after_a_fault_fits_its_own_timestamps():
    rows, targets = start_and_end()
    model = {"intercept": True, "l2": 1}
    result = simulate(rows, targets, "path:4", faults=["0.1 kill 2"], **model)
    assert (result.status, result.components) == ("converged", [["0", "1"], ["3"]])
    for members in result.components:
        kept = np.isin(np.arange(12) % 4, list(map(int, members)))
        solutions = [result.solution[node] for node in members]
        judge_fit(PLAIN | model, rows[kept], targets[kept], solutions, result.residual)


@pytest.mark.parametrize("seed", range(10))
def test_a_sample_of_the_exactly_judged_problems(seed):
    assert try_problem(seed)[-1].startswith("converged")


def test_the_judge_refuses_an_answer_that_is_further_than_claimed():
    for options in {}, {"l1": 1}, {"loss": "logistic", "l2": 1}:
        result = assert_right(ROWS, np.sign(TARGETS), [[0]], **options)
        off = np.add(result.solution["0"], [0, 1e-5, 0])
        with pytest.raises(AssertionError, match="the error is"):
            judge_fit(PLAIN | options, ROWS, np.sign(TARGETS), [off], 2e-6)


def test_whole_numbers_that_fill_float64_are_not_taken_for_constants():
    assert not assert_right(COUNTS + 1e15, TARGETS, intercept=True).dependent_columns


@pytest.mark.parametrize("units", [[1e30, 1e-30, 1, 1e30], [1e-30, 1e30, 1, 2.0**20 * 1e-30]])
def test_the_shortest_optimum_in_any_units_and_its_dependent_columns(units):
    result = assert_right(DOUBLED * units, TARGETS, [[0]], intercept=True)
    assert (result.underdetermined, result.dependent_columns) == (True, ["x0", "x3"])
    assert "as far as float64 can tell: 'x0', 'x3'" in str(summary(result))


def test_an_l2_too_small_to_see_still_splits_equal_columns_and_is_not_advised():
    result = assert_right(DOUBLED, TARGETS, [[0]], l2=1e-40)
    assert not result.underdetermined
    assert "--l2" not in str(summary(result))


def test_l2_is_not_advised_for_a_component_without_rows_if_it_is_set():
    result = simulate(ROWS[:1], TARGETS[:1], l2=1, intercept=True, faults=["0.01 kill 1"])
    assert result.underdetermined
    assert "--l2" not in str(summary(result))


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (COUNTS * [1, 0] + 1e16, "'x0', 'x1', 'intercept'"),
        (np.vstack((ROWS[1:], np.full(3, 1e20))), "'x0', 'x1', 'x2'"),
        (np.vstack((ROWS[1:], [3e36, 7e36, 1e37])), "'x0', 'x1', 'x2'"),
        (ROWS * [1, 1e-120, 1], "'x1'"),
    ],
    ids=["varies in its last bits", "one row drowns the rest", "utterly", "too small"],
)
def test_where_float64_cannot_tell_the_run_fails_and_names_the_columns(rows, named):
    result = simulate(rows, TARGETS, intercept=True)
    assert result.status == "failed"
    assert "float64 cannot tell" in result.reason
    assert f"can tell: {named}." in summary(result)[0]


def test_an_optimum_that_hangs_on_rounding_stalls_with_an_honest_residual():
    rows = DOUBLED * [1e18, 1, 1, 1e17]
    result = simulate(rows, TARGETS, l2=1)
    assert (result.status, result.dependent_columns) == ("stalled", ["x0", "x3"])
    judge_fit(PLAIN | {"l2": 1}, rows, TARGETS, list(result.solution.values()), result.residual)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_l1_chooses_between_nearly_equal_columns(method, monkeypatch):
    monkeypatch.setattr(fit, "PATIENCE_ROUNDS", 1000)
    rows = np.column_stack((ROWS, ROWS[:, 0] + 1e-8 * NOISE[:, 3]))
    result = assert_right(rows, TARGETS, l1=1, method=method)
    assert all(0 in (x[0], x[3]) for x in result.solution.values())


@pytest.mark.parametrize(
    ("weight", "mixing", "method"),
    [
        (1e100, "laplacian", "dpga-w"),
        (1e100, "resistance", "extra"),
        (1e-100, "laplacian", "extra"),
        (1e-100, "resistance", "admm"),
    ],
)
def test_weights_at_either_end_of_the_scale(weight, mixing, method):
    assert_right(ROWS, TARGETS, path(weight, weight), mixing=mixing, method=method)


@pytest.mark.parametrize(("mixing", "method"), list(zip(MIXINGS, ("dpga-w", "extra"), strict=True)))
def test_weights_over_twelve_decades_end_early_with_advice(mixing, method, monkeypatch):
    rounds = []
    judge = fit.Fit.judge
    monkeypatch.setattr(fit.Fit, "judge", lambda *given: rounds.append(1) or judge(*given))
    result = simulate(ROWS, TARGETS, path(1e-6, 1e6), mixing=mixing, method=method)
    assert result.status == "failed"
    assert "link weights are so uneven" in result.reason
    assert len(rounds) < 3 * 50  # checkpoints at each of three nodes


def test_a_slow_network_is_not_called_stalled():
    rows, targets = start_and_end()
    result = assert_right(rows, targets, path(1, 0.003), mixing="laplacian", method="extra")
    assert result.rounds > 500


def test_many_features_give_the_same_bits_on_processes_and_beside_a_threaded_blas():
    table = np.random.default_rng(1).normal(size=(150, 101))
    problem = {"rows": table[:, 1:], "targets": table[:, 0], "graph": "path:2", "l2": 1, "tol": 0.1}
    with threadpool_limits(4):
        simulated = simulate(**problem)
    real = simulate(**problem, backend="process")
    assert (real.solution, real.residual) == (simulated.solution, simulated.residual)


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_thousand_rows_of_five_hundred_features():
    noise = np.random.default_rng(0)
    rows = noise.normal(size=(1000, 500))
    targets = rows @ noise.normal(size=500) + noise.normal(size=1000)
    result = simulate(rows, targets, "barbell:5", l2=1, backend="process")
    assert (result.status, result.history[-1]["epoch"]) == ("converged", 1)
    true = np.linalg.solve(rows.T @ rows + np.eye(500), rows.T @ targets)
    assert np.abs(list(result.solution.values()) - true).max() <= result.residual + 1e-12
