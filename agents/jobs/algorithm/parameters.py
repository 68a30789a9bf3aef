"""The keywords of a user's `main` as a config holds them, and as a result shows them.

The settings have each as JSON. One that is large, or that JSON would change, is packed among the
node's inputs, and an object stands for it. So the settings, which nodes compare, stay small.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from hashlib import sha256
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .codec import WIDE_TYPES, from_text, to_text
from .widening import rounds_integers

SHOWN_BYTES = 200_000
"""A parameter that takes more JSON than its share of this is only described."""
PACKED = "__packed__"
"""The key of an object that stands for a packed parameter, whose value is a key of the input
`packed`. Its "what" is for the result to show. Unless it is "exact", its arrays are widened."""
ARRAY, TUPLE = "__array__", "__tuple__"
"""The keys of objects that stand for an array and a tuple, in configs up to release 0.3."""


def stored(value: object, room: int, packed: dict[str, str]) -> object:
    """A parameter for the settings, with about `room` bytes of JSON. It may be added to `packed`.
    Raises InvalidValue."""
    text = to_text(value)
    listed = json.dumps(_as_json(value)) if len(text) <= 8 * room else None
    if listed and len(listed) <= room:
        what = json.loads(listed)
        if not any(key in listed for key in (PACKED, ARRAY, TUPLE)) and to_text(what) == text:
            return what
    elif isinstance(value, np.ndarray):
        what = f"<a large array of the shape {value.shape}>"
    else:
        what = "<a large value>"
    packed[digest := sha256(text.encode()).hexdigest()] = text
    return {PACKED: digest, "what": what, "exact": True}


def restored(value: Any, packed: Mapping[str, str]) -> Any:
    """A stored parameter as `main` gets it. Each call gives a fresh copy."""
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        if kind == "u" and value.max(initial=0) >= 2**63:
            return value
        return value.astype(WIDE_TYPES["i" if kind == "u" else kind], copy=False)
    if isinstance(value, Mapping):
        if PACKED in value:
            own = from_text(packed[value[PACKED]])
            return own if value.get("exact") else restored(own, packed)
        if ARRAY in value:
            return np.empty(value["shape"]) if "shape" in value else _array_of(value[ARRAY])
        if TUPLE in value:
            return tuple(restored(value[TUPLE], packed))
        return {key: restored(item, packed) for key, item in value.items()}
    return [restored(item, packed) for item in value] if isinstance(value, list) else value


def shown(value: Any) -> Any:
    """A stored parameter as a result shows it."""
    if not isinstance(value, dict):
        return [shown(item) for item in value] if isinstance(value, list) else value
    if PACKED in value:
        return value["what"]
    if ARRAY in value or TUPLE in value:
        return shown(value[ARRAY if ARRAY in value else TUPLE])
    return {key: shown(item) for key, item in value.items()}


def _as_json(value: Any) -> object:
    """Arrays and tuples become lists. What else strict JSON lacks, such as inf, becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    is_json = isfinite(value) if isinstance(value, float) else isinstance(value, int | str | None)
    return value if is_json else str(value)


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
