"""Numbers and arrays of any shape, as bytes.

Eight bytes give the type and the number of axes. The lengths of the axes follow, if there are
several, and then the entries.
"""

from __future__ import annotations

import struct
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...protocol.wire import MAX_BODY_BYTES, MAX_MESSAGE_BYTES, REALS, SANITY

MOST_BYTES = MAX_BODY_BYTES - 1024
"""The largest array that may be sent. It leaves room for the description that goes with a sum."""

_TYPES = {"f": REALS, "i": np.dtype("<i8"), "c": np.dtype("<c16"), "b": np.dtype("?")}
_LABEL = struct.Struct("<cB6x")
_VECTOR = _LABEL.pack(b"f", 1)
_PLAIN = frozenset({float, int, bool, complex, np.ndarray, np.float64, np.int64})
_NESTED = (list, tuple, deque)
_MOST_AXES = 64


class InvalidValue(Exception):
    """The user's code gave a value that cannot be sent. The text describes the value, and is shown
    after "node.send was given" or the like."""


def as_numbers(x: Any) -> NDArray[Any]:
    """A copy of x as an array of a type that can be sent. Raises InvalidValue."""
    check_plain(x)
    try:
        array = np.array(x)
    except (ValueError, TypeError):
        raise InvalidValue("parts of different shapes: pass each by itself, or join them") from None
    kind = "i" if array.dtype.kind == "u" and array.max(initial=0) < 2**63 else array.dtype.kind
    if kind not in _TYPES:
        hint = "; for an id, use its place in node.members" * (kind == "U")
        what = "None" if x is None else f"a value of type {type(x).__name__}"
        what = "an integer of more than 64 bits" if isinstance(x, int) else what
        raise InvalidValue(f"{what}, and takes only a number or an array of numbers{hint}")
    if kind in "fc" and np.isnan(array).any():
        raise InvalidValue("a NaN: look for 0/0, inf - inf, or a step that is too large")
    if array.itemsize > _TYPES[kind].itemsize and (array.astype(_TYPES[kind]) != array).any():
        raise InvalidValue(f"{array.dtype} numbers, which float64 would round: convert them first")
    if kind in "fc" and isinstance(x, _NESTED) and _rounds_integers(x, array):
        raise InvalidValue(
            "an integer above 2**53 among numbers that make it a float: pass it by itself"
        )
    array = array.astype(_TYPES[kind], copy=False)
    if array.nbytes > MOST_BYTES:
        limit = MAX_MESSAGE_BYTES >> 20
        raise InvalidValue(
            f"{array.size:,} numbers, and a message holds under {limit} MiB: split them"
        )
    return array


def check_plain(x: Any, depth: int = 0) -> None:
    """Raise InvalidValue if any part of x has a mask or a unit, which `np.array` would drop."""
    if type(x) in _PLAIN:
        return
    if isinstance(x, _NESTED):
        if depth >= _MOST_AXES:
            raise InvalidValue("lists that are nested too deeply to be an array")
        if not _PLAIN.issuperset(map(type, x)):
            for part in x:
                check_plain(part, depth + 1)
        return
    is_array = isinstance(x, np.ndarray)
    if is_array and x.dtype.names is None and np.any(getattr(x, "mask", False)):
        raise InvalidValue(
            "a masked array, whose mask would be lost: pass x.filled(...), with a value such as 0"
        )
    for name in ("unit", "units"):  # a table may have a column of that name, but its type has not
        if (is_array or hasattr(type(x), name)) and getattr(x, name, None) is not None:
            raise InvalidValue(
                f"a quantity in {getattr(x, name)}, whose unit would be lost: pass its plain "
                "numbers, in a unit that all nodes use"
            )


def _rounds_integers(x: Any, array: NDArray[Any]) -> bool:
    """Whether making this array of floats from the list x has changed an integer."""
    large = np.abs(array.real) >= 2**53
    return bool(large.any()) and any(
        isinstance(given, int | np.integer) and int(given) != float(given)
        for given in np.array(x, dtype=object)[large]
    )


def pack(x: Any) -> tuple[bytes, int]:
    """The bytes of a number or an array, and how many numbers it holds. Raises InvalidValue."""
    if type(x) is np.ndarray and x.dtype is REALS and x.ndim == 1:
        data = x.tobytes()
        if data[7::8].translate(SANITY).isascii() and len(data) <= MOST_BYTES:
            return _VECTOR + data, len(x)
    array = as_numbers(x)
    axes = np.array(array.shape, "<i8").tobytes() if array.ndim > 1 else b""
    label = _LABEL.pack(array.dtype.kind.encode(), array.ndim)
    return label + axes + array.tobytes(), array.size


def unpack(data: bytes, start: int = 0) -> Any:
    """What `pack` wrote, as a writable array or a NumPy scalar. Raises ValueError for nonsense."""
    if data.startswith(_VECTOR, start):
        return np.frombuffer(data, REALS, -1, start + _LABEL.size).copy()
    try:
        kind, ndim = _LABEL.unpack_from(data, start)
        start += _LABEL.size
        shape = np.frombuffer(data, "<i8", ndim, start).tolist() if ndim > 1 else [-1] * ndim
        entries = np.frombuffer(data, _TYPES[kind.decode()], -1, start + 8 * ndim * (ndim > 1))
    except (struct.error, KeyError) as error:
        raise ValueError(error) from None
    return entries.reshape(shape).copy()[()]
