"""Matrix Market, in its coordinate and array forms.

SciPy's reader refuses the banner with one %, doubles a symmetric matrix that has both its
triangles stored, and cannot name the line of a bad weight.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted
from ...inputs.tables.comments import data_lines
from ...inputs.tables.numerals import Notation, is_infinite, parse_literal
from ..rules.matrices import Entry, check_nonzero_count, from_entries, node_index, numbered_ids
from ..rules.raw import Document, Options, RawGraph
from ..rules.repeats import merge_rule

_BANNER = re.compile(r"^[ \t]*+%++[ \t]*+MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_KIND = re.compile(
    r"matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|skew-symmetric)"
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


class _Matrix:
    """What a file's banner and line of sizes announce, and the lines that follow."""

    def __init__(self, document: Document, advice: str = "") -> None:
        """`advice` ends the refusal of a file that lacks either."""
        text, self._options = document.text, document.options
        limits.check_cells(text.count(" ") + text.count("\t"))
        if not (banner := _BANNER.search(text)):
            raise InputError(
                "it lacks a first line like %%MatrixMarket matrix coordinate real general; "
                f"add one{advice}"
            )
        first = text.count("\n", 0, banner.start()) + 1
        kind = _KIND.fullmatch(" ".join(banner[1].lower().split()))
        if not kind or kind.group(1, 2) == ("array", "pattern"):
            raise InputError(
                f"line {first}: {quoted(banner[1].strip())} is not read; a matrix must be "
                "coordinate or array; real, integer or pattern; and general or symmetric"
            )
        self.is_pattern, self.symmetry = kind[2] == "pattern", kind[3]
        lines = ((number, line) for number, line in data_lines(text.split("\n")) if number > first)
        self.rows, self.columns, *count = _sizes(lines, 3 if kind[1] == "coordinate" else 2, advice)
        self.count = count[0] if count else None
        if self.symmetry != "general" and self.rows != self.columns:
            raise InputError(f"it is marked {self.symmetry}, and is not square; mark it general")
        self.lines = list(lines)

    def entries(self) -> Iterator[Entry]:
        return self._array_entries() if self.count is None else self._coordinate_entries(self.count)

    def _coordinate_entries(self, count: int) -> Iterator[Entry]:
        for number, line in self.lines:
            words = line.split()
            if len(words) != (2 if self.is_pattern else 3):
                wanted = "a row and a column" if self.is_pattern else "a row, a column and a value"
                raise InputError(
                    f"line {number} must have {wanted}, as the banner says, not {quoted(line)}"
                )
            value = 1.0 if self.is_pattern else _value(words[2], number, self._options)
            row = node_index(words[0], self.rows, number)
            yield Entry(row, node_index(words[1], self.columns, number), value, number)
        _check_count(count, len(self.lines))

    def _array_entries(self) -> Iterator[Entry]:
        """The nonzero entries of the array form, which lists them column by column.

        A symmetric matrix has only its lower triangle, and a skew one lacks the diagonal too.
        """
        n, gap = self.rows, {"symmetric": 0, "skew-symmetric": 1}.get(self.symmetry)
        announced = n * self.columns if gap is None else (n - gap) * (n - gap + 1) // 2
        _check_count(announced, sum(len(line.split()) for _, line in self.lines))
        words = ((number, word) for number, line in self.lines for word in line.split())
        places = (
            (i, j) for j in range(self.columns) for i in range(0 if gap is None else j + gap, n)
        )
        for (number, word), place in zip(words, places, strict=False):
            if word != "0" and (value := _value(word, number, self._options)):
                yield Entry(*place, value, number)


def read_dense(document: Document) -> NDArray[np.float64]:
    """A matrix of any shape, such as the nodes' values. Entries at one position add up."""
    matrix = _Matrix(document)
    if matrix.is_pattern:
        raise InputError("its first line calls it a pattern, which has no values; save it as real")
    limits.check_cells((matrix.rows or 1) * (matrix.columns or 1))
    if matrix.count is None and any(len(line.split()) > 1 for _, line in matrix.lines):
        raise InputError("an array has one number on each line, column by column; write it so")
    dense = np.zeros((matrix.rows, matrix.columns))
    with naming("its entries do not fit its banner and its line of sizes"):
        for i, j, value, _ in matrix.entries():
            dense[i, j] += value
    if matrix.symmetry == "general":
        return dense
    return np.where(dense, dense, dense.T if matrix.symmetry == "symmetric" else 0 - dense.T)


