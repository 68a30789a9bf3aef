"""The fitted model against scikit-learn, with and without faults; and problems with no answer."""

import csv
import json

import numpy as np
import pytest
from least_squares import judge_fit
from ohmesh.__main__ import main
from ohmesh.agents.jobs.optimize import fit
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS
from ohmesh.launcher import Cluster, optimize
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, LogisticRegression, Ridge
from soak import soak
from truth import ohmesh

slow = pytest.mark.slow
pytestmark = pytest.mark.timeout(600)

DIABETES = load_diabetes(return_X_y=True, scaled=False)
IRIS, SPECIES = load_iris(return_X_y=True)
EXACT = {"tol": 1e-13, "max_iter": 10**6}
PROBLEMS = {  # unscaled data, our options, and scikit-learn's model for so many rows
    "ridge": (DIABETES, {"l2": 2}, lambda rows: Ridge(2, solver="svd")),
    "lasso": (DIABETES, {"l1": 4000}, lambda rows: Lasso(4000 / rows, **EXACT)),
    "logistic": (
        load_breast_cancer(return_X_y=True),
        {"loss": "logistic", "l2": 1},
        lambda rows: LogisticRegression(C=1, solver="newton-cholesky", tol=1e-13),
    ),
}


def table(features, target, nodes=None):
    columns = {f"x{k}": column for k, column in enumerate(np.transpose(features))} | {"y": target}
    return columns if nodes is None else columns | {"node": nodes}


def simulate(graph, data, **options):
    return optimize(graph, data, "y", backend="sim", rate="max", **options)


def assert_matches(result, model, features, target, nodes=None):
    assert result.status == "converged"
    model.fit(features, target)
    true = np.append(model.coef_, model.intercept_)[: len(result.features)]
    for node in nodes or result.nodes:
        assert result.solution[node] == pytest.approx(true, abs=1e-4, rel=0)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(
    ("graph", "n", "method"),
    [("ring:4", 4, "dpga-w"), *(pytest.param("barbell:3", 6, m, marks=slow) for m in OPTIMIZERS)],
)
def test_processes_match_scikit_learn_before_and_after_a_kill(graph, n, method, problem):
    (features, target), options, model = PROBLEMS[problem]
    owners = np.arange(len(target)) * n // len(target)
    data = table(features, target, owners)
    with Cluster(graph, data=data, target="y", method=method, intercept=True, **options) as cluster:
        assert_matches(cluster.result(), model(len(target)), features, target)
        cluster.kill(0)
        survivors, kept = cluster.result(), owners != 0
    assert list(survivors.solution) == [str(k) for k in range(1, n)]
    assert_matches(survivors, model(kept.sum()), features[kept], target[kept])


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", ["admm", "extra"])
def test_the_other_methods_match_scikit_learn(method, problem):
    (features, target), options, model = PROBLEMS[problem]
    data = table(features, target)
    result = simulate("path:3", data, method=method, mixing="laplacian", intercept=True, **options)
    assert_matches(result, model(len(target)), features, target)
    assert result.resistance_phase["wakeups"] == 0


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_one_seed_gives_the_same_bits_on_processes_and_the_simulator(method):
    def run(**options):
        model = {"loss": "logistic", "l1": 0.5, "l2": 1, "intercept": True, "tol": 1e-2}
        data = table(IRIS, SPECIES == 2)
        result = optimize("path:3", data, "y", method=method, seed=5, **model, **options)
        return result.solution, result.residual, result.rounds, result.penalty, result.reals_sent

    assert run(backend="sim") == run(rate="max")


def test_components_fit_their_own_rows_with_the_whole_regulariser():
    features, target = DIABETES[0][:90, :4], DIABETES[1][:90]
    owners = np.repeat([0, 1, 3], 30)
    faults = ["0.01 kill 2", "0.01 cut 3 4"]
    data = table(features, target, owners)
    result = simulate("path:6", data, l1=900, l2=300, intercept=True, faults=faults)
    assert result.components == [["0", "1"], ["3"], ["4", "5"]]
    for nodes, kept in (["0", "1"], owners < 2), (["3"], owners == 3):
        model = ElasticNet(1200 / kept.sum(), l1_ratio=0.75, **EXACT)
        assert_matches(result, model, features[kept], target[kept], nodes)
    assert result.solution["4"] == result.solution["5"] == [0] * 5
    assert result.underdetermined


def test_dependent_columns_give_the_shortest_solution():
    features = np.column_stack((IRIS[:, :2], np.eye(3)[SPECIES], 100 * IRIS[:, 0], np.ones(150)))
    result = simulate("path:3", table(features, IRIS[:, 3]), intercept=True)
    assert_matches(result, LinearRegression(), features, IRIS[:, 3])
    assert result.underdetermined


def test_a_lasso_with_more_features_than_rows():
    noise = np.random.default_rng(0)
    features = noise.normal(size=(9, 14))
    target = 3 * features[:, 0] - features[:, 4] + noise.normal(size=9) / 10
    result = simulate("path:3", table(features, target), l1=0.5)
    assert_matches(result, Lasso(0.5 / 9, fit_intercept=False, **EXACT), features, target)


