"""How many messages each method is likely to send. This is advice: no node ever sees it.

A method shrinks its slowest mode at a rate that an eigenvalue of the Laplacian sets. Here D holds
the nodes' total conductances and S the squared norms of the Laplacian's rows. The constant factors
and the floors, which matter only on tiny or complete graphs, are fitted to simulated runs.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from math import inf, log, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg, lobpcg, splu

from ....agents.jobs.resistances.methods import METHODS
from ....agents.jobs.resistances.sketch import SOLVING_SHARE, standard_error
from ....agents.protocol.wire import Vector
from ....topologies import Graph

DENSE_NODES = 1000
"""Up to this many nodes eigenvalues are exact. Above, a bounded search gives upper bounds."""
WORK = 100_000_000
"""About how many matrix entries one search may visit."""
MOST_COMPONENTS = 200
RESOLUTION = 1e-15
"""An eigenvalue this far below the largest is lost in rounding."""


class Forecast(NamedTuple):
    messages: int | None
    """The method's messages, without discovery and checkpoints. None if the graph is too large."""
    at_least: bool
    """Whether the slowest mode may be slower than the one that was found."""


class _Component:
    def __init__(self, adjacency: Any, tol: float) -> None:
        self.adjacency = adjacency / adjacency.max()
        self.n: int = adjacency.shape[0]
        self.arcs: int = adjacency.nnz
        self.degrees: Vector = np.diff(adjacency.indptr).astype(float)
        self.d: Vector = self.adjacency.sum(axis=1)
        self.laplacian = (sparse.diags_array(self.d) - self.adjacency).tocsr()
        walk = sparse.diags_array(1 / self.d) @ self.laplacian  # whose squares cannot underflow
        self.norms: Vector = self.d * np.sqrt((walk * walk).sum(axis=1))  # √S
        self.tol = tol
        self.folds = log(2 / tol)  # the bound starts near 2
        self.exact = self.n <= DENSE_NODES

    @cached_property
    def gap(self) -> float:
        """λ₂(L)."""
        if self.n <= DENSE_NODES:
            return self._second(self.laplacian)
        mode = self._slow_mode(np.ones(self.n))
        return max(self._energy(mode), RESOLUTION * float(self.d.min()))

    @cached_property
    def walk_gap(self) -> float:
        """λ₂(D⁻¹L)."""
        if self.n <= DENSE_NODES:
            scale = sparse.diags_array(self.d**-0.5)
            return self._second(scale @ self.laplacian @ scale)
        return max(self._energy(self._walk_mode), RESOLUTION)

    @cached_property
    def row_gap(self) -> float:
        """λ₂(LS⁻¹L). On a large graph, what it would be if its mode were that of D⁻¹L."""
        if self.n <= DENSE_NODES:
            rows = sparse.diags_array(1 / self.norms) @ self.laplacian
            return self._second(rows.T @ rows)
        return self.walk_gap**2 * float(np.mean((self.d / self.norms) ** 2))

    def _second(self, matrix: Any) -> float:
        values = np.linalg.eigvalsh(matrix.toarray())
        floor = RESOLUTION * float(values[-1])
        self.exact &= bool(values[1] > floor)
        return max(float(values[1]), floor)

    def _energy(self, mode: Vector) -> float:
        edges = self.adjacency.tocoo()
        return float((edges.data * (mode[edges.row] - mode[edges.col]) ** 2).sum() / 2)

    @cached_property
    def _walk_mode(self) -> Vector:
        return self._slow_mode(self.d)

    @cached_property
    def _wave(self) -> Vector:
        """Half a wave from one end of the graph to the other: a good guess at the slow mode."""
        lengths = self.adjacency.power(-1)
        end = int(csgraph.dijkstra(lengths, indices=[0]).argmax())
        distances = csgraph.dijkstra(lengths, indices=[end])[0]
        wave: Vector = np.cos(np.pi * distances / distances.max())
        return wave

    def _slow_mode(self, mass: Vector) -> Vector:
        """Nearly the slowest v of Lv = λ·mass·v, with mean 0 and variance 1 under `mass`."""
        root = np.sqrt(mass / mass.sum())
        scale = sparse.diags_array(1 / np.sqrt(mass))
        solver: Any = lobpcg
        try:
            _, found = solver(
                scale @ self.laplacian @ scale,
                (root * self._wave)[:, None],
                M=sparse.diags_array(mass / self.d),
                Y=root[:, None],
                largest=False,
                tol=1e-12,
                maxiter=min(500, WORK // (self.arcs + 20 * self.n)),
            )
            mode = found[:, 0] / root
        except (ValueError, np.linalg.LinAlgError):  # weights too far apart for its steps
            mode = self._wave
        mode = mode - root**2 @ mode
        normal: Vector = mode / np.sqrt(mass @ mode**2)
        return normal if np.isfinite(normal).all() else np.zeros(self.n)

    @cached_property
    def cg_rounds(self) -> float:
        """Repeated eigenvalues save CG far more than λ₂ tells, so try it on a few columns."""
        rounds = self._trial(lambda r: r / self.d, self._most_rounds)
        if rounds < inf:
            return rounds
        self.exact = False
        return max(self._most_rounds, min(self.n, self.folds / sqrt(2 * self.walk_gap)))

    def tree_rounds(self) -> float:
        """The rounds of tree-cg: those of `cg`, unless the heavy tree gets there first."""
        edges = sparse.triu(self.adjacency).tocoo()
        _, parents = csgraph.breadth_first_order(self.adjacency, 0)
        shallow = (parents[edges.row] == edges.col) | (parents[edges.col] == edges.row)
        ranks = np.empty(edges.nnz)
        ranks[np.lexsort((~shallow, -edges.data))] = np.arange(1, edges.nnz + 1)
        ranked = sparse.csr_array((ranks, (edges.row, edges.col)), shape=edges.shape)
        building = 1.0
        if ranks[shallow].max() >= self.n:  # a phase leaves about a quarter of the fragments
            building += 1 + log(self.n, 4)
        solve = self._tree_solver(csgraph.minimum_spanning_tree(ranked))
        most = min(int(self.cg_rounds), self._most_rounds // 2)
        return min(self.cg_rounds, building + self._trial(solve, most))

    def _tree_solver(self, tree: Any) -> Callable[[Vector], Vector]:
        """From currents to the potentials that they cause in this tree, grounded at node 0. The
        incidence matrix is factored, since rounding can make a stiff tree's Laplacian singular."""
        order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
        below, above = order[1:], parents[order[1:]]
        weights = self.adjacency[below, above]
        nodes = sparse.eye_array(self.n, format="csr")
        incidence = (nodes[below] - nodes[above])[:, below]  # triangular, with a unit diagonal
        factors: Any = splu(incidence.tocsc(), permc_spec="NATURAL")

        def solve(r: Vector) -> Vector:
            z = np.zeros_like(r)
            z[below] = factors.solve(factors.solve(r[below], "T") / weights)
            return z

        return solve

    @property
    def _most_rounds(self) -> int:
        return min(20 * self.n, 5000, WORK // (len(self._columns) * (self.arcs + 10 * self.n)))

    @cached_property
    def _columns(self) -> list[int]:
        return sorted({0, self.n // 3, self.n // 2, int(self.d.argmin()), int(self.d.argmax())})

    def _trial(self, precondition: Callable[[Vector], Vector], most: int) -> float:
        """The rounds that CG takes with this preconditioner; infinite if over `most`."""
        inverse = LinearOperator((self.n, self.n), precondition, dtype=float)
        goal = self.tol / 2 / sqrt(self.n)  # a 2-norm that keeps the 1-norm within tol / 2
        rounds = 0
        for column in self._columns:
            currents = np.full(self.n, -1 / self.n)
            currents[column] += 1
            steps: list[Vector] = []
            _, is_unfinished = cg(
                self.laplacian,
                currents,
                rtol=0,
                atol=goal,
                maxiter=most + 1,
                M=inverse,
                callback=steps.append,
            )
            if is_unfinished:
                return inf
            rounds = max(rounds, len(steps))
        return rounds


def _accelerated(c: _Component) -> float:
    """In each unit of time every node sends to each neighbour."""
    return 1.45 * c.arcs * c.folds / sqrt(min(1.0, c.walk_gap))


def _drk(c: _Component) -> float:
    """Node i wakes in proportion to s_i, and a wake-up is two messages a neighbour."""
    s = c.norms**2
    time = c.folds * float(s.mean()) / c.gap / c.gap
    return 2 * float(c.degrees @ s / s.mean()) * max(time, 2 * c.folds)


def _drk_normalized(c: _Component) -> float:
    return 2 * c.arcs * c.folds / min(c.row_gap, 0.5)


def _cyclic(c: _Component) -> float:
    """A sweep gains about twice what as many random wake-ups do."""
    return c.arcs * c.folds / min(c.row_gap, 0.5)


def _cg(c: _Component) -> float:
    """A round is one swap with each neighbour and two sums over the tree."""
    return (c.arcs + 4 * (c.n - 1)) * c.cg_rounds + 2 * (c.n - 1)


def _tree_cg(c: _Component) -> float:
    """Rounds as in `cg`, and a sweep when the tree joins in. Building it counts as overhead."""
    rounds = c.tree_rounds()
    return (c.arcs + 4 * (c.n - 1)) * rounds + 2 * (c.n - 1) * (1 + (rounds > 1))


def _extra(c: _Component) -> float:
    """Gradient descent on the mean of the nodes' f_i, at the step that ExtraStep allows."""
    busiest = c.degrees.max() / (c.degrees.max() + 1)
    step = 0.9 * (2 - 1.5 * busiest) / c.norms.max() ** 2
    return 0.65 * c.arcs * max(float(c.n * c.folds / step / c.gap / c.gap), 8 * c.folds)


_MODELS: dict[str, Callable[[_Component], float]] = {
    "accelerated": _accelerated,
    "drk": _drk,
    "drk-normalized": _drk_normalized,
    "cyclic": _cyclic,
    "cg": _cg,
    "tree-cg": _tree_cg,
    "extra": _extra,
}


def forecast(graph: Graph, tol: float) -> dict[str, Forecast]:
    """For each method that has a model, its messages for all pairs."""
    largest = max(map(len, graph.components()))
    names = [name for name in METHODS if name in _MODELS]
    found = _messages(graph, tol, [name for name in names if largest <= METHODS[name].max_nodes])
    return {name: found.get(name, Forecast(None, False)) for name in names}


def forecast_columns(graph: Graph, tol: float, method: str, sketch: int | None = None) -> Forecast:
    """A method's messages for `solve`, or for a sketch, whose columns may need more digits. They
    are the same for any number of columns."""
    if sketch and graph.edges:
        currents = sum(sqrt(sum(own.values())) for own in graph.neighbours.values())
        longest = len(graph.nodes) * float(np.mean([1 / edge.conductance for edge in graph.edges]))
        needed = SOLVING_SHARE * standard_error(sketch) / (currents * sqrt(longest))
        tol = max(min(tol, needed), RESOLUTION)
    return _messages(graph, tol, [method])[method]


def _messages(graph: Graph, tol: float, names: list[str]) -> dict[str, Forecast]:
    """These methods' messages over all components, to two digits."""
    adjacency = _adjacency(graph)
    _, member_of = csgraph.connected_components(adjacency, directed=False)
    sizes = np.bincount(member_of)
    totals = dict.fromkeys(names, 0.0)
    exact, arcs_left, effort = True, adjacency.nnz, 0.0
    for label in np.argsort(-sizes, kind="stable"):
        if not arcs_left:
            break
        members = np.flatnonzero(member_of == label)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            component = _Component(adjacency[members][:, members], tol)
            costs = {name: _MODELS[name](component) for name in totals}
        exact &= component.exact
        # Once the time is spent, the smaller components are taken to be like this one.
        effort += min(component.n / DENSE_NODES, 1) ** 2 / 2 + 1 / MOST_COMPONENTS
        arcs = arcs_left if effort >= 1 else component.arcs
        arcs_left -= arcs
        for name, cost in costs.items():
            totals[name] += cost * arcs / component.arcs
    return {name: Forecast(_rounded(total), not exact) for name, total in totals.items()}


def _adjacency(graph: Graph) -> Any:
    index = {node: k for k, node in enumerate(graph.nodes)}
    u = np.array([index[edge.u] for edge in graph.edges], dtype=np.int32)
    v = np.array([index[edge.v] for edge in graph.edges], dtype=np.int32)
    conductances = np.array([edge.conductance for edge in graph.edges], dtype=float)
    half = sparse.coo_array((conductances, (u, v)), shape=(len(index), len(index)))
    return (half + half.T).tocsr()


def _rounded(count: float) -> int:
    digits, exponent = f"{count if count < 1e99 else 1e99:.1e}".split("e")
    return int(int(digits.replace(".", "")) * 10 ** int(exponent) // 10)
