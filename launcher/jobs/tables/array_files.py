"""Files of arrays: NumPy's, SciPy's and Matrix Market.

Nothing is unpickled, and sizes are checked before memory is set aside for them.
"""

from __future__ import annotations

import io
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from math import prod
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ....inputs import limits
from ....inputs.errors import InputError, naming, quoted
from ....inputs.tables.numerals import Notation, cell_text
from ...model.memory import in_bytes, lacking
from ...model.user_paths import expand_home

Arrays = Mapping[str, NDArray[Any]] | NDArray[Any]
COPIES = 4
"""Of an array at the launcher: as it was read, dealt out, as text, and in the configs."""
MOST_ROWS = 10_000_000
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, ValueError, TypeError, RuntimeError, KeyError
_BANNER = re.compile(
    r"MatrixMarket\s+matrix\s+(coordinate|array)\s+(?:real|double|(?:unsigned-)?integer)\s+(\S+)",
    re.IGNORECASE,
)


def read_matrix_market(text: str, decimal: str | None) -> NDArray[Any]:
    """SciPy gets only numbers that were checked, since it reads "3,5" as 3 without a word."""
    from scipy.io import mmread

    if not (banner := _BANNER.search(text)):
        raise InputError("it lacks a first line like %%MatrixMarket matrix array real general")
    layout, symmetry = banner[1].lower(), banner[2].lower()
    first = text.count("\n", 0, banner.start()) + 1
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if number > first and (words := line.split()) and not words[0].startswith("%"):
            with naming(f"line {number}"):
                width = 3 if layout == "coordinate" else 1 if rows else 2
                if len(words) != width:
                    raise InputError(f"it has {len(words)} numbers, and should have {width}")
                rows.append([Notation(decimal).number(word) for word in words])
    if not rows or min(rows[0][:2]) < 1 or rows[0][2:] not in ([], [len(rows) - 1]):
        raise InputError("its line of sizes does not fit its entries; is the file cut off?")
    limits.check_cells(int(rows[0][0]) * int(rows[0][1]))
    if symmetry != "general" and rows[0][0] != rows[0][1]:
        raise InputError(f"it is marked {symmetry}, and is not square; mark it general")
    lines = (" ".join(map(cell_text, row)) + "\n" for row in rows)
    checked = f"%%MatrixMarket matrix {layout} real {symmetry}\n" + "".join(lines)
    try:
        matrix: Any = mmread(io.BytesIO(checked.encode()))
    except (ValueError, OverflowError):
        raise InputError("its entries do not fit its banner and its line of sizes") from None
    return np.asarray(matrix.toarray() if layout == "coordinate" else matrix)


def read_numpy(file: Any, name: str) -> Arrays:
    """The arrays of an .npz file, or the one of an .npy file or of SciPy's sparse .npz."""
    try:
        with ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(open(expand_home(file), "rb"))
            if not file.seekable():
                file = io.BytesIO(file.read())
            if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
                _check_room(name, size := file.seek(0, os.SEEK_END))
                return _read_npy(file, size, name)
            archive = stack.enter_context(zipfile.ZipFile(file))
            _check_room(name, sum(member.file_size for member in archive.infolist()))
            arrays = {}
            for member in archive.infolist():
                key = member.filename.removesuffix(".npy")
                with archive.open(member) as stream:
                    arrays[key] = _read_npy(stream, member.file_size, f"{name}: {quoted(key)}")
            if not arrays:
                raise InputError(f"{name} holds no array: write it with numpy.savez")
            if not {"format", "shape", "data"} <= arrays.keys():
                return arrays
            file.seek(0)
            with naming(name):
                return _read_sparse(file, arrays["shape"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is damaged, or no {name[-4:]} file ({error}): write it with numpy.savez"
        ) from None


def _check_room(name: str, size: int) -> None:
    if (free := lacking(COPIES * size)) is not None:
        raise InputError(
            f"{name} holds {in_bytes(size)}, dealing it out takes {COPIES} times that, and "
            f"{in_bytes(free)} is free: use fewer rows"
        )


def _read_npy(stream: IO[bytes], size: int, name: str) -> NDArray[Any]:
    stream.seek(0)
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{name} holds Python objects, which are not read: save numbers or text")
    if prod(shape) * dtype.itemsize > size or max(shape[:1], default=0) > MOST_ROWS:
        raise InputError(f"{name} is cut short, or has over {MOST_ROWS:,} rows: save it again")
    stream.seek(0)
    array: NDArray[Any] = npy.read_array(stream, allow_pickle=False)
    return array.astype(str) if dtype.kind == "S" else array


def _read_sparse(file: IO[bytes], shape: NDArray[Any]) -> NDArray[Any]:
    from scipy.sparse import load_npz

    limits.check_cells(prod(map(int, shape)))
    matrix = load_npz(file)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    return np.asarray(matrix.toarray())
