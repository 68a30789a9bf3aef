"""The paper's Figures 2 and 3: gossip on a barbell, serially and on a cluster."""

from __future__ import annotations

from statistics import median

import numpy as np
from matplotlib.axes import Axes

from ...agents.protocol.wire import Vector
from ...topologies import Graph, load
from ..api import gossip
from ..results.result import Result
from .cluster_runs import finished, recorded
from .experiment import Findings, Rows, Setup
from .plot_style import BLUE, ORANGE, panels, png
from .serial_gossip import (
    TOL,
    average_pairs,
    pair_chances,
    random_pairs,
    start,
    states,
    wakeups_to_agree,
)

COLOURS = {"classic": BLUE, "resistance": ORANGE}
POINTS = 600


def run(setup: Setup) -> Findings:
    lobe, seeds = setup.pick(20, 6), setup.seeds(setup.pick(20, 5))
    graph = load(f"barbell:{lobe}")
    counts = {mixing: wakeups_to_agree(graph, mixing, seeds) for mixing in COLOURS}
    every = round(median(counts["classic"]) / POINTS) + 1
    figure, axes = panels(1, 2, f"Gossip on the barbell $K_{{{lobe}}}$–$K_{{{lobe}}}$")
    rows: Rows = []
    data: Rows = [("mixing", "source", "k", "relative_error", "left_mean", "right_mean")]
    for mixing, colour in COLOURS.items():
        pairs = random_pairs(pair_chances(graph, mixing), seeds[0])
        ys = states(start(graph, seeds[0]), pairs, every, POINTS)
        curve = _draw(axes, ys, every, f"{mixing}, one serial path", colour, 2)
        data += [(mixing, "serial", *point) for point in curve]
        simulated = [
            finished(gossip, graph, "sim", mixing=mixing, seed=seed).wakeups
            for seed in seeds[: setup.pick(3, 1)]
        ]
        rows += [_row(mixing, "serial", counts[mixing]), _row(mixing, "simulator", simulated)]
    ys, real, replay_gap = _cluster_path(graph, every, seeds[0])
    label = f"resistance on {2 * lobe} real processes (one trace, replayed)"
    data += [("resistance", "processes", *p) for p in _draw(axes, ys, every, label, "black", 0.9)]
    rows.append(_row("resistance", "processes", [real.wakeups]))
    axes[0].set(
        title="Relative error",
        xlabel="wake-ups k",
        ylabel=r"$\log(1 + \|y^k - \bar y 1\|_2 \,/\, |\bar y|)$",
        yscale="log",
        xlim=(0, every * POINTS),
        ylim=(1e-8, 3),
    )
    axes[1].set(
        title="Lobe averages (the left lobe starts at 100)",
        xlabel="wake-ups k",
        ylabel="average of the lobe",
        xlim=(0, every * POINTS / 3),
    )
    for panel in axes:
        panel.locator_params(axis="x", nbins=5)
    gain = median(counts["classic"]) / median(counts["resistance"])
    remarks = [
        f"Wake-ups until the spread is {TOL:g} of what it was. The serial medians differ "
        f"{gain:.2f} times.",
        f"The {2 * lobe} processes computed R by {real.method}, gossiped, and ended within "
        f"{replay_gap:.1e} of the replay of their trace.",
    ]
    drawing, drawn = _drawing()
    return Findings(
        ("mixing", "source", "seeds", "median", "least", "most"),
        rows,
        remarks,
        {"barbell": png(figure), "barbell-graph": drawing},
        {"barbell": data, "barbell-graph": drawn},
    )


def _row(mixing: str, source: str, counts: list[int]) -> tuple[object, ...]:
    return mixing, source, len(counts), round(median(counts)), min(counts), max(counts)


def _cluster_path(graph: Graph, every: int, seed: int) -> tuple[Vector, Result, float]:
    """Gossip on real processes. Returns their values as a replay of their trace gives them, their
    result, and how far they ended from that replay."""
    cluster = recorded(gossip, graph, "process", mixing="resistance", seed=seed)
    pairs = iter([(int(row["node"]), int(row["peer"])) for row in cluster.wakeups])
    y = start(graph, seed)
    ys = states(y, pairs, every, len(cluster.wakeups) // every)
    average_pairs(y, pairs)
    found = [cluster.result.values[node][0] for node in graph.nodes]
    return ys, cluster.result, float(np.abs(np.subtract(found, y)).max())


def _draw(axes: list[Axes], ys: Vector, every: int, label: str, colour: str, width: float) -> Rows:
    ks, mean = every * np.arange(len(ys)), ys[0].mean()
    errors = np.linalg.norm(ys - mean, axis=1) / abs(mean)
    right, left = (half.mean(axis=1) for half in np.hsplit(ys, 2))
    axes[0].plot(ks, np.log1p(errors), color=colour, linewidth=width, label=label)
    axes[1].plot(ks, left, ks, right, color=colour, linewidth=width)
    return list(zip(ks.tolist(), errors.tolist(), left.tolist(), right.tolist(), strict=True))


def _drawing(lobe: int = 6) -> tuple[bytes, Rows]:
    """A picture of the barbell, with 12 nodes as in the paper, and its data. The more often an edge
    is used, the wider it is."""
    graph = load(f"barbell:{lobe}")
    chances = 2 * pair_chances(graph, "resistance")
    angles = 2 * np.pi * np.arange(lobe) / lobe
    right = 1.9 - np.exp(1j * np.roll(angles, -1))  # the bridge's end faces the other lobe
    places = np.concatenate((right, -right[::-1].conj()))
    title = (
        f"The barbell $K_{lobe}$–$K_{lobe}$; width shows how often resistance gossip uses an edge"
    )
    figure, (panel,) = panels(1, 1, title, height=2)
    rows: Rows = [("u", "v", "chance")]
    for u, v in ((int(edge.u), int(edge.v)) for edge in graph.edges):
        ends, colour = places[[u, v]], ORANGE if u < lobe <= v else BLUE
        panel.plot(ends.real, ends.imag, color=colour, linewidth=50 * chances[u, v], zorder=1)
        rows.append((u, v, float(chances[u, v])))
    panel.scatter(places.real, places.imag, s=380, color="white", edgecolors="black", zorder=2)
    for node, place in zip(graph.nodes, places, strict=True):
        panel.text(place.real, place.imag, node, ha="center", va="center")
    panel.set(aspect="equal", xlim=(-3.2, 3.2), ylim=(-1.15, 1.15))
    panel.set_axis_off()
    return png(figure), rows
