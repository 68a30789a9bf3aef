"""The paper's inequality (3), which says that 1 − ρ_S ≥ 1 − ρ, on random small worlds."""

from __future__ import annotations

import numpy as np

from ...topologies import load
from .experiment import SMALL_WORLDS, Findings, Rows, Setup
from .plot_style import COLOURS, panels, png
from .serial_kaczmarz import gaps, laplacian

SPARSER = ("small-world:10,12", "small-world:20,24")
TIE = 1e-9
"""A ratio this close to 1 counts as 1. On a regular graph the two sides are equal, and rounding
must not make that a failure."""


def run(setup: Setup) -> Findings:
    seeds = setup.seeds(setup.pick(5000, 100))
    figure, (panel,) = panels(1, 1, "The conjecture holds where the ratio is at least 1")
    rows: Rows = []
    data: Rows = [("graph", "seed", "left_side", "right_side")]
    failures = []
    for spec, colour in zip(SMALL_WORLDS + SPARSER, COLOURS, strict=True):
        sides = [gaps(laplacian(load(spec, seed=seed))) for seed in seeds]
        pairs = [(side["drk-normalized"], side["drk"]) for side in sides]
        data += [(spec, seed, *pair) for seed, pair in zip(seeds, pairs, strict=True)]
        ratios = np.array([left / right for left, right in pairs])
        held, least = int((ratios >= 1 - TIE).sum()), float(ratios.min())
        rows.append((spec, len(seeds), held, least, float(np.median(ratios))))
        if held < len(seeds):
            failures.append((spec in SPARSER, least, spec, seeds[int(ratios.argmin())]))
        label = f"({spec.partition(':')[2]}){'' if spec in SMALL_WORLDS else ', sparser'}"
        shares = np.arange(1, len(seeds) + 1) / len(seeds)
        style = "-" if spec in SMALL_WORLDS else ":"
        panel.step(np.sort(ratios), shares, style, where="post", color=colour, label=label)
    panel.axvline(1, color="black", linewidth=1)
    panel.set(
        xlabel=r"$(1 - \rho_S) \,/\, (1 - \rho)$ on small worlds of size (n, m)",
        ylabel="share of graphs at or below",
        yscale="log",
        xlim=(0.8, 2.2),
    )
    edges: Rows = [("u", "v")]
    if failures:
        _, least, spec, seed = min(failures)  # at one of the paper's sizes, if there is one
        edges += [edge[:2] for edge in load(spec, seed=seed).edges]
        remark = f"counterexample.csv is {spec} with --seed {seed}: its ratio is {least:.4f}."
    else:
        remark = "No graph failed, so counterexample.csv has no edges."
    return Findings(
        ("graph", "drawn", "held", "least ratio", "median ratio"),
        rows,
        ["The ratio is the inequality's left side over its right.", remark],
        {"conjecture": png(figure)},
        {"conjecture": data, "counterexample": edges},
    )
