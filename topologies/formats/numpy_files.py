"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing in them is ever unpickled.

numpy.load would allocate whatever a header claims, so each claim is checked first.
"""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted, quoted_list
from ...inputs.tables.archives import content_names, refusing_damage, zip_members
from ...inputs.tables.table import find_name
from ..rules.matrices import dense_entries, from_entries, matrix_size, numbered_ids, sparse_entries
from ..rules.raw import Document, Options, RawGraph

Array = NDArray[Any]
MOST_ROWS = 10_000_000
SPARSE_PARTS = {"format", "shape", "data"}
"""An archive with these arrays is a sparse matrix of SciPy's."""


def read_npy(document: Document) -> RawGraph:
    return _dense(_array(document.data), document.options)


def read_npz(document: Document) -> RawGraph:
    members, options = _members(document.data), document.options
    if members.keys() >= SPARSE_PARTS:
        return _sparse({name: _array(data) for name, data in members.items()}, options)
    names = list(members)
    if options.weight is not None:
        index = find_name(options.weight, names)
        choices = [] if index is None else [names[index]]
    else:
        choices = [name for name in names if len(names) == 1 or _may_be_graph(members[name])]
    if len(choices) != 1:
        raise InputError(
            "which array is the graph's square matrix? "
            f"Name one of {quoted_list(names)} with --weight"
        )
    (name,) = choices
    with naming(f"array {quoted(name)}"):
        raw = _dense(_array(members[name]), options, name)
    if len(names) > 1:
        raw.notices.append(f"Of the {len(names)} arrays, only {quoted(name)} was read.")
    return raw


def _members(data: bytes) -> dict[str, bytes]:
    members = zip_members(data)
    names = content_names(members)
    if not names:
        raise InputError("the graph is empty: the archive has no arrays")
    return {name.removesuffix(".npy"): members[name] for name in names}


def _nodes(shape: tuple[int, ...], numbers: Array) -> list[str]:
    advice = "save a list of edges as text, with numpy.savetxt"
    return numbered_ids(matrix_size(shape, numbers.dtype, advice))


def _dense(matrix: Array, options: Options, name: str = "entry") -> RawGraph:
    return from_entries(_nodes(matrix.shape, matrix), dense_entries(matrix), options, name)


def _may_be_graph(data: bytes) -> bool:
    """Whether an archive's member is a square matrix, or is some other file than an array."""
    if not data.startswith(npy.MAGIC_PREFIX):
        return True
    shape, kind = _header(io.BytesIO(data))
    return len(shape) == 2 and shape[0] == shape[1] and kind.kind in "biuf"


def _array(data: bytes) -> Array:
    shape, kind = _header(file := io.BytesIO(data))
    if len(shape) == 2 and shape[0] == shape[1]:
        limits.check_size(shape[0])
    limits.check_bytes(math.prod(shape) * kind.itemsize)
    return read_array(file, len(data))


def _sparse(arrays: Mapping[str, Array], options: Options) -> RawGraph:
    with refusing_damage("sparse matrix"):
        nodes = _nodes(tuple(_integers(arrays["shape"]).tolist()), arrays["data"])
        limits.check_size(edges=(int(np.count_nonzero(arrays["data"])) - len(nodes)) // 2)
        with np.errstate(all="ignore"):
            data = arrays["data"].astype(float)
        entries = sparse_entries(sparse_matrix({**arrays, "data": data}))
    return from_entries(nodes, entries, options)


def read_array(file: IO[bytes], size: int) -> Array:
    """The array of a .npy file that has `size` bytes. No more memory is set aside than that."""
    shape, kind = _header(file)
    if kind.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save numbers or text with "
            "numpy.save, or a sparse matrix with scipy.sparse.save_npz"
        )
    claimed = math.prod(shape) * max(kind.itemsize, 1)
    if not 0 <= claimed <= size or max(shape[:1], default=0) > MOST_ROWS:
        raise InputError(f"the array is cut short, or has over {MOST_ROWS:,} rows; save it again")
    with refusing_damage("array"), warnings.catch_warnings(action="ignore"):
        file.seek(0)
        array: Array = npy.read_array(file, allow_pickle=False)
        if file.read(1):
            raise InputError("it is damaged, or holds several arrays in a row; save only one")
        return array.astype(str) if kind.kind == "S" else array


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and the type that a .npy file claims. One from Python 2 gets no warning."""
    with refusing_damage("NumPy array's header"), warnings.catch_warnings(action="ignore"):
        file.seek(0)
        old = npy.read_magic(file) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, kind


def sparse_matrix(arrays: Mapping[str, Array]) -> Any:
    """The matrix of which scipy.sparse.save_npz wrote these arrays. Check its shape first."""
    from scipy import sparse

    layout, data = arrays["format"].astype(str).item(), arrays["data"]
    parts: tuple[Any, ...]
    if layout == "coo":
        places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        parts = data, tuple(map(_integers, places))
    elif layout == "dia":
        parts = data, _integers(arrays["offsets"]).clip(-(2**30), 2**30)
    elif layout in ("csr", "csc", "bsr"):
        parts = data, _integers(arrays["indices"]), _integers(arrays["indptr"])
        if (parts[2][1:] < parts[2][:-1]).any() or parts[2][-1] != len(data):
            raise ValueError
    else:
        raise ValueError
    shape = tuple(_integers(arrays["shape"]).tolist())
    matrix = getattr(sparse, f"{layout}_array")(parts, shape=shape)
    if len(parts) == 3:
        matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
    return matrix


def _integers(array: Array) -> Array:
    if array.dtype.kind not in "iu":
        raise TypeError
    return array.astype(np.int64)
