"""An algorithm's outputs as files: outputs.csv, and outputs.npz for arrays too wide for it."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....agents.jobs.algorithm.codec import unpack
from ....agents.jobs.algorithm.job import Outputs
from ...text.formatting import csv_bytes, listed, printable
from ..base import Answers
from .fields import as_cells

TABLE, ARCHIVE = "outputs.csv", "outputs.npz"
MOST_COLUMNS = 10_000
"""Of the table. A spreadsheet holds 16,384."""

_Outputs = dict[str, dict[str, object]]
"""By node and name. Unlike the result's JSON, they keep their infinities."""


def files(answers: Answers) -> dict[str, bytes]:
    outputs, made = _decoded(answers), {}
    wide = _too_wide(outputs)
    cells = {
        node: as_cells({name: _plain(x) for name, x in own.items() if name not in wide}, None)
        for node, own in outputs.items()
    }
    if header := list(dict.fromkeys(name for own in cells.values() for name in own)):
        rows = ([node, *map(own.get, header)] for node, own in cells.items())
        made[TABLE] = csv_bytes([["node", *header], *rows])
    if wide:
        arrays: dict[str, Any] = {
            printable(f"{name}/{node}"): np.asarray(own[name])
            for name in wide
            for node, own in outputs.items()
            if own.get(name) is not None
        }
        np.savez(archive := io.BytesIO(), **arrays)
        made[ARCHIVE] = archive.getvalue()
    return made


def notices(answers: Answers) -> Iterator[str]:
    if wide := _too_wide(_decoded(answers)):
        yield (
            f"Too wide for {TABLE}: {listed(wide)}. A run folder has such arrays in {ARCHIVE}, "
            "under NAME/NODE, for numpy.load."
        )


def _decoded(answers: Answers) -> _Outputs:
    parts = {node: answer.part(Outputs) for node, answer in answers.items()}
    return {
        node: {
            name: json.loads(x) if isinstance(x, str) else unpack(x)
            for name, x in (own.outputs.items() if own else ())
        }
        for node, own in parts.items()
    }


def _too_wide(outputs: _Outputs) -> list[str]:
    """The names of the arrays, widest first, that must leave the table for the rest to fit."""
    shapes: dict[str, set[tuple[int, ...]]] = {}
    for own in outputs.values():
        for name, x in own.items():
            shapes.setdefault(name, set()).add(x.shape if isinstance(x, np.ndarray) else ())
    widths = {name: _width(own) for name, own in shapes.items()}
    total, wide = sum(widths.values()), []
    for name in sorted(widths, key=lambda name: -widths[name]):
        if total > MOST_COLUMNS and widths[name] > 1:
            wide.append(name)
            total -= widths[name]
    return wide


def _width(shapes: set[tuple[int, ...]]) -> int:
    """At most how many columns an output takes, if the nodes give it these shapes."""
    by_axes = ([s for s in shapes if len(s) == axes] for axes in set(map(len, shapes)))
    return sum(int(np.max(alike, axis=0).prod()) for alike in by_axes)


def _plain(output: object) -> object:
    return output.tolist() if isinstance(output, np.ndarray | np.generic) else output
