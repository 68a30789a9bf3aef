"""Rounds of `ohmesh optimize` on barbell:10 under both weightings, each at its best penalty.

    python benchmarks/optimize_rounds.py [--method admm]

These are counts on the simulator, so they do not depend on the machine. The exit status is 1
if resistance weights gain less than 2 times, or a default penalty costs more than 2 times.
"""

from __future__ import annotations

import argparse
import sys
from random import Random

from ohmesh.launcher import Result, optimize

LOBE, ROWS, FEATURES = 10, 10, 5
FACTOR = 2**0.5


def two_lobes() -> dict[str, list[float]]:
    """Gaussian features, and targets that follow one linear model in each lobe."""
    random = Random(0)
    models = [[random.gauss(0, 1) for _ in range(FEATURES)] for _ in range(2)]
    rows = []
    for node in range(2 * LOBE):
        for _ in range(ROWS):
            row = [random.gauss(0, 1) for _ in range(FEATURES)]
            score = sum(a * x for a, x in zip(row, models[node // LOBE], strict=True))
            rows.append([node, random.gauss(score, 0.1), *row])
    names = ["node", "y", *(f"x{k}" for k in range(FEATURES))]
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def fit(method: str, mixing: str, penalty: float | None) -> Result:
    result = optimize(
        f"barbell:{LOBE}",
        two_lobes(),
        "y",
        method=method,
        mixing=mixing,
        penalty=penalty,
        backend="sim",
        rate="max",
    )
    if result.status != "converged":
        sys.exit(f"{mixing}, penalty {penalty}: {result.status}")
    print(f"  {mixing}, penalty {result.penalty:.3g}: {result.rounds:,} rounds", flush=True)
    return result


def default_and_best(method: str, mixing: str) -> tuple[int, int]:
    """Walk from the default penalty, in whichever direction helps, until the rounds rise."""
    default = best = fit(method, mixing, None)
    for factor in (FACTOR, 1 / FACTOR):
        while (tried := fit(method, mixing, best.penalty * factor)).rounds < best.rounds:
            best = tried
        if best is not default:
            break
    return default.rounds, best.rounds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=("dpga-w", "admm"), default="dpga-w")
    method = parser.parse_args().method
    rounds = {mixing: default_and_best(method, mixing) for mixing in ("resistance", "laplacian")}
    for mixing, (default, best) in rounds.items():
        print(f"{mixing}: best {best:,}, default {default:,} ({default / best:.2f} times)")
    gain = rounds["laplacian"][1] / rounds["resistance"][1]
    print(f"resistance weights take {gain:.2f} times fewer rounds")
    return int(gain < 2 or any(default > 2 * best for default, best in rounds.values()))


if __name__ == "__main__":
    sys.exit(main())
