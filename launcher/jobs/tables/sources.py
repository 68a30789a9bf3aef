"""Opening what is given as --values, --data or --pairs: a table, arrays, or neither."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from math import prod
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ....inputs import limits
from ....inputs.errors import InputError, naming, quoted
from ....inputs.tables.archives import refusing_damage
from ....inputs.tables.data_frames import column_name
from ....inputs.tables.sheets import Sheet
from ....inputs.tables.table import read_sheet, table_in
from ....inputs.tables.text_files import File, is_file, read_content, source_name
from ....inputs.tables.unsupported import refuse_suffix
from ....topologies.formats.matrix_market import read_dense
from ....topologies.formats.numpy_files import SPARSE_PARTS, read_array, sparse_matrix
from ....topologies.formats.registry import REGISTRY, format_by_content, format_by_suffix
from ....topologies.rules.raw import Document, Options
from ...model.memory import in_bytes, lacking
from ...model.user_paths import expand_home
from .columns import TableOptions

_DAMAGE = zipfile.BadZipFile, ValueError, TypeError, RuntimeError
Arrays = Mapping[str, NDArray[Any]] | NDArray[Any]
COPIES = 4
"""Of an array at the launcher: as it was read, dealt out, as text, and in the configs."""


def opened(
    source: Any,
    expected: str,
    options: TableOptions,
    has_header: Callable[[Sheet], bool | None] = lambda sheet: None,
) -> Any:
    """A file as a Table or as arrays, and a structured array as its columns. Anything else stays
    as it is. `expected` is a column, and `has_header` may tell from the sheet if there is one."""
    if is_file(source):
        name, source = source_name(source), read_file(source, expected, options)
        if isinstance(source, Sheet):
            with naming(name):
                table = table_in(name, source, options.decimal, expected, has_header(source))
            return replace(table, header=(*map(column_name, table.header[:1]), *table.header[1:]))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return {field: source[field] for field in source.dtype.names}
    return source


def read_file(file: File, expected: str, options: TableOptions) -> Sheet | Arrays:
    name = source_name(file)
    if name.lower().endswith((".npy", ".npz")):  # which may be larger than any text
        return _read_numpy(file, name)
    with naming(name):
        data, suffix = read_content(file)
        document = Document(data, Options(encoding=options.encoding, decimal=options.decimal))
        if (kind := format_by_content(document)) is None:
            refuse_suffix(suffix)
            kind = format_by_suffix(suffix)
        if kind is None or kind == "xlsx":
            return read_sheet(data, options.encoding, [expected])
        if kind == "mtx":
            return read_dense(document)
        if kind not in ("npy", "npz"):
            raise InputError(f"this looks like {REGISTRY[kind].title}; save the table as CSV")
    return _read_numpy(io.BytesIO(data), name)


def _read_numpy(file: Any, name: str) -> Arrays:
    """The arrays of an .npz file, or the one of an .npy file or of SciPy's sparse .npz."""
    try:
        with ExitStack() as stack, naming(name):
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(open(expand_home(file), "rb"))
            if not file.seekable():
                file = io.BytesIO(file.read())
            if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
                return _read_archive(file)
            _check_room(size := file.seek(0, os.SEEK_END))
            return read_array(file, size)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is damaged, or no {name[-4:]} file ({error}): write it with numpy.savez"
        ) from None


def _read_archive(file: IO[bytes]) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        _check_room(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            key = member.filename.removesuffix(".npy")
            with archive.open(member) as stream, naming(quoted(key)):
                arrays[key] = read_array(stream, member.file_size)
    if not arrays:
        raise InputError("it holds no array: write it with numpy.savez")
    if not arrays.keys() >= SPARSE_PARTS:
        return arrays
    with refusing_damage("sparse matrix"):
        limits.check_cells(prod(map(int, arrays["shape"])))
        return np.asarray(sparse_matrix(arrays).toarray())


def _check_room(size: int) -> None:
    if (free := lacking(COPIES * size)) is not None:
        raise InputError(
            f"it holds {in_bytes(size)}, dealing it out takes {COPIES} times that, and "
            f"{in_bytes(free)} is free: use fewer rows"
        )
