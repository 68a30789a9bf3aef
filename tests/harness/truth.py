"""Independent answers, and small things that many tests need."""

import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
OHMESH = str(Path(sys.executable).with_name("ohmesh"))


def public_file(name):
    path = ROOT.parent / "shared" / "graphs" / "public" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared")
    return path


def ohmesh(*arguments, expect=0, **options):
    done = subprocess.run([OHMESH, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout[-2000:] + done.stderr
    return done


def wait_until(condition, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


def advance(simulation, seconds):
    until = simulation.now + seconds
    while simulation.now < until:
        simulation.run(until)
        simulation.news()


def as_networkx(graph):
    made = nx.Graph()
    made.add_nodes_from(graph.nodes)
    made.add_weighted_edges_from(graph.edges)
    return made


def without(graph, nodes=(), edges=()):
    left = graph.copy()
    left.remove_edges_from(edges)
    left.remove_nodes_from(nodes)
    return left


def laplacian(graph):
    adjacency = nx.to_numpy_array(graph)
    return np.diag(adjacency.sum(axis=1)) - adjacency


def networkx_resistances(graph):
    """All pairs, ordered as the graph's nodes; infinite between components."""
    place = {node: k for k, node in enumerate(graph)}
    matrix = np.full((len(graph), len(graph)), np.inf)
    np.fill_diagonal(matrix, 0)
    for members in nx.connected_components(graph):
        if len(members) > 1:
            part = graph.subgraph(members)
            for u, row in nx.resistance_distance(
                part, weight="weight", invert_weight=False
            ).items():
                for v, value in row.items():
                    matrix[place[u], place[v]] = value
    return matrix


def exact_potentials(graph, currents):
    """For a small connected graph: L x = b in rational arithmetic, with the first node at 0.
    `currents` has a row of Fractions for each node."""
    n = len(graph)
    w = [[Fraction(value) for value in row] for row in nx.to_numpy_array(graph).tolist()]
    rows = [
        [sum(w[i]) if i == j else -w[i][j] for j in range(1, n)] + list(currents[i])
        for i in range(1, n)
    ]
    for k in range(n - 1):
        rows[k] = [value / rows[k][k] for value in rows[k]]
        for i in range(n - 1):
            if i != k and (factor := rows[i][k]):
                rows[i] = [
                    a - factor * b if b else a for a, b in zip(rows[i], rows[k], strict=True)
                ]
    return np.array([[Fraction(0)] * len(currents[0]), *(row[n - 1 :] for row in rows)])


def exact_resistances(graph):
    """For a small connected graph: the grounded Laplacian inverted in rational arithmetic."""
    n = len(graph)
    g = exact_potentials(graph, [[Fraction(i == j) for j in range(n)] for i in range(n)])
    return np.array([[float(g[i][i] + g[j][j] - 2 * g[i][j]) for j in range(n)] for i in range(n)])


def precise_resistances(graph):
    """For a connected graph, each to about 18 digits however its weights differ.

    Nodes are removed one by one (the star-mesh transform), which takes no subtraction.
    """
    weights = nx.to_numpy_array(graph).astype(np.longdouble)
    n = len(weights)
    # Once for each grounded node, at once. currents[g, k, i] reaches k of a unit put in at i.
    w = np.repeat(weights[None], n, axis=0)
    currents = np.repeat(np.eye(n, dtype=np.longdouble)[None], n, axis=0)
    resistances = np.zeros((n, n), dtype=np.longdouble)
    for k in range(n if n > 1 else 0):
        g = np.arange(n) != k
        w[:, k, k] = 0
        star, arrived = w[g, k], currents[g, k]
        total = star.sum(axis=1, keepdims=True)
        resistances[g] += arrived**2 / total
        currents[g] += (star / total)[:, :, None] * arrived[:, None, :]
        w[g] += (star / total)[:, :, None] * star[:, None, :]
        w[g, k] = w[g, :, k] = 0
    return resistances


def relative_error(found, true):
    assert np.array_equal(np.isinf(found), np.isinf(true))
    pairs = np.isfinite(true) & (true > 0)
    return float(np.max(np.abs(found[pairs] - true[pairs]) / true[pairs], initial=0))


def assert_certified(result, graph, tol=1e-6):
    """The result is for exactly this NetworkX graph, and true error ≤ bound ≤ tol."""
    assert result.status == "converged"
    assert result.nodes == list(graph)
    assert {frozenset((e["u"], e["v"])) for e in result.edges} == set(map(frozenset, graph.edges))
    assert result.error_bound <= tol
    # 1e-12 is for NetworkX's own rounding: a method can land on the exact answer.
    assert relative_error(result.resistance, networkx_resistances(graph)) <= (
        result.error_bound + 1e-12
    )
    for edge in result.edges:
        assert edge["resistance"] == result.between(edge["u"], edge["v"])


def random_graph(random, n, decades, extra_edges):
    """Connected, with conductances spread over this many powers of ten."""
    graph = nx.Graph()
    graph.add_nodes_from(map(str, range(n)))
    pairs = [(k, random.randrange(k)) for k in range(1, n)]
    pairs += [random.sample(range(n), 2) for _ in range(extra_edges)]
    for u, v in pairs:
        graph.add_edge(str(u), str(v), weight=10 ** random.uniform(-decades / 2, decades / 2))
    return graph
