"""A result as JSON that leaves nothing to a file, for a run that has no folder."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .record_table import batches
from .result import Result


def as_lists(numbers: NDArray[Any] | np.generic) -> object:
    """JSON has no infinity, which becomes None."""
    return np.ma.masked_array(numbers, ~np.isfinite(numbers)).tolist()


def whole_json(result: Result, fields: Mapping[str, Any]) -> Iterator[str]:
    """These fields of the result, with its large arrays and all its records, piece by piece."""
    whole = {name: value for name, value in fields.items() if name != "records"}
    for (field, node, name), array in result._arrays.items():
        whole[field] = {**whole[field], node: {**whole[field][node], name: as_lists(array)}}
    yield json.dumps(whole, allow_nan=False).removesuffix("}") + ', "records": ['
    for index, batch in enumerate(batches(result._records)):
        yield (", " if index else "") + json.dumps(batch)[1:-1]
    yield "]}"
