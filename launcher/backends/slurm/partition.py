"""Sharing a graph's nodes among machines, so that neighbours tend to share one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from itertools import accumulate, count

from ....topologies import Graph


def partition(graph: Graph, shares: Sequence[int]) -> list[list[str]]:
    """A list of nodes for each machine, with sizes in proportion to `shares`. Some may be empty.

    This is greedy graph growing (Karypis and Kumar). A part starts at the rim of what is left, and
    takes in whichever node next to it lowers the number of edges that leave it the most.
    """
    left = dict.fromkeys(graph.nodes)
    n, total = len(left), sum(shares)
    ends = [-(-n * share // total) for share in accumulate(shares)]
    return [_grow(graph, left, end - (n - len(left))) for end in ends]


def _grow(graph: Graph, left: dict[str, None], size: int) -> list[str]:
    """Take this many nodes out of `left`."""
    part: list[str] = []
    inside: Counter[str] = Counter()
    degree = {v: sum(other in left for other in graph.neighbours[v]) for v in left}
    rims = [(degree[v], place, v) for place, v in enumerate(left)]
    heapify(rims)
    border: list[tuple[int, int, str]] = []
    order = count()  # ties go to the earliest, which keeps the part round
    while len(part) < size:
        if (node := heappop(border or rims)[2]) in left:
            del left[node]
            part.append(node)
            for other in graph.neighbours[node]:
                if other in left:
                    inside[other] += 1
                    heappush(border, (degree[other] - 2 * inside[other], next(order), other))
    return part
