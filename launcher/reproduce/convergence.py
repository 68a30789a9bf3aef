"""The paper's Figure 1, with the predicted rates and one path of a real cluster."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ...agents.protocol.wire import Vector
from ...topologies import Graph, load
from ..api import resistances
from .cluster_runs import recorded
from .experiment import SMALL_WORLDS, Findings, Rows, Setup
from .plot_style import BLUE, GREEN, ORANGE, panels, png
from .serial_kaczmarz import Indices, gaps, laplacian, sample_paths, wake_order

TARGET = 1e-6
POINTS = 200
STYLES = {
    "drk": ("D-RK", BLUE),
    "drk-normalized": ("normalized D-RK", ORANGE),
    "cyclic": ("cyclic", GREEN),
}
RATES = {"drk": r"$\rho^{k/2}$", "drk-normalized": r"$\rho_S^{k/2}$"}


def run(setup: Setup) -> Findings:
    paths = setup.pick(100, 10)
    figure, axes = panels(2, 2, "Convergence to $L^+$ on small worlds", height=3.4)
    rows: Rows = []
    data: Rows = [("graph", "method", "source", "k", "mean_log_log", "rms_error", "predicted")]
    replay_gaps = []
    for spec, panel in zip(SMALL_WORLDS, axes, strict=True):
        graph = load(spec, seed=setup.seed)
        lap = laplacian(graph)
        gap = gaps(lap)
        # The bound on the slower method reaches 1e-6.5 in 30 time constants.
        every = round(30 / min(gap.values()) / POINTS) + 1
        ks = every * np.arange(POINTS + 1)
        for method, (name, colour) in STYLES.items():
            order = wake_order(lap, method, paths, every * POINTS, setup.seed)
            errors, _ = sample_paths(lap, order, every)
            log_log, rms = _mean_log_log(errors), np.sqrt((errors**2).mean(axis=0))
            label = f"{name}, mean of {paths} serial paths" if method in gap else f"{name}, serial"
            panel.semilogy(ks, np.exp(log_log), color=colour, linewidth=2, label=label)
            bound: list[float | None] = [None] * len(ks)
            bound_k = None
            if method in gap:
                predicted = (1 - gap[method]) ** (ks / 2)
                panel.semilogy(ks, predicted, "--", color=colour, label=f"bound {RATES[method]}")
                bound, bound_k = (
                    predicted.tolist(),
                    round(2 * np.log(TARGET) / np.log1p(-gap[method])),
                )
            curve = zip(ks.tolist(), log_log.tolist(), rms.tolist(), bound, strict=True)
            data += [(spec, method, "serial", *point) for point in curve]
            rate = 1 / gap[method] if method in gap else None
            rows.append((spec, method, rate, _crossing(ks, log_log), bound_k))
        cluster_data, replay_gap = _cluster_path(panel, graph, every, setup)
        data += [(spec, "drk", "processes", *point) for point in cluster_data]
        replay_gaps.append(replay_gap)
        panel.set(
            title=f"n = {len(lap)}, m = {len(graph.edges)}",
            xlabel="wake-ups k",
            ylabel=r"$\log(1 + \|X^k - L^+\|_F \,/\, \|L^+\|_F)$",
            xlim=(0, ks[-1]),
            ylim=(1e-14, 2),
        )
    remarks = [
        f"Wake-ups until the mean of log log(1 + error) over {paths} paths is that of {TARGET:g}.",
        f"The clusters' answers are within {max(replay_gaps):.1e} of the replays of their traces.",
    ]
    header = ("graph", "method", "1/(1-rate)", "wake-ups", "bound")
    return Findings(header, rows, remarks, {"convergence": png(figure)}, {"convergence": data})


def _mean_log_log(errors: Vector) -> Vector:
    """The paper's measure: the mean of log log(1 + error) over the paths. Its exponential is
    plotted, so that the axis reads as an error."""
    return np.asarray(np.log(np.log1p(np.maximum(errors, np.finfo(float).tiny))).mean(axis=0))


def _crossing(ks: Indices, log_log: Vector) -> int:
    """The number of wake-ups at which the measure first reaches TARGET."""
    return round(float(np.interp(-np.log(TARGET), np.maximum.accumulate(-log_log), ks)))


def _cluster_path(panel: Axes, graph: Graph, every: int, setup: Setup) -> tuple[Rows, float]:
    """Run D-RK on real processes, and plot its error. No node knows that, so it is found by
    replaying the order in which they woke."""
    tol = setup.pick(1e-8, 1e-2)
    cluster = recorded(resistances, graph, "process", method="drk", tol=tol, seed=setup.seed)
    order = np.array([[int(row["node"]) for row in cluster.wakeups]])
    errors, last = sample_paths(laplacian(graph), order, every)
    ks, log_log = every * np.arange(errors.shape[1]), _mean_log_log(errors)
    label = "D-RK on real processes (one trace, replayed)"
    panel.semilogy(ks, np.exp(log_log), color="black", linewidth=0.9, label=label)
    points = zip(ks.tolist(), log_log.tolist(), errors[0].tolist(), strict=True)
    return [(*point, None) for point in points], float(np.abs(last[0] - cluster.result.pinv).max())
