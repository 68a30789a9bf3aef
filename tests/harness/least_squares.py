"""Seeded least-squares problems with condition numbers up to 1e12, judged in exact arithmetic.

    python tests/harness/least_squares.py --seeds 0 500

No answer may be further from the optimum than its residual claims, and every problem that
NumPy's lstsq solves to 1e-8 must converge. `judge_fit` also judges l1 and the logistic loss.
"""

import argparse
import sys
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
from ohmesh import optimize
from ohmesh.agents.jobs.optimize.job import MIXINGS
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS

MOST_CONDITION = 1e12
GRAPHS = {"path:2": 2, "path:3": 3, "ring:4": 4, "complete:3": 3, "path:4": 4, "ring:5": 5, "": 1}
DIGITS = 150
"""For l1 and the logistic loss, whose optima are found by iteration."""


# The truth


def exactly(values, kind=Fraction):
    return np.frompyfunc(kind, 1, 1)(np.asarray(values, dtype=float))


def solve(matrix, right):
    """A solution of a positive semidefinite system, and the null vectors, one a row."""
    table, free = np.column_stack((matrix, right)), []
    for k in range(len(table)):
        if not table[k, k]:
            free.append(k)
            continue
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    null = -table[:, free].T
    null[range(len(free)), free] = Fraction(1)
    return table[:, -1], null


def design(options, rows, kind):
    """The columns with any intercept, and which of them are penalised."""
    size = rows.shape[1] + options["intercept"]
    columns = np.column_stack((rows, np.ones(len(rows))))[:, :size]
    return exactly(columns, kind), exactly(np.arange(size) < rows.shape[1], kind)


def least_squares(options, rows, targets):
    """The shortest optimum, in fractions, and the null vectors."""
    a, penalised = design(options, rows, Fraction)
    x, null = solve(a.T @ a + np.diag(penalised * Fraction(options["l2"])), a.T @ exactly(targets))
    if len(null):
        x = x - solve(null * penalised @ null.T, null * penalised @ x)[0] @ null
    return x, null


def with_l1(hessian, gradient, x, l1):
    """The minimum of a quadratic about x plus an l1 term. It returns only at the optimum."""
    y, signs = x.copy(), np.sign(x)
    for _ in range(1000):
        free = (signs != 0) | (l1 == 0)
        slope = gradient + hessian @ (y - x) + l1 * signs
        step = 0 * y
        step[free] = -solve(hessian[np.ix_(free, free)], slope[free])[0]
        crossing = [k for k in range(len(x)) if l1[k] and (y + step)[k] * signs[k] < 0]
        if crossing:
            k = min(crossing, key=lambda k: -y[k] / step[k])
            y = y - y[k] / step[k] * step
            y[k], signs[k] = Decimal(0), 0
            continue
        y = y + step
        slope = gradient + hessian @ (y - x)
        excess = np.where(free, 0, np.abs(slope) - l1 * (1 + Decimal("1e-100")))
        if excess[k := excess.argmax()] <= 0:
            return y
        signs[k] = -np.sign(slope[k])
    raise AssertionError("the reference did not settle which coefficients are zero")


def nearest_optimum(options, rows, targets, start, units):
    """By Newton's method in long decimals. A very weak spring to `start` picks among ties."""
    with localcontext(prec=DIGITS):
        a, penalised = design(options, rows, Decimal)
        y, units = exactly(targets, Decimal), exactly(units, Decimal)
        l2, l1 = (penalised * Decimal(options[name]) for name in ("l2", "l1"))
        logistic = options["loss"] == "logistic"
        spring = Decimal("1e-60") * (1 if logistic else (y @ y or 1)) / units**2
        x = start = exactly(start, Decimal)
        for _ in range(500):
            slopes, bends = a @ x - y, exactly(np.ones(len(y)), Decimal)
            if logistic:
                wrong = 1 / (1 + np.exp(np.minimum(y * (a @ x), Decimal(10**4))))
                slopes, bends = -y * wrong, wrong * (1 - wrong)
            gradient = a.T @ slopes + l2 * x + spring * (x - start)
            step = with_l1(a.T * bends @ a + np.diag(l2 + spring), gradient, x, l1) - x
            # Only a score that nears zero gains curvature, and it has next to none beyond 300.
            scores, changes = a @ x, a @ step
            room = np.maximum(np.abs(scores) - 300, 1)
            nearing = np.abs(changes) / room * (scores * changes <= 0)
            x = x + step / max(nearing.max() * logistic, 1)
            if np.abs(step / units).max() < 1e-30:
                return np.frompyfunc(Fraction, 1, 1)(x)
    raise AssertionError("the reference found no optimum")


