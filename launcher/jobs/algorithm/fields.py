"""What a user's algorithm keeps in its plan and adds to its result, and its outputs as a table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, TypedDict, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ....agents.jobs.algorithm.codec import unpack
from ....agents.jobs.algorithm.job import Outputs
from ....agents.protocol.answers import Answer
from ...results.fields import ResultFields

ARCHIVE = "outputs.npz"
MOST_LISTED = 1 << 20
"""An output of more numbers stays an array. As a list it would take 4 times the memory."""


class AlgorithmDetails(TypedDict):
    algorithm: str
    """The name of its file or its function."""


class AlgorithmFields(ResultFields, AlgorithmDetails):
    error: float | None
    parameters: dict[str, object]
    outputs: dict[str, dict[str, object]]


def raw_outputs(answer: Answer) -> dict[str, object]:
    """What a node gave to `settled`, with its numbers as arrays."""
    own = answer.part(Outputs)
    return {
        name: json.loads(x) if isinstance(x, str) else unpack(answer.attachments.get(name, x))
        for name, x in (own.outputs.items() if own else ())
    }


def outputs_of(answer: Answer) -> dict[str, object]:
    """The same as JSON. That has no infinity, which becomes None; a large array is described."""
    return {name: _as_json(output) for name, output in raw_outputs(answer).items()}


def is_large(output: object) -> TypeGuard[NDArray[Any]]:
    return isinstance(output, np.ndarray) and output.size > MOST_LISTED


def _as_json(output: object) -> object:
    if is_large(output):
        return {"file": ARCHIVE, "shape": list(output.shape)}
    if not isinstance(output, np.ndarray | np.generic):
        return output
    return np.ma.masked_array(output, ~np.isfinite(output)).tolist()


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
    elif isinstance(value, dict):
        yield name, f"an array of the shape {value.get('shape')}"
    else:
        yield name, value
