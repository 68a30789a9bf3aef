"""Graph generators, named by a short string such as ``ring:12``. Their nodes are "0", "1", ..."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

from ..inputs.errors import InputError
from ..inputs.limits import check_size
from .graph import Edge, Graph, Point

Pair = tuple[int, int]


def _unweighted(n: int, pairs: Iterable[Pair], points: Iterable[Point] = ()) -> Graph:
    nodes = tuple(map(str, range(n)))
    edges = tuple(Edge(nodes[u], nodes[v], 1.0) for u, v in sorted(pairs))
    return Graph(nodes, edges, weights="all 1", _coordinates=dict(zip(nodes, points, strict=False)))


def _ring_pairs(n: int) -> list[Pair]:
    if n < 3:
        raise InputError("a ring needs at least 3 nodes")
    return [(0, n - 1), *((i, i + 1) for i in range(n - 1))]


def ring(n: int) -> Graph:
    check_size(n)
    return _unweighted(n, _ring_pairs(n))


def path(n: int) -> Graph:
    check_size(n)
    return _unweighted(n, ((i, i + 1) for i in range(n - 1)))


def star(n: int) -> Graph:
    check_size(n)
    return _unweighted(n, ((0, i) for i in range(1, n)))


def complete(n: int) -> Graph:
    check_size(n, math.comb(n, 2))
    return _unweighted(n, combinations(range(n), 2))


def barbell(n: int) -> Graph:
    check_size(2 * n, 2 * math.comb(n, 2) + 1)
    cliques = [*combinations(range(n), 2), *combinations(range(n, 2 * n), 2)]
    return _unweighted(2 * n, [*cliques, (n - 1, n)])


def grid(rows: int, columns: int) -> Graph:
    n = rows * columns
    check_size(n)
    across = [(i, i + 1) for i in range(n) if (i + 1) % columns]
    down = [(i, i + columns) for i in range(n - columns)]
    return _unweighted(n, across + down, ((i % columns, -(i // columns)) for i in range(n)))


def torus(rows: int, columns: int) -> Graph:
    n = rows * columns
    check_size(n)
    across = [(i, i - i % columns + (i + 1) % columns) for i in range(n)]
    return _unweighted(n, _simple(across + [(i, (i + columns) % n) for i in range(n)]))


def hypercube(dimension: int) -> Graph:
    n = 1 << min(dimension, 64)  # a greater power could take long to compute
    check_size(n, n * dimension // 2)
    return _unweighted(n, _simple((i, i ^ (1 << k)) for i in range(n) for k in range(dimension)))


def exponential(n: int) -> Graph:
    """The exponential graph: i is joined to i ± 1, 2, 4, ... modulo n, by each step below n."""
    check_size(n)
    steps = {min(1 << k, n - (1 << k)) for k in range((n - 1).bit_length())}
    check_size(edges=sum(n // 2 if 2 * step == n else n for step in steps))
    return _unweighted(n, _simple((i, (i + step) % n) for i in range(n) for step in steps))


def _simple(pairs: Iterable[Pair]) -> set[Pair]:
    """The pairs without self-loops and repeats, each with its lesser end first."""
    return {(min(u, v), max(u, v)) for u, v in pairs if u != v}


def regular(n: int, degree: int, rng: random.Random) -> Graph:
    """A random regular graph, by NetworkX's pairing of half-edges."""
    if degree >= n or n * degree % 2:
        raise InputError(f"D must be less than N, and N × D even; {n} and {degree} are not so")
    check_size(n, n * degree // 2)
    import networkx

    # Pairing seldom succeeds in a dense graph, so there it draws the edges to leave out.
    drawn = min(degree, n - 1 - degree)
    pairs = _simple(networkx.random_regular_graph(drawn, n, seed=rng).edges)
    return _unweighted(n, pairs if drawn == degree else set(combinations(range(n), 2)) - pairs)


def erdos_renyi(n: int, chance: float, rng: random.Random) -> Graph:
    """The random graph G(n, p). It draws the gaps between edges, so a sparse one is quick."""
    if chance > 1:
        raise InputError(f"P is the probability of an edge, so it is at most 1, not {chance:g}")
    check_size(n)
    count = math.comb(n, 2)
    check_size(edges=round(chance * count))
    if chance == 1:
        return complete(n)
    pairs, k = [], -1  # k numbers the pairs (0, 1), (0, 2), (1, 2), (0, 3), ...
    while (gap := math.log1p(-rng.random()) / math.log1p(-chance)) < count - k - 1:
        k += 1 + int(gap)
        v = (1 + math.isqrt(1 + 8 * k)) // 2
        pairs.append((k - math.comb(v, 2), v))
    check_size(edges=len(pairs))
    return _unweighted(n, pairs)


def small_world(n: int, m: int, rng: random.Random) -> Graph:
    """The paper's small-world model: a ring of n nodes, and m − n chords drawn uniformly."""
    check_size(n, m)
    pairs = set(_ring_pairs(n))
    if not n <= m <= math.comb(n, 2):
        raise InputError(f"{n} nodes need between {n} and {math.comb(n, 2)} edges, not {m}")
    while len(pairs) < m:
        u, v = rng.randrange(n), rng.randrange(n)
        if u != v:
            pairs.add((min(u, v), max(u, v)))
    return _unweighted(n, pairs)


def geometric(n: int, radius: float, rng: random.Random) -> Graph:
    """A random geometric graph: points in the unit square, joined when at most `radius` apart."""
    r = min(radius, 1.0)
    chance_of_edge = math.pi * r**2 - 8 / 3 * r**3 + r**4 / 2
    check_size(n)
    check_size(edges=round(chance_of_edge * math.comb(n, 2)))
    points = [(rng.random(), rng.random()) for _ in range(n)]
    return _unweighted(n, _close_pairs(points, radius), points)


def _close_pairs(points: list[Point], radius: float) -> Iterator[Pair]:
    side = max(radius, 1e-9)
    cells: dict[Pair, list[int]] = {}
    for v, point in enumerate(points):
        x, y = int(point[0] / side), int(point[1] / side)
        for cell in product((x - 1, x, x + 1), (y - 1, y, y + 1)):
            yield from (
                (u, v) for u in cells.get(cell, ()) if math.dist(points[u], point) <= radius
            )
        cells.setdefault((x, y), []).append(v)


def _bundled(function: str, weights: str) -> Graph:
    """One of the graphs that come with NetworkX, its nodes numbered in order."""
    import networkx

    source = getattr(networkx, function)()
    ids = {key: str(i) for i, key in enumerate(source)}
    edges = tuple(Edge(ids[u], ids[v], float(w)) for u, v, w in source.edges(data="weight"))
    labels = {node: key for key, node in ids.items() if isinstance(key, str)}
    return Graph(tuple(ids.values()), edges, labels, f"{weights}, read as conductances")


class Generator(NamedTuple):
    """A family of graphs: the function that builds one, and the parameters that a user gives."""

    build: Callable[..., Graph]
    parameters: tuple[str, ...] = ()
    """The names of the positive numbers after its name."""
    example: str = ""
    seeded: bool = False


_FRACTIONAL = ("P", "RADIUS")  # the other parameters are whole numbers
GENERATORS = {
    "small-world": Generator(small_world, ("N", "EDGES"), "20,76", seeded=True),
    "barbell": Generator(barbell, ("N",), "20"),
    "ring": Generator(ring, ("N",), "12"),
    "path": Generator(path, ("N",), "12"),
    "complete": Generator(complete, ("N",), "12"),
    "star": Generator(star, ("N",), "12"),
    "grid": Generator(grid, ("ROWS", "COLUMNS"), "4,5"),
    "torus": Generator(torus, ("ROWS", "COLUMNS"), "4,5"),
    "hypercube": Generator(hypercube, ("D",), "4"),
    "exponential": Generator(exponential, ("N",), "16"),
    "regular": Generator(regular, ("N", "D"), "20,3", seeded=True),
    "random": Generator(erdos_renyi, ("N", "P"), "20,0.3", seeded=True),
    "geometric": Generator(geometric, ("N", "RADIUS"), "30,0.3", seeded=True),
    "karate": Generator(lambda: _bundled("karate_club_graph", "counts of shared activities")),
    "lesmis": Generator(lambda: _bundled("les_miserables_graph", "counts of joint appearances")),
}


def usage(name: str) -> str:
    parameters = ",".join(GENERATORS[name].parameters)
    return f"{name}:{parameters}" if parameters else name


def generator_name(spec: str) -> str:
    return spec.partition(":")[0].strip().lower()


def generate(spec: str, seed: int) -> Graph:
    """Build the graph for `spec`, whose name must be one of GENERATORS."""
    name = generator_name(spec)
    generator = GENERATORS[name]
    given = spec.partition(":")[2].replace(",", " ").split()
    wanted = generator.parameters
    if len(given) != len(wanted):
        example = f", such as {name}:{generator.example}" if wanted else " with nothing after it"
        raise InputError(f"write {usage(name)}{example}")
    arguments: list[Any] = list(map(_argument, wanted, given))
    if generator.seeded:
        arguments.append(random.Random(seed))
    return generator.build(*arguments)


def _argument(name: str, text: str) -> float:
    try:
        value = float(text) if name in _FRACTIONAL else int(text)
    except ValueError:
        value = 0
    if not 0 < value < math.inf:
        kind = "number" if name in _FRACTIONAL else "whole number"
        raise InputError(f"{name} must be a positive {kind}, not {text[:40]!r}")
    return value
