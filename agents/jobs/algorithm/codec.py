"""Numbers and arrays of any shape, as bytes.

Eight bytes give the type and the number of axes. The lengths of the axes follow, if there are
several, and then the entries.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol.frames import new_buffer
from ...protocol.wire import MAX_BODY_BYTES, MAX_PAYLOAD_BYTES, REALS, SANITY, Buffer

TOO_LARGE = f", and the limit is {MAX_PAYLOAD_BYTES >> 30} GiB: split that"
Piece = bytes | NDArray[Any]

_TYPES = {"f": REALS, "i": np.dtype("<i8"), "c": np.dtype("<c16"), "b": np.dtype("?")}
_LABEL = struct.Struct("<cB6x")
_VECTOR = _LABEL.pack(b"f", 1)
_PLAIN = frozenset({float, int, bool, complex, np.ndarray, np.float64, np.int64})
_FLOATS = (float, np.float64)
_FEW_BYTES = 4096
_MOST_IN_ONE = MAX_BODY_BYTES // 8
_NESTED = (list, tuple, deque)
_MOST_AXES = 64
_MODESTY = bytes(0 if top & 0x7F < 0x43 else 0xFF for top in range(256))


class InvalidValue(Exception):
    """The user's code gave a value that cannot be sent. The text describes the value, and is shown
    after "node.send was given" or the like."""


class NoNumbers(InvalidValue):
    """The value is not a number or an array at all."""


class Packed(NamedTuple):
    """A message's body, and what it counts as."""

    data: Buffer
    numbers: int
    payload: int
    """The bytes of the numbers; for an exact message, all its bytes."""


def joined(pieces: Sequence[Piece]) -> Buffer:
    """The bytes of these pieces, one after another. A large array is copied just once, and without
    Python's interpreter lock, which the heartbeats need."""
    sizes = [each.nbytes if isinstance(each, np.ndarray) else len(each) for each in pieces]
    if sum(sizes) <= MAX_BODY_BYTES:
        return b"".join(p.tobytes() if isinstance(p, np.ndarray) else p for p in pieces)
    whole, start = new_buffer(sum(sizes)), 0
    for piece, size in zip(pieces, sizes, strict=True):
        array = piece if isinstance(piece, np.ndarray) else np.frombuffer(piece, np.uint8)
        np.ndarray(array.shape, array.dtype, whole, start)[...] = array
        start += size
    return whole


def as_numbers(x: Any) -> NDArray[Any]:
    """A copy of x as an array of a type that can be sent. Raises InvalidValue."""
    if type(x) in _FLOATS and x == x:
        return np.array(x)
    is_few_reals = type(x) is np.ndarray and x.dtype is REALS and x.nbytes <= _FEW_BYTES
    if is_few_reals and _is_modest(x.tobytes()):
        return np.array(x)
    check_plain(x)
    try:
        array = np.asarray(x)
    except (ValueError, TypeError):
        raise InvalidValue("parts of different shapes: pass each by itself, or join them") from None
    kind = "i" if array.dtype.kind == "u" and array.max(initial=0) < 2**63 else array.dtype.kind
    if kind == "u":
        raise InvalidValue("an integer of 2**63 or more, which int64 cannot hold")
    if kind not in _TYPES:
        hint = "; for an id, use its place in node.members" * (kind == "U")
        what = "None" if x is None else f"a value of type {type(x).__name__}"
        what = "an integer of more than 64 bits" if isinstance(x, int) else what
        raise NoNumbers(f"{what}, and takes only a number or an array of numbers{hint}")
    if array.size * _TYPES[kind].itemsize > MAX_PAYLOAD_BYTES:
        raise InvalidValue(f"{array.size:,} numbers of {_TYPES[kind].itemsize} bytes{TOO_LARGE}")
    if array.dtype is REALS and array.nbytes <= _FEW_BYTES and _is_modest(array.tobytes()):
        return array.copy()
    if kind in "fc" and np.isnan(array).any():
        raise InvalidValue("a NaN: look for 0/0, inf - inf, or a step that is too large")
    if array.itemsize > _TYPES[kind].itemsize and (array.astype(_TYPES[kind]) != array).any():
        raise InvalidValue(f"{array.dtype} numbers, which float64 would round: convert them first")
    if kind in "fc" and isinstance(x, _NESTED) and rounds_integers(x, array):
        raise InvalidValue(
            "an integer above 2**53 among numbers that make it a float: pass it by itself"
        )
    return array.astype(_TYPES[kind])


def _is_modest(data: bytes) -> bool:
    """Whether these float64 numbers are all below 2**49 in size, and so neither NaN nor rounded
    integers. For a few, their top bytes tell sooner than NumPy does."""
    return data[7::8].translate(_MODESTY).isascii()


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


def rounds_integers(x: Any, array: NDArray[Any]) -> bool:
    """Whether making this array of floats from the list x has changed an integer."""
    large = np.abs(array.real) >= 2**53
    return bool(large.any()) and any(
        isinstance(given, int | np.integer) and int(given) != float(given)
        for given in np.array(x, dtype=object)[large]
    )


def pack(x: Any) -> tuple[Buffer, int, int]:
    """A number or an array, as the fields of Packed. Raises InvalidValue."""
    if type(x) is np.ndarray and x.dtype is REALS and x.ndim == 1 and x.size < _MOST_IN_ONE:
        data = x.tobytes()
        if data[7::8].translate(SANITY).isascii():
            return _VECTOR + data, len(x), len(data)
    return pack_array(as_numbers(x))


def pack_array(array: NDArray[Any]) -> tuple[Buffer, int, int]:
    """`pack`, for what `as_numbers` has returned."""
    if array.dtype is REALS and array.ndim == 1 and (size := array.size) < _MOST_IN_ONE:
        return _VECTOR + array.tobytes(), size, 8 * size
    axes = np.array(array.shape, "<i8").tobytes() if array.ndim > 1 else b""
    label = _LABEL.pack(array.dtype.kind.encode(), array.ndim) + axes
    data = label + array.tobytes() if array.nbytes < _FEW_BYTES else joined([label, array])
    return data, array.size, array.nbytes


def unpack(data: Buffer, start: int = 0) -> Any:
    """What `pack` wrote, as a writable array or a NumPy scalar. If `data` is writable, the array is
    a view of it. Raises ValueError for nonsense."""
    if type(data) is bytes and data.startswith(_VECTOR, start):
        return np.frombuffer(data, REALS, -1, start + _LABEL.size).copy()
    try:
        kind, ndim = _LABEL.unpack_from(data, start)
        start += _LABEL.size
        shape = np.frombuffer(data, "<i8", ndim, start).tolist() if ndim > 1 else [-1] * ndim
        entries = np.frombuffer(data, _TYPES[kind.decode()], -1, start + 8 * ndim * (ndim > 1))
    except (struct.error, KeyError) as error:
        raise ValueError(error) from None
    return (entries if entries.flags.writeable else entries.copy()).reshape(shape)[()]
