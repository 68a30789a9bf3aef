"""An algorithm's --data, whose columns may have more axes: from a mapping or an .npz file."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Mapping, Sized
from contextlib import ExitStack
from math import prod
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ....agents.jobs.algorithm.codec import InvalidValue, check_plain
from ....agents.jobs.algorithm.parameters import to_text
from ....topologies import Graph, InputError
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
    """For each node, its own rows by column. A column with more axes is packed as text.

    The rows' numbers stand in for such a column, and are dealt out like any other.
    """
    if is_file(data) and source_name(data).lower().endswith(".npz"):
        data = _read_npz(data)
    wide: dict[str, NDArray[Any]] = {}
    if isinstance(data, Mapping):
        _refuse_shards(graph, data)
        data = _without_unwanted(data, options)
        data = {k: _stand_in(str(k).strip(), column, wide, notices) for k, column in data.items()}
    return {
        node: {
            name: _packed(name, wide[name][np.array(own, dtype=int)]) if name in wide else own
            for name, own in columns.items()
        }
        for node, columns in deal_columns(graph, data, options, notices).items()
    }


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
    """The column itself; or if it has more axes, its rows' numbers. It then goes in `wide`."""
    first = column[0] if isinstance(column, list | tuple) and column else None
    if getattr(column, "ndim", 1) == 0:
        raise InputError(f"data: {quoted(name)} is one value, not a column: make it a parameter")
    is_nested = isinstance(first, list | tuple) or getattr(first, "ndim", 0) > 0
    if not is_nested and getattr(column, "ndim", 1) == 1:
        return column
    if name.lower() == NODE:
        raise InputError("data: the column 'node' must have just one node for each row")
    try:
        check_plain(column)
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


def _read_npz(file: Any) -> dict[str, NDArray[Any]]:
    """Nothing is unpickled, and sizes are checked before memory is set aside for them."""
    name = source_name(file)
    try:
        with ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(open(expand_home(file), "rb"))
            archive = zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read()))
            members = stack.enter_context(archive).infolist()
            size = sum(member.file_size for member in members)
            if (free := lacking(COPIES * size)) is not None:
                raise InputError(
                    f"{name} holds {in_bytes(size)}, dealing it out takes {COPIES} times that, and "
                    f"{in_bytes(free)} is free: use fewer rows"
                )
            arrays = {}
            for member in members:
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
            f"{name} is damaged, or no .npz file ({error}): write it with numpy.savez"
        ) from None


def _read_npy(stream: IO[bytes], size: int, name: str) -> NDArray[Any]:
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
