"""The optimize job's part of soak.py: random problems, judged by their optimality conditions."""

import numpy as np
from ohmesh.agents.jobs.optimize.job import MIXINGS
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS
from scipy.optimize import minimize
from scipy.special import expit
from truth import random_graph

TOL = 1e-5


def draw_optimize(random, method):
    """A graph, and a problem that has an optimum on whichever of its nodes survive."""
    n, width = random.randint(2, 5), random.randint(1, 3)
    graph = random_graph(random, n, 0.6, random.randint(0, 2 * n))
    logistic = random.random() < 0.35
    l2 = random.choice([0, 0, 0.1, 2])
    l1 = random.choice([0.3] if logistic and not l2 else [0, 0, 0.3])
    scales = [10 ** random.uniform(-1, 1.5) for _ in range(width)]
    rows = []
    for k, node in enumerate(graph):
        count = random.choice([0, 1, 2, 6] if k else [2, 6])
        for row in range(count + (logistic and count == 1)):  # a node has both labels or none
            common = random.gauss(k / 2, 1)
            target = row % 2 if logistic else random.gauss(k + common, 1)
            rows.append([node, target, *(s * random.gauss(common, 0.5) for s in scales)])
    names = ["node", "y", *(f"x{k}" for k in range(width))]
    return graph, {
        "data": dict(zip(names, zip(*rows, strict=True), strict=True)),
        "target": "y",
        "method": method or random.choice(list(OPTIMIZERS)),
        "mixing": random.choice(MIXINGS),
        "loss": "logistic" if logistic else "squared",
        "l2": l2,
        "l1": l1,
        "intercept": random.random() < 0.5,
        "tol": TOL,
        "resistance_tol": 1e-2,
    }


def optimum(rows, targets, options):
    """By NumPy's least squares, or by SciPy's L-BFGS-B on x = x⁺ − x⁻ with x⁺, x⁻ ≥ 0."""
    width, logistic = rows.shape[1], options["loss"] == "logistic"
    intercept = options["intercept"]
    if not len(rows):
        return np.zeros(width + intercept)
    centre = rows.mean(axis=0) * intercept
    if not logistic and not options["l1"]:
        level = targets.mean() * intercept
        stacked = np.vstack((rows - centre, options["l2"] ** 0.5 * np.eye(width)))
        x = np.linalg.lstsq(stacked, np.append(targets - level, np.zeros(width)), rcond=1e-10)[0]
        return np.append(x, level - centre @ x)[: width + intercept]
    scale = np.append(np.abs(rows).max(axis=0), 1)[: width + intercept]
    design = np.column_stack((rows - centre, np.ones(len(rows))))[:, : len(scale)] / scale
    penalised = np.arange(len(scale)) < width
    l2, l1 = options["l2"] * penalised / scale**2, options["l1"] * penalised / scale

    def objective(parts):
        plus, minus = np.split(parts, 2)
        x = plus - minus
        scores = design @ x
        if logistic:
            loss, slopes = np.logaddexp(0, -targets * scores), -targets * expit(-targets * scores)
        else:
            loss, slopes = (scores - targets) ** 2 / 2, scores - targets
        gradient = design.T @ slopes + l2 * x
        value = loss.sum() + l2 @ x**2 / 2 + l1 @ (plus + minus)
        return value, np.concatenate((l1 + gradient, l1 - gradient))

    parts = np.zeros(2 * len(scale))
    for _ in range(3):  # it can stop early, and goes on when started afresh
        settings = {"method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 1e-12}, "jac": True}
        parts = minimize(objective, parts, bounds=[(0, None)] * len(parts), **settings).x
    x = np.subtract(*np.split(parts, 2)) / scale
    if intercept:
        x[-1] -= centre @ x[:-1]
    return x


def judge_optimize(plan, graph, answers, bound):
    """Every node is as near the optimum of the component's own rows as it measured."""
    options = plan.settings.options
    rows = [row for node in graph for row in plan.inputs[node]["rows"]]
    targets = [target for node in graph for target in plan.inputs[node]["targets"]]
    true = optimum(np.reshape(rows, (len(rows), options["features"])), np.array(targets), options)
    error = np.abs([answer["solution"] for answer in answers] - true).max()
    # The margin is for the reference, and for the Newton step being only near the optimum.
    allowed = 1.1 * bound + 3e-6 * max(1, np.abs(true).max())
    assert error <= allowed, f"the error is {error:.3g} and the residual {bound:.3g}"
