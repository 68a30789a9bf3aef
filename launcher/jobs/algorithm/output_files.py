"""An algorithm's outputs as files: outputs.csv, and outputs.npz for arrays too wide for it."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ....inputs.errors import InputError
from ...results.result import LargeArrays
from ...text.formatting import csv_bytes, distinct, listed, printable
from ..base import Answers
from .fields import ARCHIVE, MOST_LISTED, as_table, is_large, raw_outputs

TABLE = "outputs.csv"
MOST_COLUMNS = 10_000
"""Of the table. A spreadsheet holds 16,384."""

_Outputs = dict[str, dict[str, object]]
"""By node and name. Unlike the result's JSON, they keep their infinities."""


def files(answers: Answers) -> dict[str, bytes]:
    outputs, made = _decoded(answers), {}
    wide = _too_wide(outputs)
    narrow = {
        node: {name: _plain(x) for name, x in own.items() if name not in wide}
        for node, own in outputs.items()
    }
    header, rows = as_table(narrow, None)
    if header:
        made[TABLE] = csv_bytes([["node", *header], *([node, *row] for node, row in rows.items())])
    if wide:
        keys = _keys(outputs)
        arrays: dict[str, Any] = {
            keys[node, name]: np.asarray(own[name])
            for name in wide
            for node, own in outputs.items()
            if own.get(name) is not None
        }
        np.savez(archive := io.BytesIO(), **arrays)
        made[ARCHIVE] = archive.getvalue()
    return made


def notices(answers: Answers) -> Iterator[str]:
    if wide := _too_wide(outputs := _decoded(answers)):
        text = (
            f"Too wide for {TABLE}: {listed(wide)}. A run folder has such arrays in {ARCHIVE}, "
            "under NAME/NODE, for numpy.load."
        )
        if any(is_large(x) for own in outputs.values() for x in own.values()):
            text += f" Its result.json has only the shape of one with over {MOST_LISTED:,} numbers."
        yield text


def large_arrays(
    outputs: Mapping[str, Mapping[str, object]], source: Answers | Path
) -> LargeArrays:
    """The arrays that these outputs of a result only describe; and from the answers, also those
    that hold an infinity."""
    if not isinstance(source, Path):
        return {
            ("outputs", node, name): np.asarray(x)
            for node in outputs
            for name, x in raw_outputs(source[node]).items()
            if is_large(x) or (isinstance(x, np.ndarray | np.generic) and np.isinf(x).any())
        }
    keys = {
        (v, name): key
        for (v, name), key in _keys(outputs).items()
        if type(outputs[v][name]) is dict
    }
    if not keys:
        return {}
    try:
        with np.load(source / ARCHIVE, allow_pickle=False) as archive:
            return {("outputs", v, name): archive[key] for (v, name), key in keys.items()}
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile, MemoryError) as error:
        raise InputError(f"{source / ARCHIVE} is missing or damaged ({error}): run again") from None


def _keys(outputs: Mapping[str, Mapping[str, object]]) -> dict[tuple[str, str], str]:
    """By node and name, an output's key in the archive. Either may hold a slash, so two could be
    spelled alike."""
    places = [(node, name) for node, own in outputs.items() for name in own]
    keys = distinct(printable(f"{name}/{node}") for node, name in places)
    return dict(zip(places, keys, strict=True))


def _decoded(answers: Answers) -> _Outputs:
    return {node: raw_outputs(answer) for node, answer in answers.items()}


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
