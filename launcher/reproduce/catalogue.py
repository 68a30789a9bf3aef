"""The experiments, and the files that each leaves. A module's `run(setup)` returns Findings."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from ...inputs.errors import InputError
from ..model.run_folder import FORMAT, write_atomically
from ..text.formatting import csv_bytes
from .experiment import Findings, Setup


class Entry(NamedTuple):
    """One experiment: what it shows, and its files beyond the usual three."""

    topic: str
    more_files: tuple[str, ...] = ()

    def files(self, name: str) -> list[str]:
        """The names of the experiment's files. The JSON summary is written last, since it vouches
        for the others."""
        return [f"{name}.png", f"{name}.csv", *self.more_files, f"{name}.json"]


EXPERIMENTS = {
    "convergence": Entry("D-RK, normalized D-RK and cyclic Kaczmarz on four small worlds"),
    "precision": Entry("whether finite convergence survives 100-digit arithmetic"),
    "conjecture": Entry("how often normalizing improves the rate", ("counterexample.csv",)),
    "traffic": Entry("reals sent by EXTRA and by D-RK"),
    "barbell": Entry(
        "classic and resistance gossip on a barbell", ("barbell-graph.png", "barbell-graph.csv")
    ),
    "payoff": Entry("what resistance weights gain, and what they cost", ("payoff-costs.csv",)),
    "momentum": Entry("gossip with momentum, in wake-ups and in all messages"),
    "optimization": Entry("DPGA-W and ADMM with Laplacian and with resistance weights"),
}


def check_out_folder(out: Path, names: Sequence[str], force: bool) -> None:
    """Check that the results can be written to `out`, now and not after minutes of work."""
    for path in (out / file for name in names for file in EXPERIMENTS[name].files(name)):
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder: move it, or choose another --out")
        if os.path.lexists(path) and not force:
            raise InputError(
                f"{out} already holds {path.name}: choose another --out, or add --force"
            )
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}. Choose another --out") from None


def run_experiment(name: str, setup: Setup, out: Path) -> Findings:
    """Run one experiment and save all its files, or none."""
    findings: Findings = import_module(f"{__package__}.{name}").run(setup)
    summary = {
        "format": FORMAT,
        "experiment": name,
        "seed": setup.seed,
        "quick": setup.quick,
        "summary": [dict(zip(findings.header, row, strict=True)) for row in findings.rows],
        "remarks": findings.remarks,
    }
    contents = {f"{stem}.png": image for stem, image in findings.plots.items()}
    contents |= {f"{stem}.csv": csv_bytes(rows) for stem, rows in findings.data.items()}
    contents[f"{name}.json"] = json.dumps(summary, allow_nan=False, indent=1).encode() + b"\n"
    write_atomically({out / file: contents[file] for file in EXPERIMENTS[name].files(name)})
    return findings
