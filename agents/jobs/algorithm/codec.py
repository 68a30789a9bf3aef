"""Users' values as bytes, and back: messages, parameters, data and outputs.

After a label, each value is one letter for its type, and then its bytes or its count and its items.
A lone array that has been widened to 64 bits has a shorter form, which is quicker to read: eight
bytes for its type and its number of axes, their lengths if there are several, and its entries.

Nothing here names a class or any code. Stored node configs hold these bytes, so the format may only
be added to.
"""

from __future__ import annotations

import re
import struct
from base64 import b64decode, b64encode
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol.links.frames import new_buffer
from ...protocol.wire import (
    MAIL,
    MAX_BODY_BYTES,
    MAX_FRAMED_BYTES,
    MAX_PAYLOAD_BYTES,
    REALS,
    Buffer,
)

MOST_DEPTH = 32
MOST_ITEMS = 1_000_000
"""Of all containers in one value. An array of numbers is one item."""
VIEW_BYTES = 1 << 16
"""An array of this size begins at a multiple of ALIGNMENT, so that its reader need not copy it."""
ALIGNMENT = 16
FEW_BYTES = 4096
TOO_LARGE = f", and the limit is {MAX_PAYLOAD_BYTES >> 30} GiB: split that"
WIDE_TYPES = {"f": REALS, "i": np.dtype("<i8"), "c": np.dtype("<c16"), "b": np.dtype("?")}
Piece = bytes | NDArray[Any]

_LABEL = b"x"
_WIDE_LABEL = struct.Struct("<cB6x")
_LETTERS = {None: b"N", True: b"T", False: b"F"}
_SEQUENCES: dict[type, bytes] = {list: b"l", tuple: b"t"}
_MAPPINGS: dict[type, bytes] = {dict: b"d", OrderedDict: b"o"}
_COUNT, _REAL = struct.Struct("<I"), struct.Struct("<d")
_DTYPE = re.compile(r"[<>|][biufc][0-9]{1,2}")
_LISTED_DTYPE = re.compile(r"\|O|[<>]U[0-9]{1,6}")
_MOST_AXES = 32
_TOO_DEEP = f"containers that are nested over {MOST_DEPTH} deep, or that hold themselves"
_TOO_MANY = f"over {MOST_ITEMS:,} items in containers: put the numbers in arrays"


class InvalidValue(Exception):
    """The user's code gave a value that cannot be sent. The text describes the value, and is shown
    after "node.send was given" or the like."""


class Packed(NamedTuple):
    """A message's body, and what it counts as."""

    data: Buffer
    numbers: int
    payload: int
    """The bytes of the numbers; for an exact message, all its bytes."""
    kind: int = MAIL


Fields = tuple[Buffer, int, int, int]
"""A Packed, or a plain tuple of its fields, which is quicker to make."""


def pack(x: object) -> Packed:
    """A value that is to arrive as it is. Raises InvalidValue."""
    writer = _Writer()
    writer.write(x, 0)
    return Packed(joined(writer.pieces), writer.numbers, writer.size)


def pack_wide(array: NDArray[Any]) -> Packed:
    """An array of one of the WIDE_TYPES."""
    axes = np.array(array.shape, "<i8").tobytes() if array.ndim > 1 else b""
    label = _WIDE_LABEL.pack(array.dtype.kind.encode(), array.ndim) + axes
    return Packed(joined([label, array]), array.size, array.nbytes)


def unpack(data: Buffer) -> Any:
    """What `pack` or `pack_wide` wrote. Arrays are writable, and a large one is a view of `data` if
    that is writable too. Raises ValueError for nonsense."""
    try:
        if data[0] == _LABEL[0]:
            return _Reader(data if len(data) < FEW_BYTES else memoryview(data)).read_all()
        kind, ndim = _WIDE_LABEL.unpack_from(data)
        start, shape = _WIDE_LABEL.size, [-1] * ndim
        if ndim > 1:
            shape, start = np.frombuffer(data, "<i8", ndim, start).tolist(), start + 8 * ndim
        entries = np.frombuffer(data, WIDE_TYPES[kind.decode()], -1, start)
    except (struct.error, TypeError, LookupError) as error:  # no such type, or no possible key
        raise ValueError(error) from None
    return (entries if entries.flags.writeable else entries.copy()).reshape(shape)[()]


