"""The Kaczmarz methods of the paper's Section 2.2, in one process: the predicted rates, and many
sample paths at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...agents.protocol.wire import Vector
from ...topologies import Graph

Indices = NDArray[np.int64]


def laplacian(graph: Graph) -> Vector:
    place = {node: k for k, node in enumerate(graph.nodes)}
    weights = np.zeros((len(place), len(place)))
    for u, v, conductance in graph.edges:
        weights[place[u], place[v]] = weights[place[v], place[u]] = conductance
    return np.diag(weights.sum(axis=1)) - weights


def pseudoinverse(lap: Vector) -> Vector:
    """L⁺ of a connected graph. Unlike `pinv`, this need not guess which eigenvalue is zero."""
    return np.asarray(np.linalg.inv(lap + 1 / len(lap)) - 1 / len(lap))


def gaps(lap: Vector) -> dict[str, float]:
    """For each method, 1 less the rate of convergence that the paper predicts (ρ or ρ_S)."""
    s = (lap**2).sum(axis=1)
    return {
        "drk": float(np.linalg.eigvalsh(lap)[1] ** 2 / s.sum()),
        "drk-normalized": float(np.linalg.eigvalsh((lap / s) @ lap)[1] / len(lap)),
    }


def wake_order(lap: Vector, method: str, paths: int, steps: int, seed: int) -> Indices:
    """Who wakes at each step, with one row a path. `cyclic` has only one path."""
    n, s = len(lap), (lap**2).sum(axis=1)
    if method == "cyclic":
        return np.arange(steps)[None] % n
    chances = s / s.sum() if method == "drk" else None
    return np.random.default_rng(seed).choice(n, size=(paths, steps), p=chances)


def sample_paths(
    lap: Vector, order: Indices, every: int, pinv: Vector | None = None
) -> tuple[Vector, Vector]:
    """‖Xᵏ − L⁺‖_F / ‖L⁺‖_F of each path at k = 0, every, 2·every, ...; and each last X."""
    n, pinv = len(lap), pseudoinverse(lap) if pinv is None else pinv
    b, scaled = np.eye(n) - 1 / n, lap / (lap**2).sum(axis=1)[:, None]
    x = np.zeros((len(order), n, n))
    errors = [np.ones(len(order))]
    for k, i in enumerate(order.T, 1):
        x -= scaled[i, :, None] * (lap[i, None, :] @ x - b[i, None, :])
        if k % every == 0:
            errors.append(np.linalg.norm(x - pinv, axis=(1, 2)) / np.linalg.norm(pinv))
    return np.array(errors).T, x
