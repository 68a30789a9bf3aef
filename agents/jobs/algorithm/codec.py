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
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol.frames import new_buffer
from ...protocol.wire import MAX_BODY_BYTES, MAX_FRAMED_BYTES, MAX_PAYLOAD_BYTES, REALS, Buffer

MOST_DEPTH = 32
MOST_ITEMS = 1_000_000
"""Of all containers in one value. An array of numbers is one item."""
VIEW_BYTES = 1 << 16
"""An array of this size begins at a multiple of ALIGNMENT, so that its reader need not copy it."""
ALIGNMENT = 16
FEW_BYTES = 4096
MOST_IN_ONE = MAX_BODY_BYTES // 8
TOO_LARGE = f", and the limit is {MAX_PAYLOAD_BYTES >> 30} GiB: split that"
WIDE_TYPES = {"f": REALS, "i": np.dtype("<i8"), "c": np.dtype("<c16"), "b": np.dtype("?")}
Piece = bytes | NDArray[Any]

_LABEL = b"x"
_WIDE_LABEL = struct.Struct("<cB6x")
VECTOR = _WIDE_LABEL.pack(b"f", 1)
"""What comes before the entries of a float64 vector."""
_CONSTANTS = {b"N": None, b"T": True, b"F": False}
_LETTERS = {value: letter for letter, value in _CONSTANTS.items()}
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


def pack(x: object) -> Packed:
    """A value that is to arrive as it is. Raises InvalidValue."""
    writer = _Writer()
    writer.write(x, 0)
    return Packed(joined(writer.pieces), writer.numbers, writer.size)


def pack_wide(array: NDArray[Any]) -> tuple[Buffer, int, int]:
    """An array of one of the WIDE_TYPES, as the fields of Packed."""
    if array.dtype is REALS and array.ndim == 1 and (size := array.size) < MOST_IN_ONE:
        return VECTOR + array.tobytes(), size, 8 * size
    axes = np.array(array.shape, "<i8").tobytes() if array.ndim > 1 else b""
    label = _WIDE_LABEL.pack(array.dtype.kind.encode(), array.ndim) + axes
    data = label + array.tobytes() if array.nbytes < FEW_BYTES else joined([label, array])
    return data, array.size, array.nbytes


def unpack(data: Buffer, start: int = 0) -> Any:
    """What `pack` or `pack_wide` wrote. Arrays are writable, and a large one is a view of `data` if
    that is writable too. Raises ValueError for nonsense."""
    if type(data) is bytes and data.startswith(VECTOR, start):
        return np.frombuffer(data, REALS, -1, start + _WIDE_LABEL.size).copy()
    try:
        if data[start] == _LABEL[0]:
            return _Reader(memoryview(data)[start:]).read_all()
        kind, ndim = _WIDE_LABEL.unpack_from(data, start)
        start += _WIDE_LABEL.size
        shape = [-1] * ndim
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
        name = x.dtype.str
        if not _DTYPE.fullmatch(name):
            raise InvalidValue(
                f"an array of {x.dtype}, which cannot travel: use NumPy's own numeric types"
            )
        if x.nbytes > MAX_PAYLOAD_BYTES or x.ndim > _MOST_AXES or max((0, *x.shape)) >> 32:
            raise InvalidValue(f"an array of the shape {x.shape}{TOO_LARGE}")
        self._add(letter + name.encode().ljust(4) + struct.pack(f"<B{x.ndim}I", x.ndim, *x.shape))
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
    def __init__(self, data: memoryview) -> None:
        self.data, self.at, self._items = data, len(_LABEL), 0

    def read_all(self) -> Any:
        value = self.read(0)
        if self.at != len(self.data):
            raise ValueError("bytes after the end")
        return value

    def read(self, depth: int) -> Any:
        letter = bytes(self._take(1))
        if letter in (b"a", b"n"):
            array = self._array()
            return array if letter == b"a" else array.reshape(())[()]
        if letter in _CONSTANTS:
            return _CONSTANTS[letter]
        if letter == b"f":
            return _REAL.unpack(self._take(8))[0]
        if letter == b"c":
            return complex(*struct.unpack("<dd", self._take(16)))
        (count,) = _COUNT.unpack(self._take(4))
        if letter not in _FROM_ITEMS:
            return _FROM_BYTES[letter](self._take(count))
        self._items += count
        if depth >= MOST_DEPTH or self._items > MOST_ITEMS:
            raise ValueError("too deep, or too many items")
        return _FROM_ITEMS[letter]([self.read(depth + 1) for _ in range(count)])

    def _array(self) -> NDArray[Any]:
        name, axes = str(self._take(4), "ascii").rstrip(), self._take(1)[0]
        if not _DTYPE.fullmatch(name) or axes > _MOST_AXES:
            raise ValueError("no numeric array")
        dtype, shape = np.dtype(name), struct.unpack(f"<{axes}I", self._take(4 * axes))
        if is_large := (size := prod(shape) * dtype.itemsize) >= VIEW_BYTES:
            self._take(-self.at % ALIGNMENT)
        array = np.frombuffer(self._take(size), dtype).reshape(shape)
        return array if is_large and array.flags.writeable and array.flags.aligned else array.copy()

    def _take(self, size: int) -> memoryview:
        start, self.at = self.at, self.at + size
        if self.at > len(self.data):
            raise ValueError("cut short")
        return self.data[start : self.at]


def _listed_array(items: list[Any]) -> NDArray[Any]:
    """An array of texts or of objects, from its type, its shape and its entries."""
    name, shape, *entries = items
    if not _LISTED_DTYPE.fullmatch(name):
        raise ValueError("no array of texts or objects")
    return np.fromiter(entries, name).reshape(shape)


_FROM_ITEMS: dict[bytes, Callable[[list[Any]], object]] = {
    b"l": list,
    b"t": tuple,
    b"d": lambda items: dict(zip(items[::2], items[1::2], strict=True)),
    b"o": lambda items: OrderedDict(zip(items[::2], items[1::2], strict=True)),
    b"A": _listed_array,
}
_FROM_BYTES: dict[bytes, Callable[[memoryview], object]] = {
    b"i": lambda data: int.from_bytes(data, "little", signed=True),
    b"s": lambda data: str(data, "utf-8", "surrogatepass"),
    b"S": lambda data: np.str_(str(data, "utf-8", "surrogatepass")),
    b"b": bytes,
    b"B": bytearray,
}