def units_of(options, rows, targets, coefficients):
    """Those of the tolerance, as docs/optimization.md defines them."""
    table = np.column_stack((rows, targets))
    table = table - table[0] * options["intercept"]
    *spreads, swing = np.abs(table - table.mean(axis=0) * options["intercept"]).max(axis=0)
    swing = 1 if options["loss"] == "logistic" else swing or 1
    spreads = [np.hypot(s, (options["l2"] / len(rows)) ** 0.5) if s else 1 for s in spreads]
    natural = swing / np.append(spreads, 1)[: len(coefficients)]
    size = np.maximum(natural, np.abs(np.array(coefficients, dtype=float)))
    return np.clip(1, 1e-4 * size, size)


def distance(options, rows, targets, solutions):
    """How far the worst of the solutions is from the optimum, in the units of the tolerance."""
    if not len(targets):
        return float(np.abs(solutions).max())
    rows, targets = np.array(rows, dtype=float), np.array(targets, dtype=float)
    true, null = least_squares(options, rows, targets)
    errors = []
    for k, solution in enumerate(solutions):
        if (options["l1"] or options["loss"] != "squared") and (len(null) or not k):
            units = units_of(options, rows, targets, solution)
            true = nearest_optimum(options, rows, targets, solution, units)
            if len(null) and not options["l1"]:
                weighted = null * design(options, rows, Fraction)[1]
                true = true - solve(weighted @ null.T, weighted @ true)[0] @ null
        away = np.abs(exactly(solution) - true).astype(float) / units_of(
            options, rows, targets, true
        )
        # Among l1's ties the reference is the nearest by length, which bounds its largest entry.
        tied = options["l1"] and len(null)
        errors.append(np.sqrt(np.mean(away**2)) if tied else away.max())
    return float(max(errors))


def judge_fit(options, rows, targets, solutions, claimed):
    """Each of one component's solutions is as near the optimum of its rows as `claimed`."""
    error = distance(options, rows, targets, solutions)
    # The margin is for the units, whose spreads are rounded.
    assert error <= 1.001 * claimed, f"the error is {error:.6g} and the residual {claimed:.6g}"
    return error


# The problems


def by_spectrum(noise, count, width):
    """Singular values that fall evenly, or all at once at one end."""
    falls = [np.linspace(0, 1, width), np.arange(width) > 0, np.arange(width) == width - 1]
    values = 10.0 ** (-noise.uniform(0, 12) * falls[noise.integers(3)])
    left, right = (np.linalg.qr(noise.normal(size=(k, width)))[0] for k in (count, width))
    return left * values @ right * 10 ** noise.uniform(-3, 6)


def badly_scaled(noise, count, width):
    return noise.normal(noise.normal(), size=(count, width)) * 10 ** noise.uniform(-6, 6, width)


def heavy_rows(noise, count, width):
    return noise.normal(size=(count, width)) * 10 ** noise.uniform(-5, 5, (count, 1))


def timestamps(noise, count, width):
    """Large whole numbers, each column a little later than the last."""
    first = 10 ** noise.uniform(3, 11) * (1 + 10 ** noise.uniform(-6, 0) * noise.random((count, 1)))
    return np.round(first + np.cumsum(noise.integers(0, 60, (count, width)), axis=1))


def powers(noise, count, width):
    at = noise.choice([0, 1, 10, 2000]) + noise.uniform(0, 10 ** noise.uniform(-1, 2), count)
    return at[:, None] ** (np.arange(width) + noise.integers(2))


def nearly_a_sum(noise, count, width):
    rows = noise.normal(size=(count, width)) * 10 ** noise.uniform(-1, 1, width)
    rows[:, -1] = rows[:, :-1].sum(axis=1) + rows[:, -1] * 10 ** noise.uniform(-12, -2)
    return rows


def exactly_dependent(noise, count, width):
    rows = noise.integers(-9, 10, (count, width)) + noise.choice([0, 0, 10**6], width)
    rows = np.column_stack((rows, rows @ noise.integers(-2, 3, (width, noise.integers(1, 3)))))
    return noise.permutation(rows * 2.0 ** noise.integers(-12, 13, rows.shape[1]), axis=1)