def to_text(x: object) -> str:
    """A value as text, for a config. Raises InvalidValue."""
    return b64encode(pack(x).data).decode()


def from_text(text: str) -> Any:
    return unpack(b64decode(text))


def joined(pieces: Sequence[Piece]) -> Buffer:
    """The bytes of these pieces, one after another, read-only. Large ones are copied without
    Python's interpreter lock, which the heartbeats need."""
    parts = [piece if type(piece) is bytes else _bytes_of(piece) for piece in pieces]
    if (size := sum(map(len, parts))) <= MAX_BODY_BYTES:
        return b"".join(parts)
    whole = new_buffer(size)
    np.concatenate([np.frombuffer(part, np.uint8) for part in parts], out=np.asarray(whole))
    return whole.toreadonly()


def _bytes_of(piece: Piece) -> Buffer:
    if not isinstance(piece, np.ndarray):
        return piece
    return piece.tobytes() if piece.nbytes < FEW_BYTES else piece.ravel().view(np.uint8).data


class _Writer:
    def __init__(self) -> None:
        self.pieces: list[Piece] = [_LABEL]
        self.size, self.numbers, self._items = len(_LABEL), 0, 0

    def write(self, x: Any, depth: int) -> None:
        kind = type(x)
        self.numbers += kind in (float, int, complex)
        if kind is np.ndarray and x.dtype.kind in "OU":
            self._container(b"A", 2 + x.size, (x.dtype.str, x.shape, *x.flat), depth)
        elif kind is np.ndarray or kind is np.memmap:
            self._array(b"a", x)
        elif kind is float:
            self._add(b"f" + _REAL.pack(x))
        elif x is None or kind is bool:
            self._add(_LETTERS[x])
        elif kind is int:
            self._sized(b"i", x.to_bytes(x.bit_length() // 8 + 1, "little", signed=True))
        elif kind is complex:
            self._add(b"c" + _REAL.pack(x.real) + _REAL.pack(x.imag))
        elif kind is str or kind is np.str_:
            self._sized(b"s" if kind is str else b"S", x.encode(errors="surrogatepass"))
        elif kind is bytes or kind is bytearray:
            self._sized(b"b" if kind is bytes else b"B", x)
        elif isinstance(x, np.number | np.bool_):
            self._array(b"n", np.asarray(x))
        elif kind in _SEQUENCES:
            self._container(_SEQUENCES[kind], len(x), x, depth)
        elif kind in _MAPPINGS:
            items = (each for pair in x.items() for each in pair)
            self._container(_MAPPINGS[kind], 2 * len(x), items, depth)
        else:
            raise InvalidValue(f"a {kind.__name__}, which cannot arrive as it is: {_remedy(x)}")

    def _container(self, letter: bytes, count: int, items: Iterable[object], depth: int) -> None:
        self._items += count
        if depth >= MOST_DEPTH or self._items > MOST_ITEMS:
            raise InvalidValue(_TOO_DEEP if depth >= MOST_DEPTH else _TOO_MANY)
        self._add(letter + _COUNT.pack(count))
        for item in items:
            self.write(item, depth + 1)

    def _array(self, letter: bytes, x: NDArray[Any]) -> None:
        self._add(letter + _layout(x.dtype, x.shape))
        if x.nbytes >= VIEW_BYTES:
            self._add(bytes(-self.size % ALIGNMENT))
        self._add(x, x.nbytes)
        self.numbers += x.size

    def _sized(self, letter: bytes, data: bytes) -> None:
        self._add(letter + _COUNT.pack(min(len(data), MAX_FRAMED_BYTES)))
        self._add(data)

    def _add(self, piece: Piece, size: int | None = None) -> None:
        self.pieces.append(piece)
        self.size += len(piece) if size is None else size
        if self.size > MAX_FRAMED_BYTES:
            raise InvalidValue(f"at least {self.size:,} bytes{TOO_LARGE}")


@lru_cache(maxsize=256)
def _layout(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """What comes before an array's entries."""
    if not _DTYPE.fullmatch(dtype.str):
        raise InvalidValue(
            f"an array of {dtype}, which cannot travel: use NumPy's own numeric types"
        )
    size, axes = prod(shape) * dtype.itemsize, len(shape)
    if size > MAX_PAYLOAD_BYTES or axes > _MOST_AXES or max((0, *shape)) >> 32:
        raise InvalidValue(f"an array of the shape {shape}{TOO_LARGE}")
    return dtype.str.encode().ljust(4) + struct.pack(f"<B{axes}I", axes, *shape)


def _remedy(x: object) -> str:
    if hasattr(x, "detach"):
        return "pass x.detach().cpu().numpy()"
    if hasattr(x, "to_numpy"):
        return "pass x.to_numpy(), and its labels as a list if they are needed"
    if hasattr(x, "_value_"):  # a member of an enum
        return "pass x.value"
    if isinstance(x, Mapping):
        return "convert it with dict(x)"
    if plain := next((k for k in (tuple, list, int, float, str) if isinstance(x, k)), None):
        return f"convert it with {plain.__name__}(x)"
    return "pass plain arrays, numbers, bytes, text or None, or lists, tuples or dicts of them"


class _Reader:
    def __init__(self, data: Buffer) -> None:
        self.data, self.at, self._items = data, len(_LABEL), 0

    def read_all(self) -> Any:
        value = self.read(0)
        if self.at != len(self.data):
            raise ValueError("cut short, or bytes after the end")
        return value

    def read(self, depth: int) -> Any:
        data, at = self.data, self.at + 1
        letter = chr(data[at - 1])
        if letter in "an":
            array = self._array(at)
            return array if letter == "a" else array.reshape(())[()]
        if letter in _FIXED:
            fields, make = _FIXED[letter]
            self.at = at + fields.size
            return make(*fields.unpack_from(data, at))
        (count,) = _COUNT.unpack_from(data, at)
        self.at = at = at + _COUNT.size
        if letter in _FROM_BYTES:
            self.at += count
            return _FROM_BYTES[letter](data[at : at + count])
        self._items += count
        if depth >= MOST_DEPTH or self._items > MOST_ITEMS:
            raise ValueError("too deep, or too many items")
        return _FROM_ITEMS[letter]([self.read(depth + 1) for _ in range(count)])

    def _array(self, at: int) -> NDArray[Any]:
        start = at + 5 + 4 * self.data[at + 4]
        dtype, shape, size = _read_layout(bytes(self.data[at:start]))
        if is_large := size >= VIEW_BYTES:
            start += -start % ALIGNMENT
        self.at = start + size
        array = np.ndarray(shape, dtype, self.data, start)
        return array if is_large and array.flags.writeable and array.flags.aligned else array.copy()


@lru_cache(maxsize=256)
def _read_layout(header: bytes) -> tuple[np.dtype[Any], tuple[int, ...], int]:
    """An array's type, shape and size in bytes."""
    name, axes = str(header[:4], "ascii").rstrip(), header[4]
    if not _DTYPE.fullmatch(name) or axes > _MOST_AXES:
        raise ValueError("no numeric array")
    dtype, shape = np.dtype(name), struct.unpack(f"<{axes}I", header[5:])
    return dtype, shape, prod(shape) * dtype.itemsize


def _listed_array(items: list[Any]) -> NDArray[Any]:
    """An array of texts or of objects, from its type, its shape and its entries."""
    name, shape, *entries = items
    if not _LISTED_DTYPE.fullmatch(name):
        raise ValueError("no array of texts or objects")
    return np.fromiter(entries, name).reshape(shape)


_FIXED: dict[str, tuple[struct.Struct, Callable[..., object]]] = {
    "f": (_REAL, float),
    "c": (struct.Struct("<dd"), complex),
    "N": (struct.Struct(""), lambda: None),
    "T": (struct.Struct(""), lambda: True),
    "F": (struct.Struct(""), lambda: False),
}
_FROM_ITEMS: dict[str, Callable[[list[Any]], object]] = {
    "l": list,
    "t": tuple,
    "d": lambda items: dict(zip(items[::2], items[1::2], strict=True)),
    "o": lambda items: OrderedDict(zip(items[::2], items[1::2], strict=True)),
    "A": _listed_array,
}
_FROM_BYTES: dict[str, Callable[[Buffer], object]] = {
    "i": lambda data: int.from_bytes(data, "little", signed=True),
    "s": lambda data: str(data, "utf-8", "surrogatepass"),
    "S": lambda data: np.str_(str(data, "utf-8", "surrogatepass")),
    "b": bytes,
    "B": bytearray,
}
