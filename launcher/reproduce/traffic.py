"""Section 2.1's claim: EXTRA sends far more than D-RK. Both are counted as the nodes send."""

from __future__ import annotations

import numpy as np

from ...topologies import load
from ..api import resistances
from .cluster_runs import finished
from .experiment import SMALL_WORLDS, Findings, Rows, Setup
from .plot_style import BLUE, GREEN, ORANGE, PINK, panels, png

METHODS = {"extra": PINK, "drk": BLUE, "drk-normalized": ORANGE, "cg": GREEN}


def run(setup: Setup) -> Findings:
    specs, tol = setup.pick(SMALL_WORLDS, SMALL_WORLDS[1:2]), setup.pick(1e-6, 1e-2)
    data: Rows = [("graph", "method", "tol", "wakeups", "messages", "reals")]
    reals: dict[str, list[int]] = {method: [] for method in METHODS}
    for spec in specs:
        graph = load(spec, seed=setup.seed)
        for method in METHODS:
            result = finished(resistances, graph, "sim", method=method, tol=tol, seed=setup.seed)
            sent = result.messages["method"], result.reals_sent
            data.append((spec, method, tol, result.wakeups, *sent))
            reals[method].append(result.reals_sent)
    figure, (panel,) = panels(1, 1, f"Reals sent to certify every resistance to {tol:g}")
    for k, (method, colour) in enumerate(METHODS.items()):
        places = np.arange(len(specs)) + (k - 1.5) * 0.2
        panel.bar(places, reals[method], width=0.2, color=colour, label=method, log=True)
    panel.set_xticks(range(len(specs)), [f"({spec.partition(':')[2]})" for spec in specs])
    panel.set(xlabel="small world (n, m), in the simulator", ylabel="reals sent")
    panel.set_ylim(bottom=1e2)
    rows: Rows = [
        (spec, *(sent[k] for sent in reals.values()), reals["extra"][k] / reals["drk"][k])
        for k, spec in enumerate(specs)
    ]
    return Findings(
        ("graph", *METHODS, "extra/drk"),
        rows,
        [f"Reals in the method's own messages, until the error bound is {tol:g}."],
        {"traffic": png(figure, legend_columns=4)},
        {"traffic": data},
    )
