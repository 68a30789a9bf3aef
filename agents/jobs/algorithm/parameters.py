"""The parameters and the data of a user's algorithm, from the JSON of a node's config."""

from __future__ import annotations

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .codec import rounds_integers
from .exact import pack_exact, unpack_exact

ARRAY = "__array__"
"""The key of an object that stands for a NumPy array, among the parameters."""
SHAPE = "shape"
"""A second key, for an empty array: its nested lists end at the first axis of no length."""
TUPLE = "__tuple__"
"""The one key of an object that stands for a tuple."""
PACKED = "__packed__"
"""The key of an object that stands for a large parameter. Its value is a key of the input `packed`,
so that the settings, which nodes compare and report, stay small."""
_WIDEST = {"b": bool, "i": np.int64, "u": np.int64, "f": np.float64}


def to_text(value: object) -> str:
    """An array, or a container of them, as text for a config. Raises InvalidValue."""
    return b64encode(pack_exact(value).data).decode()


def from_text(text: str) -> Any:
    return unpack_exact(b64decode(text))


def restored(value: Any, packed: Mapping[str, str]) -> Any:
    """A parameter as `main` gets it. Each call gives a fresh copy."""
    if isinstance(value, np.ndarray):  # as `np.array` would make of its list, like a small one
        fits = value.dtype.kind != "u" or value.max(initial=0) < 2**63
        return value.astype(_WIDEST[value.dtype.kind], copy=False) if fits else value
    if isinstance(value, Mapping):
        if PACKED in value:
            return restored(from_text(packed[value[PACKED]]), packed)
        if ARRAY in value:
            return np.empty(value[SHAPE]) if SHAPE in value else _array_of(value[ARRAY])
        if TUPLE in value:
            return tuple(restored(value[TUPLE], packed))
        return {key: restored(item, packed) for key, item in value.items()}
    return [restored(item, packed) for item in value] if isinstance(value, list) else value


def _array_of(listed: list[Any]) -> NDArray[Any]:
    """An array from its nested lists, with no integer rounded. NumPy alone would make floats of
    integers among floats, and of unsigned ones of which only some reach 2**63."""
    array = np.array(listed)
    if array.dtype.kind != "f" or abs(array).max(initial=0) < 2**53:
        return array
    entries = np.array(listed, dtype=object)
    if all(isinstance(entry, int) and entry >= 0 for entry in entries.flat):
        return entries.astype(np.uint64)
    return entries if rounds_integers(listed, array) else array
