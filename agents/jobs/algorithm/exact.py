"""Messages that arrive as they were sent: arrays of any numeric type, and containers of them.

After a label, each value is one letter for its type, and then its bytes or its count and its items.
Nothing in a message names a class or any code. Node configs hold arrays in this form too, so it may
only be added to.
"""

from __future__ import annotations

import re
import struct
from collections import OrderedDict
from collections.abc import Callable, Iterable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...protocol.wire import MAX_FRAMED_BYTES, MAX_PAYLOAD_BYTES, Buffer
from .codec import TOO_LARGE, InvalidValue, Packed, Piece, joined

LABEL = b"x"
MOST_DEPTH = 32
MOST_ITEMS = 1_000_000
"""Of all containers in one message. An array is one item."""
VIEW_BYTES = 1 << 16
"""An array of this size begins at a multiple of ALIGNMENT, so that its reader need not copy it."""
ALIGNMENT = 16

_CONSTANTS = {b"N": None, b"T": True, b"F": False}
_LETTERS = {value: letter for letter, value in _CONSTANTS.items()}
_SEQUENCES: dict[type, bytes] = {list: b"l", tuple: b"t"}
_MAPPINGS: dict[type, bytes] = {dict: b"d", OrderedDict: b"o"}
_CONTAINERS = {letter: kind for kind, letter in (_SEQUENCES | _MAPPINGS).items()}
_COUNT, _REAL = struct.Struct("<I"), struct.Struct("<d")
_DTYPE = re.compile(r"[<>|][biufc][0-9]{1,2}")
_MOST_AXES = 32
_TOO_DEEP = f"containers that are nested over {MOST_DEPTH} deep, or that hold themselves"
_TOO_MANY = f"over {MOST_ITEMS:,} items in containers: put the numbers in arrays"


def pack_exact(x: object) -> Packed:
    """Raises InvalidValue."""
    writer = _Writer()
    writer.write(x, 0)
    return Packed(joined(writer.pieces), writer.numbers, writer.size)


def unpack_exact(data: Buffer, start: int = 0) -> Any:
    """What `pack_exact` wrote. Large arrays are views of `data`, if that is writable. Raises
    ValueError for nonsense."""
    reader = _Reader(memoryview(data)[start:])
    try:
        value = reader.read(0)
    except (TypeError, KeyError) as error:  # no such type, or a key that cannot be one
        raise ValueError(error) from None
    if reader.at != len(reader.data):
        raise ValueError("bytes after the end")
    return value


class _Writer:
    def __init__(self) -> None:
        self.pieces: list[Piece] = [LABEL]
        self.size, self.numbers, self._items = len(LABEL), 0, 0

    def write(self, x: Any, depth: int) -> None:
        kind = type(x)
        self.numbers += kind in (float, int, complex)
        if kind is np.ndarray:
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
            self._sized(b"s", x.encode(errors="surrogatepass"))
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
            raise InvalidValue(f"an array of {x.dtype}, and takes only NumPy's own numeric types")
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
    if plain := next((k for k in (dict, tuple, list, int, float, str) if isinstance(x, k)), None):
        return f"convert it with {plain.__name__}(x)"
    return "pass plain arrays, numbers, bytes, text or None, or lists, tuples or dicts of them"


class _Reader:
    def __init__(self, data: memoryview) -> None:
        self.data, self.at, self._items = data, len(LABEL), 0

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
        if (kind := _CONTAINERS.get(letter)) is None:
            return _FROM_BYTES[letter](self._take(count))
        self._items += count
        if depth >= MOST_DEPTH or self._items > MOST_ITEMS:
            raise ValueError("too deep, or too many items")
        items = [self.read(depth + 1) for _ in range(count)]
        return kind(items if kind in _SEQUENCES else zip(items[::2], items[1::2], strict=True))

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


_FROM_BYTES: dict[bytes, Callable[[memoryview], object]] = {
    b"i": lambda data: int.from_bytes(data, "little", signed=True),
    b"s": lambda data: str(data, "utf-8", "surrogatepass"),
    b"b": bytes,
    b"B": bytearray,
}