def too_few_rows(noise, count, width):
    kind = [by_spectrum, badly_scaled, timestamps][noise.integers(3)]
    return kind(noise, count, width)[: noise.integers(1, width)]


KINDS = (
    *(by_spectrum, by_spectrum, by_spectrum, badly_scaled, heavy_rows, timestamps),
    *(powers, nearly_a_sum, exactly_dependent, too_few_rows),
)


def draw_problem(seed):
    """The kind's name, the condition number, the model's options, the rows and the targets."""
    noise = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    while True:
        width = int(noise.integers(2, 8))
        rows = kind(noise, width + int(noise.choice([1, 3, 10, 40])), width)
        options = {"loss": "squared", "l1": 0.0, "intercept": bool(noise.integers(2))}
        options["l2"] = float(noise.choice([0, 0, 0, 10 ** noise.uniform(-12, 2)]))
        a = design(options, rows, float)[0].astype(float)
        rank = a.shape[1] - len(least_squares(options | {"l2": 0}, rows, rows[:, 0])[1])
        values = np.linalg.svd(a, compute_uv=False)
        if values[0] <= MOST_CONDITION * values[rank - 1]:
            break
    model = noise.normal(size=a.shape[1]) / (np.abs(a).max(axis=0) + 1e-9) ** noise.integers(2)
    errors = noise.normal(size=len(rows)) * noise.choice([0, 1e-9, 1e-3, 1, 1]) * np.std(a @ model)
    if noise.random() < 0.25:  # errors that no coefficients explain, so the optimum stays small
        errors -= a @ np.linalg.lstsq(a, errors)[0]
    return kind.__name__, values[0] / values[rank - 1], options, rows, a @ model + errors


def lstsq_error(options, rows, targets):
    """NumPy's error: relative to the optimum's length, or in the tolerance's units if less."""
    a, penalised = (part.astype(float) for part in design(options, rows, float))
    stacked = np.vstack((a, np.diag(penalised * options["l2"] ** 0.5))) if options["l2"] else a
    x = np.linalg.lstsq(stacked, np.append(targets, np.zeros(len(stacked) - len(a))))[0]
    true = least_squares(options, rows, targets)[0].astype(float)
    relative = np.linalg.norm(x - true) / (np.linalg.norm(true) or 1)
    return min(relative, distance(options, rows, targets, [x]))


def try_problem(seed):
    """Fit one problem through the public function, and judge it. Returns labels for the tally."""
    kind, condition, options, rows, targets = draw_problem(seed)
    noise = np.random.default_rng([seed, 1])
    graph, method = str(noise.choice(list(GRAPHS))), list(OPTIMIZERS)[seed % len(OPTIMIZERS)]
    n, count = GRAPHS[graph], len(rows)
    deals = np.arange(count) % n, np.argsort(np.argsort(rows[:, 0])) * n // count
    owners = [*deals, noise.integers(n, size=count), np.full(count, n - 1)][noise.integers(4)]
    data = {f"x{k}": column for k, column in enumerate(rows.T)} | {"y": targets, "node": owners}
    run = {"method": method, "mixing": str(noise.choice(MIXINGS)), "backend": "sim", "rate": "max"}
    result = optimize(graph or [[0]], data, "y", seed=seed, **options, **run)
    assert result.status in ("converged", "stalled"), f"{result.status}: {result.reason}"
    judge_fit(options, rows, targets, list(result.solution.values()), result.residual)
    easy = lstsq_error(options, rows, targets) <= 1e-8
    assert result.status == "converged" or not easy, f"stalled at {result.residual:.3g}"
    decade = 3 * min(int(np.log10(condition) / 3), 3)
    return [
        f"kind {kind}",
        f"method {method}",
        f"condition 1e{decade} to 1e{decade + 3}",
        f"{result.status}, {'as' if easy else 'beyond what'} lstsq solves to 1e-8",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 500), metavar=("FIRST", "END"))
    tally, failed, seeds = Counter(), 0, range(*parser.parse_args().seeds)
    for seed in seeds:
        try:
            tally.update(try_problem(seed))
        except AssertionError as error:
            failed += 1
            print(f"seed {seed}: {error}", flush=True)
    for label, count in sorted(tally.items()):
        print(f"{count:5} {label}")
    print(f"{len(seeds) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
