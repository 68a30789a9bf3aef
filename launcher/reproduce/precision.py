"""The paper's "finite convergence": the same sample paths in float64 and with 100 digits."""

from __future__ import annotations

from decimal import Decimal, localcontext

import numpy as np

from ...agents.protocol.wire import Vector
from ...topologies import load
from .experiment import SMALL_WORLDS, Findings, Rows, Setup
from .plot_style import BLUE, ORANGE, panels, png
from .serial_kaczmarz import Indices, gaps, laplacian, pseudoinverse, sample_paths, wake_order

DIGITS = 100
POINTS = 100


def precise_path(lap: Vector, order: Indices, every: int) -> tuple[list[float], Vector]:
    """One path, as `sample_paths` gives it, but iterating with DIGITS digits."""
    n, pinv = len(lap), pseudoinverse(lap)
    errors = [1.0]
    with localcontext(prec=DIGITS):
        a = np.array([[Decimal(entry) for entry in row] for row in lap.tolist()])
        b = np.eye(n, dtype=object) - 1 / Decimal(n)
        s, near = (a * a).sum(axis=1), [np.flatnonzero(row) for row in lap]
        x = np.zeros((n, n), dtype=object)
        for k, i in enumerate(order.tolist(), 1):
            row = a[i, near[i]]
            x[near[i]] -= np.multiply.outer(row, (row @ x[near[i]] - b[i]) / s[i])
            if k % every == 0:
                # X − L⁺ = L⁺(LX − B), and only the residual needs the many digits.
                residual = (a @ x - b).astype(float)
                errors.append(float(np.linalg.norm(pinv @ residual) / np.linalg.norm(pinv)))
    return errors, x.astype(float)


def run(setup: Setup) -> Findings:
    paths = setup.pick(5, 1)
    specs = setup.pick(SMALL_WORLDS, SMALL_WORLDS[:2])
    title = f"D-RK in float64 and with {DIGITS} digits"
    figure, axes = panels(len(specs) // 2, 2, title, height=3.4)
    rows: Rows = []
    data: Rows = [("graph", "path", "k", "error_float64", f"error_{DIGITS}_digits")]
    for spec, panel in zip(specs, axes, strict=True):
        lap = laplacian(load(spec, seed=setup.seed))
        # Float64 runs out after about 40 time constants.
        every = round(80 / gaps(lap)["drk"] / POINTS) + 1
        ks = [every * point for point in range(POINTS + 1)]
        order = wake_order(lap, "drk", paths, ks[-1], setup.seed)
        errors, answers = zip(*(precise_path(lap, path, every) for path in order), strict=True)
        precise = np.array(errors)
        # Against a correctly rounded L⁺, so that the floor is the iteration's and not LAPACK's.
        plain, _ = sample_paths(lap, order, every, pinv=answers[0])
        for path in range(paths):
            panel.semilogy(ks, precise[path], color=BLUE, linewidth=1, label=f"{DIGITS} digits")
            panel.semilogy(ks, plain[path], "--", color=ORANGE, label="float64, the same wake-ups")
            points = zip(ks, plain[path].tolist(), precise[path].tolist(), strict=True)
            data += [(spec, path, *point) for point in points]
        panel.set(
            title=spec, xlabel="wake-ups k", ylabel="relative error of $X^k$", xlim=(0, ks[-1])
        )
        vanished = int((1 + plain == 1).any(axis=1).sum())
        rows.append((spec, ks[-1], paths, float(plain.min()), float(precise.min()), vanished))
    header = ("graph", "wake-ups", "paths", "float64", f"{DIGITS} digits", "vanished")
    remarks = [
        f"The least error on any path. Finite convergence would show as about 1e-{DIGITS}.",
        "vanished: paths on which float64 rounds log(1 + error) to zero.",
    ]
    return Findings(header, rows, remarks, {"precision": png(figure)}, {"precision": data})