def read(document: Document) -> RawGraph:
    matrix = _Matrix(document, "; if every line is an edge, give --format edgelist")
    options, n, symmetric = document.options, matrix.rows, matrix.symmetry == "symmetric"
    if n != matrix.columns or matrix.symmetry == "skew-symmetric":
        raise InputError(
            f"a {matrix.symmetry} one of {n} by {matrix.columns} is not a graph's matrix, which "
            "is square, and general or symmetric"
        )
    nodes = numbered_ids(n)
    if matrix.count is None:
        check_nonzero_count((line.split() for _, line in matrix.lines), n, 1 if symmetric else 2)
    else:
        limits.check_size(edges=(matrix.count - n) // 2)
    stored, notices = _merge_repeats(matrix.entries(), options)
    if symmetric and any(i < j and (j, i) in stored for i, j in stored):
        with naming("it is marked symmetric, yet has entries in both triangles"):
            raw = from_entries(nodes, stored.values(), options)
        notices.append("Both triangles of the symmetric matrix are stored; none was mirrored.")
    else:
        mirrored = (Entry(j, i, value, line) for i, j, value, line in stored.values() if symmetric)
        raw = from_entries(nodes, chain(stored.values(), mirrored), options)
    if matrix.is_pattern and all(entry.value == 1 for entry in stored.values()):
        raw.edges = [edge._replace(attributes={}) for edge in raw.edges]
    raw.notices += notices
    return raw


def lacks_sizes(text: str) -> bool:
    """Whether edges follow the banner at once, as where the sizes were put in a comment."""
    banner = _BANNER.search(text)
    rows = [line.split() for _, line in data_lines(text.split("\n"))]
    if not banner or "coordinate" not in banner[1].lower() or not rows:
        return False
    first = rows[0]
    return len(first) != 3 or (first[0] != first[1] and first[2] != str(len(rows) - 1))


def _sizes(lines: Iterator[tuple[int, str]], width: int, advice: str) -> list[int]:
    """Read the line of sizes: the numbers of rows, columns and, in coordinate form, entries."""
    number, line = next(lines, (0, ""))
    words = line.split()
    if len(words) != width or not all(re.fullmatch("[0-9]{1,18}", word) for word in words):
        wanted = "rows, columns and entries" if width == 3 else "rows and columns"
        place = f"line {number}" if number else "a line after the banner"
        way_on = advice if width == 3 else ""
        raise InputError(f"{place} must give the numbers of {wanted}{way_on}")
    return list(map(int, words))


def _value(word: str, line: int, options: Options) -> float:
    value = parse_literal(word, options.decimal)
    if isinstance(value, float):
        return value
    if options.weight_is == "resistance" and is_infinite(word):
        return 0
    with naming(f"line {line}"):
        return Notation(options.decimal).number(_FORTRAN_EXPONENT.sub("e", word))


def _check_count(announced: int, found: int) -> None:
    if found != announced:
        fix = "is the file cut off?" if found < announced else "correct the line of sizes"
        raise InputError(f"it announces {announced} entries but has {found}; {fix}")


def _merge_repeats(
    entries: Iterable[Entry], options: Options
) -> tuple[dict[tuple[int, int], Entry], list[str]]:
    """Merge the entries at each position as parallel branches, with a notice if any repeat."""
    stored: dict[tuple[int, int], Entry] = {}
    repeated: dict[tuple[int, int], list[Entry]] = {}
    for entry in entries:
        earlier = stored.setdefault(entry[:2], entry)
        if earlier is not entry and entry.value:
            repeated.setdefault(entry[:2], [earlier] if earlier.value else []).append(entry)
    merge, how = merge_rule(options.repeats)
    notices: list[str] = []
    for (i, j), (first, *others) in repeated.items():
        values = [entry.value for entry in (first, *others)]
        if opposite := next((e for e in others if (e.value < 0) != (first.value < 0)), None):
            if i != j:
                raise InputError(
                    f"lines {first.line} and {opposite.line} give one entry as {first.value:g} and "
                    f"{opposite.value:g}; a conductance cannot be negative, so correct one"
                )
            value = sum(values)
        else:
            inverse = options.weight_is == "resistance"
            try:
                size = merge([1 / abs(value) if inverse else abs(value) for value in values])
            except OverflowError:
                size = math.inf
            value = math.copysign(1 / size if inverse else size, first.value)
        stored[i, j] = first._replace(value=value)
        line = (others or [first])[0].line
        notices = notices or [f"Entries such as line {line} repeat a position; {how}."]
    return stored, notices
