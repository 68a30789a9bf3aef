"""Logistic fits whose curvature moves far, as when one value is far larger than the rest."""

from pathlib import Path

import numpy as np
import pytest
from least_squares import judge_fit
from ohmesh import optimize
from ohmesh.agents.jobs.optimize import fit
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS
from soak import soak

MODEL = {"loss": "logistic", "l2": 0, "l1": 0, "intercept": True}
LABELS = np.array([-1, 1, -1, 1, -1, 1, 1, 1])
OPTIMA = {0: [0.49805854, -1.63661764], 1: [0.41375752, -1.31984969]}
"""For each l2, by Newton's method in 70 digits. A stray that is large enough plays no part."""
BOTH = pytest.mark.parametrize("graph", ["path:1", "ring:4"])


def with_stray(value):
    return np.array([*range(1, 8), value], dtype=float)[:, None]


def simulate(graph, rows, labels=LABELS, **options):
    data = {f"x{k}": column for k, column in enumerate(np.transpose(rows))} | {"y": labels}
    return optimize(graph, data, "y", backend="sim", rate="max", **MODEL | options)


def assert_right(graph, rows, labels=LABELS, **options):
    result = simulate(graph, rows, labels, **options)
    assert (result.status, result.rejected) == ("converged", 0)
    judge_fit(MODEL | options, rows, labels, list(result.solution.values()), result.residual)
    return result


@pytest.mark.parametrize(
    ("graph", "stray", "tol"),
    [("ring:4", 1e9, 0.2), ("path:2", 1e20, 0.1), ("path:1", 1e20, 0.1), ("path:1", 1e9, 0.99)],
)
def test_a_short_step_is_not_taken_for_a_near_optimum(graph, stray, tol):
    result = assert_right(graph, with_stray(stray), l2=1, tol=tol)
    assert result.solution["0"] == pytest.approx(OPTIMA[1], abs=result.residual)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_every_method_outlasts_the_curvature_of_a_stray(method):
    result = assert_right("ring:4", with_stray(999999999), l2=1, method=method)
    assert result.solution["0"] == pytest.approx(OPTIMA[1], abs=2e-6)


@pytest.mark.parametrize("stray", [1e12, 1e16, 1e45])
def test_a_lone_node_does_too(stray):
    result = simulate("path:1", with_stray(stray), l2=1)
    assert result.status == "converged"
    assert result.solution["0"] == pytest.approx(OPTIMA[1], abs=2e-6)


@BOTH
def test_a_stray_with_l1(graph):
    assert_right(graph, with_stray(1e9), l1=0.1)


@BOTH
def test_a_stray_against_the_trend_holds_its_coefficient_near_zero(graph):
    assert -1e-7 < assert_right(graph, with_stray(-1e9), l2=1).solution["0"][0] < 0


@BOTH
def test_a_stray_is_not_taken_for_separation(graph):
    result = assert_right(graph, with_stray(999999))
    assert result.solution["0"] == pytest.approx(OPTIMA[0], abs=2e-6)


def test_extra_does_not_leap_across_the_steep_side_of_a_stray():
    assert soak(87, "optimize", None).certificates


def test_one_missing_age_among_two_hundred():
    noise = np.random.default_rng(1)
    ages = noise.integers(20, 80, 200).astype(float)
    labels = np.sign(ages - 50 + 10 * noise.logistic(size=200))
    ages[labels.argmax()] = 99999999
    assert_right("ring:4", ages[:, None], labels)


@BOTH
@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        ([[1], [2], [3], [3], [4], [5]], [-1, -1, -1, 1, 1, 1]),
        (np.column_stack((with_stray(999999), np.arange(8) == 1)), LABELS),
    ],
    ids=["but for a tie", "beside a stray"],
)
def test_separation_in_part_is_still_found(graph, rows, labels):
    result = simulate(graph, rows, labels)
    assert (result.status, result.residual) == ("failed", None)
    assert "the features separate the labels" in result.reason


@BOTH
def test_a_quartic_in_the_year(graph):
    table = np.loadtxt(Path(__file__).with_name("data") / "years.csv", delimiter=",", skiprows=1)
    assert_right(graph, table[:, :4], 2 * table[:, 4] - 1, l2=1)


@BOTH
def test_an_optimum_that_is_not_located_has_no_residual_and_advice_that_fits(graph, monkeypatch):
    monkeypatch.setattr(fit, "PATIENCE_ROUNDS", 20)
    result = simulate(graph, with_stray(-1e45), l2=1, tol=0.5)
    assert (result.status, result.residual) == ("failed", None)
    assert "look for stray huge values" in result.reason
    assert "--tol" not in result.reason
