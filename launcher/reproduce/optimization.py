"""The paper's closing proposal: resistances as the communication matrix of DPGA-W and ADMM."""

from __future__ import annotations

import numpy as np

from ...agents.protocol.wire import Vector
from ...topologies import Graph, load
from ..api import optimize
from .cluster_runs import recorded
from .experiment import Findings, Rows, Setup
from .plot_style import BLUE, ORANGE, panels, png

METHODS = {"dpga-w": "DPGA-W", "admm": "ADMM"}
COLOURS = {"laplacian": BLUE, "resistance": ORANGE}
FEATURES, ROWS_A_NODE = 3, 10


def lobed_data(graph: Graph, seed: int) -> dict[str, list[str] | Vector]:
    """Rows from one linear model in each lobe, so that neither can find the answer alone."""
    random, nodes = np.random.default_rng(seed), np.repeat(graph.nodes, ROWS_A_NODE)
    models = np.repeat(random.normal(size=(2, FEATURES)), len(nodes) // 2, axis=0)
    rows = random.normal(size=models.shape)
    targets = (rows * models).sum(axis=1) + random.normal(scale=0.1, size=len(nodes))
    features = {f"x{k + 1}": column for k, column in enumerate(rows.T)}
    return {"node": nodes.tolist(), **features, "y": targets}


def run(setup: Setup) -> Findings:
    spec, tol = setup.pick("barbell:10", "barbell:4"), setup.pick(1e-4, 1e-3)
    graph = load(spec)
    problem = {"data": lobed_data(graph, setup.seed), "target": "y", "tol": tol, "seed": setup.seed}
    title = f"Least squares on {spec}, with different data in each lobe (simulator)"
    figure, axes = panels(1, len(METHODS), title)
    rows: Rows = []
    data: Rows = [("method", "mixing", "round", "residual")]
    for (method, name), panel in zip(METHODS.items(), axes, strict=True):
        for mixing, colour in COLOURS.items():
            fit = recorded(optimize, graph, "sim", method=method, mixing=mixing, **problem)
            curve = [(int(at.tick), at.bound) for at in fit.checkpoints]
            panel.semilogy(*zip(*curve, strict=True), color=colour, label=f"{mixing} weights")
            data += [(method, mixing, *point) for point in curve]
            rows.append((method, mixing, fit.result.penalty, fit.result.rounds))
        panel.set(title=name, xlabel="rounds", ylabel="residual at the checkpoints")
    return Findings(
        ("method", "mixing", "penalty", "rounds"),
        rows,
        [f"Rounds on {spec} until the residual is {tol:g}, at the penalty that the nodes chose."],
        {"optimization": png(figure)},
        {"optimization": data},
    )