def test_the_units_of_a_column_change_only_its_coefficient():
    features, target = DIABETES[0][:, :3], DIABETES[1]
    true = LinearRegression().fit(features, target).coef_
    units = np.array([1e30, 1, 1e-30])
    result = simulate("path:3", table(features * units + [0, 2e9, 0], target), intercept=True)
    assert result.status == "converged"
    assert result.solution["2"][:3] * units == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("graph", ["path:3", [[0]]], ids=["three nodes", "one node"])
@pytest.mark.parametrize(
    "data",
    [
        table(IRIS, SPECIES == 0),
        table(np.column_stack((IRIS[:, 0], np.arange(150) < 5)), SPECIES == 2),
        table(IRIS, np.ones(150)),
    ],
    ids=["separable", "separable in part", "one label"],
)
def test_no_finite_optimum_suggests_l2(graph, data):
    result = simulate(graph, data, loss="logistic", intercept=True)
    assert result.status == "failed"
    assert "no finite optimum" in result.reason
    assert "--l2" in result.reason


def test_a_little_l2_is_enough_for_separable_labels():
    data = table(IRIS, SPECIES == 0)
    result = simulate("ring:4", data, loss="logistic", l2=1e-4, intercept=True)
    model = LogisticRegression(C=1e4, solver="newton-cholesky", tol=1e-14)
    assert_matches(result, model, IRIS, SPECIES == 0)


@pytest.mark.parametrize("method", ["dpga-w", "extra"])
def test_too_long_a_step_ends_with_a_message(method):
    result = simulate("path:3", table(*DIABETES), method=method, step=1e5)
    assert (result.status, result.rejected) == ("failed", 0)
    assert "lower --step" in result.reason


def test_a_hopeless_penalty_ends_with_a_message(monkeypatch):
    monkeypatch.setattr(fit, "PATIENCE_ROUNDS", 200)
    result = simulate("path:3", table(*DIABETES), penalty=1e-9)
    assert (result.status, result.penalty) == ("failed", 1e-9)
    assert "did not halve" in result.reason


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_a_tolerance_beyond_float64_stalls(method):
    result = simulate("path:3", table(IRIS[:, :3], IRIS[:, 3]), method=method, tol=1e-20)
    assert result.status == "stalled"
    assert result.residual < 1e-11


def test_the_reported_penalty_can_be_given_back_at_any_scale_of_weights():
    data, weights = table(IRIS[:, :3], IRIS[:, 3]), np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]])
    plain = simulate(weights, data, mixing="laplacian")
    heavy = simulate(weights * 1e90, data, mixing="laplacian", penalty=plain.penalty * 1e-180)
    assert heavy.rounds == plain.rounds
    assert simulate(weights, data, mixing="laplacian", penalty=plain.penalty / 5).rounds > (
        2 * plain.rounds
    )


def test_the_command_says_what_it_measured_and_saves_the_solution(tmp_path):
    data, out = tmp_path / "line.csv", tmp_path / "run"
    data.write_text("node,=x,y\n0,0,1\n0,1,3\n2,2,5\n")
    flags = ["--data", data, "--target", "y", "--intercept", "--backend", "sim", "--out", out]
    assert "measurements, not bounds" in ohmesh("optimize", "path:3", *flags).stdout
    result = json.loads((out / "result.json").read_text())
    assert (result["method"], result["mixing"]) == ("dpga-w", "resistance")
    assert (result["features"], result["error_bound"]) == (["=x", "intercept"], None)
    header, *rows = csv.reader((out / "solution.csv").read_text().splitlines())
    assert header == ["node", "'=x", "intercept"]
    true = np.array([[node, 2, 1] for node in range(3)])
    assert np.array(rows, dtype=float) == pytest.approx(true, abs=1e-5)
    events = map(json.loads, (out / "events.jsonl").read_text().splitlines())
    *_, last = (event for event in events if event.get("phase") == "optimize")
    assert last["tick"] == result["rounds"]
    assert last["bound"] == max(result["residual"], result["disagreement"]) <= 1e-6


def test_a_cluster_that_is_left_up_fits_the_data(tmp_path, capsys):
    data, out = tmp_path / "line.csv", tmp_path / "live"
    data.write_text("x,y\n1,2\n2,4\n")
    ohmesh("up", "path:2", "--data", data, "--target", "y", "--method", "admm", "--out", out)
    try:
        assert main(["result", str(out), "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
    finally:
        assert main(["down", str(out)]) == 0
    assert result["solution"]["1"] == pytest.approx([2], abs=1e-5)


@pytest.mark.parametrize("method", OPTIMIZERS)
@pytest.mark.system
def test_a_sample_of_the_fault_soak(method):
    assert sum(soak(seed, "optimize", method).certificates for seed in range(8)) >= 8


def test_a_lone_survivor_comes_back_from_where_the_loss_is_flat():
    data = table([[-12.3], [14], [7], [26]], [0, 1, 0, 1], [0, 0, 1, 1])
    model = {"loss": "logistic", "l2": 0.1, "l1": 0.3, "intercept": True}
    result = simulate("path:2", data, faults=["5 kill 1"], **model)
    assert result.status == "converged"
    judge_fit(model, [[-12.3], [14]], [-1, 1], [result.solution["0"]], result.residual)
