"""What a user's algorithm keeps in its plan and adds to its result, and its outputs as a table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TypedDict

import numpy as np

from ....agents.jobs.algorithm.codec import unpack
from ....agents.jobs.algorithm.job import Outputs
from ....agents.protocol.answers import Answer
from ...results.fields import ResultFields


class AlgorithmDetails(TypedDict):
    algorithm: str
    """The name of its file or its function."""


class AlgorithmFields(ResultFields, AlgorithmDetails):
    error: float | None
    parameters: dict[str, object]
    outputs: dict[str, dict[str, object]]


def outputs_of(answer: Answer) -> dict[str, object]:
    """What a node gave to `settled`, as JSON. That has no infinity, which becomes None."""
    own = answer.part(Outputs)
    return {name: _decoded(output) for name, output in own.outputs.items()} if own else {}


def _decoded(output: str | bytes) -> object:
    if isinstance(output, str):
        return json.loads(output)
    array = np.asarray(unpack(output))
    return np.ma.masked_array(array, ~np.isfinite(array)).tolist()


def as_cells(outputs: Mapping[str, object], most: int | None) -> dict[str, object]:
    """The first entries of one node's outputs, or all, under names such as `x[2]`."""
    return dict(islice((cell for name, x in outputs.items() for cell in _entries(name, x)), most))


def as_table(fields: AlgorithmFields, most: int) -> tuple[list[str], dict[str, list[object]]]:
    """A header with a column for each entry of each output, and each node's row."""
    cells = {node: as_cells(own, most) for node, own in fields["outputs"].items()}
    header = list(dict.fromkeys(name for own in cells.values() for name in own))[:most]
    return header, {node: [own.get(name) for name in header] for node, own in cells.items()}


def _entries(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, list):
        for k, item in enumerate(value):
            yield from _entries(f"{name}[{k}]", item)
    else:
        yield name, value
