"""The nodes' own algebra, against NumPy, fractions and the optimality conditions."""

import numpy as np
import pytest
from least_squares import exactly
from ohmesh.agents.jobs.optimize.axes import SparseAxes
from ohmesh.agents.jobs.optimize.compensated import Compensated
from ohmesh.agents.jobs.optimize.linear_algebra import greatest_eigenvalue, invert, invert_triangle
from ohmesh.agents.jobs.optimize.quadratic import Quadratic
from ohmesh.agents.jobs.optimize.tsqr import absorb


@pytest.fixture(params=range(10))
def noise(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def rows(noise):
    size = int(noise.integers(2, 12))
    return noise.normal(size=(size + 3, size)) + 3 * noise.normal(size=(size + 3, 1))


def test_inverses_and_the_greatest_eigenvalue(rows):
    matrix, upper = rows.T @ rows, np.linalg.qr(rows, "r")
    assert invert(matrix) == pytest.approx(np.linalg.inv(matrix), abs=1e-9)
    assert invert_triangle(upper) == pytest.approx(np.linalg.inv(upper), abs=1e-9)
    assert 1 - 1e-12 <= greatest_eigenvalue(matrix) / np.linalg.eigvalsh(matrix)[-1] < 1.2


def test_merged_factors_are_the_factor_of_all_the_rows(rows):
    rows[:, -1] = rows[:, 0] + 1e-10 * rows[:, -1]
    ours, theirs = np.zeros((2, rows.shape[1], rows.shape[1]))
    absorb(ours, rows[:1])
    absorb(theirs, rows[1:])
    absorb(ours, theirs)
    true = np.linalg.qr(rows, "r")
    assert np.abs(ours) == pytest.approx(np.abs(true), abs=1e-12)
    assert abs(ours[-1, -1]) == pytest.approx(abs(true[-1, -1]), rel=1e-3, abs=0)


def test_a_compensated_product_is_as_exact_as_it_says(rows, noise):
    vector = noise.normal(size=rows.shape[1]) * 10 ** noise.uniform(-8, 8, rows.shape[1])
    rows[:, 0] -= rows @ vector / vector[0]  # so that nearly everything cancels
    matrix = Compensated(rows)
    error = sum(map(exactly, matrix.times(vector))) - exactly(rows) @ exactly(vector)
    assert (np.abs(error) <= matrix.error * (np.abs(rows) @ np.abs(vector))).all()


def test_the_minimum_with_l1_meets_the_optimality_conditions(rows, noise):
    size, factor = rows.shape[1], np.linalg.qr(rows, "r")
    metric, origin = np.eye(size) + 0.1, noise.normal(size=size)
    quadratic = Quadratic(metric, SparseAxes(np.linalg.inv(factor), origin, factor))
    x, l1 = -origin, np.append(noise.uniform(0, 9, size - 1), 0)
    for _ in range(20):
        g = noise.normal(size=size)
        y = quadratic.minimise(x, g, l1)
        slope = factor.T @ (g + metric @ factor @ (y - x))
        assert (np.abs(slope + l1 * np.sign(origin + y)) <= l1 * (origin + y == 0) + 1e-8).all()
        x = y
