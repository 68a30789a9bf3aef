"""Where to draw each node: distance on the page follows distance in hops.

This is the stress that NetworkX's Kamada–Kawai layout minimises, here by majorization from a
pivot MDS start (Gansner, Koren and North; Brandes and Pich), which stays quick at 1,000 nodes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import cos, sin, sqrt
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from ...agents.protocol.wire import Vector

MAX_REFINED = 1500
"""A component with more nodes keeps its rough first layout: refining takes n² memory."""
PIVOTS = 40
GAP = 1.0
TURN = 2.4
"""The golden angle, by which points spiral out without meeting."""


def layout(n: int, edges: Sequence[tuple[int, int]], width: float, height: float) -> Vector:
    """The nodes' positions, as an (n, 2) array within the box. The same graph always gets the same
    drawing."""
    places = np.zeros((n, 2))
    if not n:
        return places
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2)
    links = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(n, n)).tocsr()
    _, owner = connected_components(links, directed=False)
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    groups.sort(key=len, reverse=True)
    shapes = [_component(links[group][:, group]) for group in groups]
    for group, shape in zip(groups, _packed(shapes, width, height), strict=True):
        places[group] = shape
    box, extent = np.array([width, height]), places.max(axis=0)
    scale = float((box / np.maximum(extent, 2.0)).min())
    return np.asarray((places - extent / 2) * scale + box / 2)


def own_layout(
    n: int,
    edges: Sequence[tuple[int, int]],
    given: Mapping[int, Sequence[float]],
    width: float,
    height: float,
) -> Vector | None:
    """The nodes' positions by the graph's own coordinates; None if those tell fewer than half of
    the nodes apart.

    A node that has none goes among its neighbours. Nodes on one spot are moved a little apart.
    """
    if len({tuple(point) for point in given.values()}) < max(2, n / 2):
        return None
    box, points = np.array([width, height]), np.array(list(given.values()), float) * (1, -1)
    points -= points.min(axis=0)
    points /= points.max()
    extent = points.max(axis=0)
    points = (points - extent / 2) * (box / np.maximum(extent, 1e-9)).min() + box / 2
    places = dict(zip(given, points, strict=True))
    neighbours: list[list[int]] = [[] for _ in range(n)]
    for u, v in edges:
        neighbours[u].append(v)
        neighbours[v].append(u)
    reached = list(places)
    for u in reached:
        for v in neighbours[u]:
            if v not in places:
                places[v] = np.mean([places[w] for w in neighbours[v] if w in places], axis=0)
                reached.append(v)
    result = np.array([places.get(k, np.zeros(2)) for k in range(n)])
    step, taken = min(12.0, 120 / sqrt(n)), dict[tuple[int, ...], int]()
    for place in result:
        spot = tuple(map(round, place.tolist()))
        k = taken[spot] = taken.get(spot, -1) + 1
        inward = np.where(place > box / 2, -1, 1)
        shifted = place + inward * step * sqrt(k) * np.array([cos(k * TURN), sin(k * TURN)])
        place[:] = box - np.abs(box - np.abs(shifted))  # reflected at the borders
    return result.clip(0, box)


def _component(links: Any) -> Vector:
    """The layout of one component, with its long side level and its corner at the origin."""
    n = links.shape[0]
    if n <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:n]
    random = np.random.default_rng(0)
    pivots = np.arange(n) if n <= MAX_REFINED else random.choice(n, PIVOTS, replace=False)
    hops = shortest_path(links, directed=False, unweighted=True, indices=pivots)
    squares = hops[random.permutation(len(hops))[:PIVOTS]].T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    places = axes[:, :2] * np.sqrt(strengths[:2])
    places *= hops.max() / np.ptp(places, axis=0).max()
    places += random.normal(scale=0.05, size=(n, 2))  # or twins would stay on one spot
    if n <= MAX_REFINED:
        places = _refined(places, hops)
    places -= places.mean(axis=0)
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    places *= np.where(places[0] > 0, -1, 1)  # the first node goes to the top left
    # A dense component is few hops wide, but needs room for its nodes beside the others.
    places *= max(1.0, 0.7 * sqrt(n) / np.ptp(places[:, 0]))
    return np.asarray(places - places.min(axis=0))


def _refined(places: Vector, hops: Vector) -> Vector:
    from scipy.spatial.distance import cdist

    n = len(places)
    pull = np.divide(1.0, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = pull**2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / n)
    for _ in range(300 if n <= 200 else 60):
        push = pull / (cdist(places, places) + 1e-9)
        places = inverse @ (push.sum(axis=1)[:, None] * places - push @ places)
    return places


def _packed(shapes: Sequence[Vector], width: float, height: float) -> list[Vector]:
    """The components' layouts side by side in rows, of the length that fills the box best among a
    few."""
    sizes = np.array([shape.max(axis=0) + GAP for shape in shapes])
    least = max(sizes[:, 0].max(), sqrt(sizes.prod(axis=1).sum() * width / height))
    tries = (_in_rows(shapes, sizes, least * factor) for factor in (1, 1.1, 1.2, 1.35, 1.5))
    return min(tries, key=lambda rows: (np.vstack(rows).max(axis=0) / (width, height)).max())


def _in_rows(shapes: Sequence[Vector], sizes: Vector, room: float) -> list[Vector]:
    x = y = row_height = 0.0
    placed = []
    for shape, (width, height) in zip(shapes, sizes, strict=True):
        if x + width > room:
            x, y, row_height = 0.0, y + row_height, 0.0
        placed.append(shape + np.array([x, y]))
        x, row_height = x + width, max(row_height, height)
    return placed
