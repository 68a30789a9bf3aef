"""What plain messages, sums and outputs take: numbers, widened to 64 bits if that loses nothing."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from ...protocol.wire import MAX_PAYLOAD_BYTES, REALS, SANITY, VECTOR
from .codec import FEW_BYTES, TOO_LARGE, WIDE_TYPES, Fields, InvalidValue, Packed, joined, pack_wide

_PLAIN = frozenset({float, int, bool, complex, ndarray, np.float64, np.int64})
_FLOATS = (float, np.float64)
_NESTED = (list, tuple, deque)
_MOST_AXES = 64
_MODESTY = bytes(0 if top & 0x7F < 0x43 else 0xFF for top in range(256))


class NoNumbers(InvalidValue):
    """The value is not a number or an array at all."""


def short_vector(x: Any) -> Fields | None:
    """The usual message, made quickly: None unless x is plainly a short vector of sound floats."""
    if type(x) is ndarray and x.dtype is REALS and x.ndim == 1 and x.nbytes <= FEW_BYTES:
        data = x.tobytes()
        if data[7::8].translate(SANITY).isascii():
            return data, len(x), len(data), VECTOR
    return None


def pack_widened(array: NDArray[Any]) -> Packed:
    """What `widened` has returned, as a message."""
    if array.dtype is REALS and array.ndim == 1:
        return Packed(joined([array]), array.size, array.nbytes, VECTOR)
    return pack_wide(array)


def as_numbers(x: Any) -> NDArray[Any]:
    """A copy of x as an array of a type that can be sent. Raises InvalidValue."""
    return np.array(widened(x))


def widened(x: Any) -> NDArray[Any]:
    """Like `as_numbers`, but it may be x itself."""
    if type(x) in _FLOATS and x == x:
        return np.array(x)
    check_plain(x)
    try:
        array = np.asarray(x)
    except (ValueError, TypeError):
        raise InvalidValue("parts of different shapes: pass each by itself, or join them") from None
    kind = "i" if array.dtype.kind == "u" and array.max(initial=0) < 2**63 else array.dtype.kind
    if kind == "u":
        raise InvalidValue("an integer of 2**63 or more, which int64 cannot hold")
    if kind not in WIDE_TYPES:
        hint = "; for an id, use its place in node.members" * (kind == "U")
        what = "None" if x is None else f"a value of type {type(x).__name__}"
        what = "an integer of more than 64 bits" if isinstance(x, int) else what
        raise NoNumbers(f"{what}, and takes only a number or an array of numbers{hint}")
    wide = WIDE_TYPES[kind]
    if array.size * wide.itemsize > MAX_PAYLOAD_BYTES:
        raise InvalidValue(f"{array.size:,} numbers of {wide.itemsize} bytes{TOO_LARGE}")
    if array.dtype is REALS and array.nbytes <= FEW_BYTES and _is_modest(array.tobytes()):
        return array
    if kind in "fc" and np.isnan(array).any():
        raise InvalidValue("a NaN: look for 0/0, inf - inf, or a step that is too large")
    if array.itemsize > wide.itemsize and (array.astype(wide) != array).any():
        raise InvalidValue(f"{array.dtype} numbers, which float64 would round: convert them first")
    if kind in "fc" and isinstance(x, _NESTED) and rounds_integers(x, array):
        raise InvalidValue(
            "an integer above 2**53 among numbers that make it a float: pass it by itself"
        )
    return array.astype(wide, copy=False)


def _is_modest(data: bytes) -> bool:
    """Whether these float64 numbers are all below 2**49 in size, and so neither NaN nor rounded
    integers. For a few, their top bytes tell sooner than NumPy does."""
    return data[7::8].translate(_MODESTY).isascii()


def check_plain(x: Any, depth: int = 0, *, may_have_labels: bool = False) -> None:
    """Raise InvalidValue if any part of x has a mask, a unit or labels, which `np.array` would
    drop."""
    if type(x) in _PLAIN:
        return
    if isinstance(x, _NESTED):
        if depth >= _MOST_AXES:
            raise InvalidValue("lists that are nested too deeply to be an array")
        if not _PLAIN.issuperset(map(type, x)):
            for part in x:
                check_plain(part, depth + 1, may_have_labels=may_have_labels)
        return
    is_array = isinstance(x, ndarray)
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
    if not may_have_labels and _has_labels(x):
        raise InvalidValue(
            f"a {type(x).__name__}, whose labels would be lost: put its entries in the order that "
            "you mean, as x.sort_index() does in pandas, and pass x.to_numpy()"
        )


def _has_labels(x: Any) -> bool:
    """Whether x names its entries or its axes, as a series, a table or an xarray does. Labels that
    only count the entries from 0 say nothing that their order does not."""
    if any(hasattr(type(x), name) for name in ("columns", "dims")):
        return bool(getattr(x, "ndim", 1))
    return hasattr(type(x), "axes") and any(list(own) != list(range(len(own))) for own in x.axes)


def rounds_integers(x: Any, array: NDArray[Any]) -> bool:
    """Whether making this array of floats from the list x has changed an integer."""
    large = np.abs(array.real) >= 2**53
    return bool(large.any()) and any(
        isinstance(given, int | np.integer) and int(given) != float(given)
        for given in np.array(x, dtype=object)[large]
    )
