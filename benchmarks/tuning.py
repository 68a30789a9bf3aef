"""How the constants of `accelerated` affect its messages, over a broad set of graphs.

Each line changes one constant, and gives messages relative to the product's own constants.
`karate` and `barbell:20`, which have targets of their own, are left out on purpose.
"""

from __future__ import annotations

from random import Random
from unittest.mock import patch

import networkx as nx
import numpy as np
from ohmesh.agents.jobs.resistances.methods import accelerated
from ohmesh.launcher import resistances

CHANGES = {"SAFETY": (0.6, 1.0), "GAP": (2.0, 4.5), "LEAST_GAP": (4.0, 9.0)}


def _weighted(graph: nx.Graph, decades: float) -> nx.Graph:
    random = Random(0)
    for _, _, edge in graph.edges(data=True):
        edge["weight"] = 10 ** random.uniform(0, decades)
    return graph


GRAPHS = [
    *("small-world:10,18", "small-world:30,60", "ring:20", "path:15", "star:20", "complete:10"),
    *("grid:5,6", "geometric:25,0.35", "barbell:6"),
    nx.lollipop_graph(7, 6),
    nx.balanced_tree(2, 4),
    nx.barabasi_albert_graph(30, 2, seed=0),
    nx.connected_caveman_graph(4, 5),
    _weighted(nx.grid_2d_graph(4, 4), 3),
    _weighted(nx.connected_watts_strogatz_graph(20, 4, 0.2, seed=0), 2),
]


def counts() -> np.ndarray:
    runs = [resistances(g, backend="sim", rate="max", seed=s) for g in GRAPHS for s in (0, 1)]
    return np.array([run.messages["method"] + run.messages["overhead"] for run in runs])


if __name__ == "__main__":
    base = counts()
    for name, values in CHANGES.items():
        for value in values:
            with patch.object(accelerated, name, value):
                ratios = counts() / base
            print(
                f"{name} {value} in place of {getattr(accelerated, name)}: geometric mean "
                f"{np.exp(np.log(ratios).mean()):.3f}, worst {ratios.max():.2f}",
                flush=True,
            )
