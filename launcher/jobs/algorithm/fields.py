"""What a user's algorithm keeps in its plan and adds to its result, and its outputs as a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, TypedDict, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ....agents.jobs.algorithm.codec import unpack
from ....agents.jobs.algorithm.job import Outputs
from ....agents.protocol.answers import Answer
from ...results.fields import ResultFields
from ...results.result import as_lists
from ...text.formatting import distinct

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
    output_epochs: dict[str, dict[str, int]] | None
    """None in a result of release 0.3 or earlier."""


def raw_outputs(answer: Answer) -> dict[str, object]:
    """What a node gave to `settled`, with its numbers as arrays."""
    own = answer.part(Outputs)
    return {
        name: unpack(answer.attachments.get(name, x))
        for name, x in (own.outputs.items() if own else ())
    }


def outputs_of(answer: Answer) -> dict[str, object]:
    """The same as JSON. That has no infinity, which becomes None; a large array is described."""
    return {name: _as_json(output) for name, output in raw_outputs(answer).items()}


def output_epochs(answer: Answer) -> dict[str, int]:
    own = answer.part(Outputs)
    return dict(own.output_epochs) if own else {}


def is_large(output: object) -> TypeGuard[NDArray[Any]]:
    return isinstance(output, np.ndarray) and output.size > MOST_LISTED


def _as_json(output: object) -> object:
    if is_large(output):
        return {"file": ARCHIVE, "shape": list(output.shape)}
    if not isinstance(output, np.ndarray | np.generic):
        return output
    return as_lists(output)


def as_table(
    outputs: Mapping[str, Mapping[str, object]], most: int | None
) -> tuple[list[str], dict[str, list[object]]]:
    """A header with a column for each entry of each output, such as `x[2]`, and each node's row.
    No two columns share a name, and none is called `node`. `most` limits their number."""
    cells = {
        node: dict(
            islice((cell for name, x in own.items() for cell in _entries(name, "", x)), most)
        )
        for node, own in outputs.items()
    }
    columns = list(dict.fromkeys(column for own in cells.values() for column in own))[:most]
    _, *header = distinct(["node", *(name + place for name, place in columns)])
    return header, {node: [own.get(column) for column in columns] for node, own in cells.items()}


def _entries(name: str, place: str, value: object) -> Iterator[tuple[tuple[str, str], object]]:
    if isinstance(value, list):
        for k, item in enumerate(value):
            yield from _entries(name, f"{place}[{k}]", item)
    elif isinstance(value, dict):
        yield (name, place), f"an array of the shape {value.get('shape')}"
    else:
        yield (name, place), value
