"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing in them is ever unpickled.

numpy.load would allocate whatever a header claims, so each claim is checked first.
"""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted, quoted_list
from ...inputs.tables.archives import content_names, zip_members
from ...inputs.tables.table import find_name
from ..rules.matrices import dense_entries, from_entries, numbered_ids, sparse_entries
from ..rules.raw import Document, Options, RawGraph

Array = NDArray[Any]
_DAMAGED = "is damaged or cut off; save it again"


def read_npy(document: Document) -> RawGraph:
    return _dense(_array(document.data), document.options)


def read_npz(document: Document) -> RawGraph:
    members, options = _members(document.data), document.options
    if {"format", "shape", "data"} <= members.keys():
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


def _header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Parse a .npy header: the shape, whether it is in Fortran order, the dtype, the offset."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):  # of headers from Python 2
            old = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            return *read(file), file.tell()
    except Exception:  # the header is Python source, with all the ways in which that can fail
        raise InputError(f"this is not a NumPy array, or its header {_DAMAGED}") from None


def _may_be_graph(data: bytes) -> bool:
    """Whether an archive's member is a square matrix, or is some other file than an array."""
    if not data.startswith(npy.MAGIC_PREFIX):
        return True
    shape, _, kind, _ = _header(data)
    return len(shape) == 2 and shape[0] == shape[1] and kind.kind in "biuf"


def _array(data: bytes) -> Array:
    shape, by_columns, kind, start = _header(data)
    if kind.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; save numbers with "
            "numpy.save, or a sparse matrix with scipy.sparse.save_npz"
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        limits.check_size(shape[0])
    size = math.prod(shape) * kind.itemsize
    limits.check_bytes(size)
    if len(data) - start > size >= 0 and data.startswith(npy.MAGIC_PREFIX, start + size):
        raise InputError("it holds several arrays, one after another; save only the matrix")
    try:
        order: Any = "F" if by_columns else "C"
        if min(shape, default=0) >= 0:
            return np.frombuffer(data, kind, offset=start).reshape(shape, order=order)
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"the array {_DAMAGED}")


def _nodes(shape: tuple[int, ...], numbers: Array) -> list[str]:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"a matrix must be square, but this has shape {shape}; "
            "save a list of edges as text, with numpy.savetxt"
        )
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"a matrix must hold real numbers, not {numbers.dtype.name}")
    return numbered_ids(shape[0])


def _dense(matrix: Array, options: Options, name: str = "entry") -> RawGraph:
    return from_entries(_nodes(matrix.shape, matrix), dense_entries(matrix), options, name)


def _sparse(arrays: dict[str, Array], options: Options) -> RawGraph:
    from scipy import sparse

    try:
        layout = arrays["format"].astype(str).item()
        shape = tuple(_integers(arrays["shape"]).tolist())
        nodes = _nodes(shape, arrays["data"])
        limits.check_size(edges=(int(np.count_nonzero(arrays["data"])) - len(nodes)) // 2)
        with np.errstate(all="ignore"):
            data = arrays["data"].astype(float)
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
        matrix = getattr(sparse, f"{layout}_array")(parts, shape=shape)
        if len(parts) == 3:
            matrix.check_format(full_check=True)  # SciPy's compiled code trusts the indices
        entries = sparse_entries(matrix)
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, ArithmeticError):
        raise InputError(f"the sparse matrix {_DAMAGED} with scipy.sparse.save_npz") from None
    return from_entries(nodes, entries, options)


def _integers(array: Array) -> Array:
    if array.dtype.kind not in "iu":
        raise TypeError
    return array.astype(np.int64)
