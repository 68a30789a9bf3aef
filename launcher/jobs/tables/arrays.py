"""An algorithm's --data, whose arrays keep their types and may have more axes."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sized
from contextlib import ExitStack
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ....agents.jobs.algorithm.codec import InvalidValue, to_text
from ....agents.jobs.algorithm.widening import check_plain
from ....topologies import Graph, InputError
from ....topologies.tables.data_frames import columns_of, has_index, is_frame
from ....topologies.tables.table import folded
from ....topologies.tables.text_files import is_file, quoted, source_name
from ...model.memory import in_bytes, lacking
from ...model.user_paths import expand_home
from .columns import NODE, TableOptions, column_names, rounded_entries
from .data_rows import deal_columns

COPIES = 4
"""Of an array at the launcher: as it was read, dealt out, as text, and in the configs."""
MOST_ROWS = 10_000_000


def deal_arrays(
    graph: Graph, data: Any, options: TableOptions, notices: list[str]
) -> dict[str, dict[str, list[float] | str]]:
    """For each node, its own rows by column. A column that keeps its type is packed as text.

    The rows' numbers stand in for one that a table cannot hold, and are dealt out like any other.
    """
    if is_file(data) and source_name(data).lower().endswith((".npz", ".npy")):
        data = _read_arrays(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    wide: dict[str, NDArray[Any]] = {}
    if isinstance(data, Mapping):
        _refuse_shards(graph, data)
        data = _without_unwanted(data, options)
        # This refuses indices in different orders, which a frame's stand-in would not show.
        columns_of({name: column for name, column in data.items() if has_index(column)})
        data = {k: _stand_in(str(k).strip(), column, wide, notices) for k, column in data.items()}
    arrays = dict(_typed_columns(data)) | wide
    return {
        node: {
            name: own if isinstance(own, list) else _packed(name, own)
            for name, own in columns.items()
        }
        for node, columns in deal_columns(graph, data, arrays, options, notices).items()
    }


def _typed_columns(data: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The columns of a mapping or a frame that have a numeric type of their own, as arrays. A
    list of Python's numbers has none."""
    if not (isinstance(data, Mapping) or is_frame(data)):
        return
    for name in data if isinstance(data, Mapping) else data.columns:
        try:
            column = data[name]
            if nullable := getattr(getattr(column, "dtype", None), "numpy_dtype", None):
                # A missing cell would make floats of all the others. Its row is never dealt out.
                column = column.to_numpy(nullable, na_value=0)
            array = np.asarray(column)
        except (ValueError, TypeError, RuntimeError):
            continue  # the table says what is wrong with it
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            continue
        if hasattr(column, "__array__") or all(type(x) is array.dtype.type for x in column):
            yield str(name).strip(), array


def _refuse_shards(graph: Graph, data: Mapping[Any, Any]) -> None:
    """Refuse a mapping from nodes to their own data, which would be read as columns."""
    if all(str(name) in graph.neighbours for name in data) and any(
        isinstance(own, Mapping) or getattr(own, "ndim", 1) > 1 for own in data.values()
    ):
        raise InputError(
            "the keys of data are nodes, and must name columns: join the nodes' rows, and say "
            'whose each is, as in {"X": images, "node": owners}'
        )


def _without_unwanted(data: Mapping[Any, Any], options: TableOptions) -> dict[Any, Any]:
    """The columns, with zeros for each that is not chosen. So its length does not matter, as when a
    file has a test set too."""
    features, ignored = (
        {folded(name) for name in column_names(own)} for own in (options.features, options.ignore)
    )
    is_wanted = {
        name: (key := folded(str(name))) not in ignored and (not features or key in features)
        for name in data
    }
    if all(is_wanted.values()) or not any(is_wanted.values()):
        return dict(data)
    sizes = {
        k: len(x) if np.iterable(x) and isinstance(x, Sized) else None for k, x in data.items()
    }
    rows = next(sizes[name] for name in data if is_wanted[name])
    odd = [k for k in data if not is_wanted[k] and sizes[k] != rows and folded(str(k)) != NODE]
    return {**data, **{name: [0] * rows for name in odd if rows is not None}}


def _stand_in(name: str, column: Any, wide: dict[str, NDArray[Any]], notices: list[str]) -> Any:
    """The column itself; or if it has more axes or is complex, its rows' numbers. It then goes in
    `wide`."""
    first = column[0] if isinstance(column, list | tuple) and column else None
    if getattr(column, "ndim", 1) == 0:
        raise InputError(f"data: {quoted(name)} is one value, not a column: make it a parameter")
    is_nested = isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0
    is_complex = getattr(getattr(column, "dtype", None), "kind", "") == "c"
    if not (is_nested or is_complex) and getattr(column, "ndim", 1) == 1:
        return column
    if name.lower() == NODE:
        raise InputError("data: the column 'node' must have just one node for each row")
    try:
        check_plain(column, may_have_labels=True)
        array = wide[name] = np.asarray(column)
    except InvalidValue as error:
        raise InputError(f"data: the column {quoted(name)} is {error}") from None
    except (ValueError, TypeError, RuntimeError):
        raise InputError(
            f"data: the column {quoted(name)} is no array: give rows of one shape, in NumPy"
        ) from None
    if array.dtype.kind not in "biufc" or not array.ndim:
        raise InputError(f"data: the column {quoted(name)} must be a dense array of numbers")
    if not isinstance(column, np.ndarray):
        notices += rounded_entries(f"data: the column {quoted(name)}", column, array)
    return range(len(array))


def _packed(name: str, rows: NDArray[Any]) -> str:
    try:
        return to_text(rows)
    except InvalidValue as error:
        raise InputError(f"data: a node's rows of {quoted(name)} are {error}") from None


def _read_arrays(file: Any) -> Mapping[str, NDArray[Any]] | NDArray[Any]:
    """The arrays of an .npz file. The one of an .npy file is named after it, unless its fields have
    names. Nothing is unpickled, and sizes are checked before memory is set aside for them."""
    name = source_name(file)
    try:
        with ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(open(expand_home(file), "rb"))
            if not file.seekable():
                file = io.BytesIO(file.read())
            if name.lower().endswith(".npy"):
                _check_room(name, size := file.seek(0, os.SEEK_END))
                array = _read_npy(file, size, name)
                return array if array.dtype.names else {Path(name).stem: array}
            archive = stack.enter_context(zipfile.ZipFile(file))
            _check_room(name, sum(member.file_size for member in archive.infolist()))
            arrays = {}
            for member in archive.infolist():
                key = member.filename.removesuffix(".npy")
                with archive.open(member) as stream:
                    arrays[key] = _read_npy(stream, member.file_size, f"{name}: {quoted(key)}")
            if not arrays:
                raise InputError(f"{name} holds no array: write it with numpy.savez")
            return arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, TypeError, RuntimeError) as error:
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
