"""The problems that the soak draws for the optimize job."""

from ohmesh.agents.jobs.optimize.job import MIXINGS
from ohmesh.agents.jobs.optimize.methods import OPTIMIZERS
from truth import random_graph

TOL = 1e-5


def draw_features(random, width):
    """What makes a row's features from the part that they have in common."""
    kind = random.choice(["plain", "plain", "badly scaled", "nearly dependent", "far from zero"])
    decades = (-7, 7) if kind == "badly scaled" else (-1, 1.5)
    scales = [10 ** random.uniform(*decades) for _ in range(width)]
    apart = 10 ** random.uniform(-10, -3) if kind == "nearly dependent" else 0.5
    offset = 10 ** random.uniform(3, 9) if kind == "far from zero" else 0
    return lambda common: [s * (offset + random.gauss(common, apart)) for s in scales]


def add_strays(random, rows):
    """Put a code for a missing value, far larger than the rest, in a cell or two of one column."""
    column = random.randrange(2, len(rows[0]))
    code = max(abs(row[column]) for row in rows) * 10 ** random.uniform(3, 10)
    code *= random.choice([1, -1])
    for row in random.sample(rows, random.choice([1, 1, 2])):
        row[column] = code


def draw_optimize(random, method):
    """A graph, and a problem that has an optimum on whichever of its nodes survive."""
    n, width = random.randint(2, 5), random.randint(1, 3)
    graph = random_graph(random, n, 0.6, random.randint(0, 2 * n))
    logistic = random.random() < 0.35
    l2 = random.choice([0, 0, 0.1, 2])
    l1 = random.choice([0.3] if logistic and not l2 else [0, 0, 0.3])
    features = draw_features(random, width)
    rows = []
    for k, node in enumerate(graph):
        count = random.choice([0, 1, 2, 6] if k else [2, 6])
        for row in range(count + (logistic and count == 1)):  # a node has both labels or none
            common = random.gauss(k / 2, 1)
            target = row % 2 if logistic else random.gauss(k + common, 1)
            rows.append([node, target, *features(common)])
    if logistic and random.random() < 0.5:
        add_strays(random, rows)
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
