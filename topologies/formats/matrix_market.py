"""Matrix Market, in its coordinate and array forms.

SciPy's reader refuses the banner with one %, doubles a symmetric matrix that has both its
triangles stored, and cannot name the line of a bad weight.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from ...inputs import limits
from ...inputs.errors import InputError, naming, quoted
from ...inputs.tables.comments import data_lines
from ...inputs.tables.numerals import Notation, is_infinite, parse_literal
from ..rules.matrices import Entry, check_nonzero_count, from_entries, node_index, numbered_ids
from ..rules.raw import Document, Options, RawGraph
from ..rules.repeats import merge_rule

_BANNER = re.compile(r"^[ \t]*+%++[ \t]*+MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_KIND = re.compile(
    r"matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) (general|symmetric)"
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")

Lines = Iterator[tuple[int, str]]


def read(document: Document) -> RawGraph:
    text, options = document.text, document.options
    limits.check_cells(text.count(" ") + text.count("\t"))
    banner = _BANNER.search(text)
    if not banner:
        raise InputError(
            "it lacks a first line like %%MatrixMarket matrix coordinate real symmetric; "
            "add one, or give --format edgelist if every line is an edge"
        )
    first = text.count("\n", 0, banner.start()) + 1
    kind = _KIND.fullmatch(" ".join(banner[1].lower().split()))
    if not kind or kind.group(1, 2) == ("array", "pattern"):
        raise InputError(
            f"line {first}: {quoted(banner[1].strip())} is not a graph's matrix, which is "
            "coordinate or array; real, integer or pattern; and general or symmetric"
        )
    pattern, symmetric = kind[2] == "pattern", kind[3] == "symmetric"
    lines = ((number, line) for number, line in data_lines(text.split("\n")) if number > first)
    n, count = _sizes(lines, 3 if kind[1] == "coordinate" else 2)
    nodes = numbered_ids(n)
    if count is None:
        entries = _array_entries(lines, n, symmetric, options)
    else:
        entries = _coordinate_entries(lines, n, count, pattern, options)
    stored, notices = _merge_repeats(entries, options)
    if symmetric and any(i < j and (j, i) in stored for i, j in stored):
        with naming("it is marked symmetric, yet has entries in both triangles"):
            raw = from_entries(nodes, stored.values(), options)
        notices.append("Both triangles of the symmetric matrix are stored; none was mirrored.")
    else:
        mirrored = (Entry(j, i, value, line) for i, j, value, line in stored.values() if symmetric)
        raw = from_entries(nodes, chain(stored.values(), mirrored), options)
    if pattern and all(entry.value == 1 for entry in stored.values()):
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


def _sizes(lines: Lines, width: int) -> tuple[int, int | None]:
    """Read the line of sizes: the number of rows and, in coordinate form, that of entries."""
    number, line = next(lines, (0, ""))
    words = line.split()
    if len(words) != width or not all(re.fullmatch("[0-9]{1,18}", word) for word in words):
        wanted = "rows, columns and entries" if width == 3 else "rows and columns"
        place = f"line {number}" if number else "a line after the banner"
        way_on = "; if every line is an edge, give --format edgelist" if width == 3 else ""
        raise InputError(f"{place} must give the numbers of {wanted}{way_on}")
    rows, columns, *count = map(int, words)
    if rows != columns:
        raise InputError(f"line {number}: a matrix must be square, not {rows} by {columns}")
    return rows, count[0] if count else None


def _value(word: str, line: int, options: Options) -> float:
    value = parse_literal(word, options.decimal)
    if isinstance(value, float):
        return value
    if options.weight_is == "resistance" and is_infinite(word):
        return 0
    with naming(f"line {line}"):
        return Notation(options.decimal).number(_FORTRAN_EXPONENT.sub("e", word))


def _coordinate_entries(
    lines: Lines, n: int, count: int, pattern: bool, options: Options
) -> Iterator[Entry]:
    limits.check_size(edges=(count - n) // 2)
    found = 0
    for number, line in lines:
        words = line.split()
        if len(words) != (2 if pattern else 3):
            wanted = "a row and a column" if pattern else "a row, a column and a value"
            raise InputError(
                f"line {number} must have {wanted}, as the banner says, not {quoted(line)}"
            )
        value = 1.0 if pattern else _value(words[2], number, options)
        yield Entry(node_index(words[0], n, number), node_index(words[1], n, number), value, number)
        found += 1
    _check_count(count, found)


def _array_entries(lines: Lines, n: int, symmetric: bool, options: Options) -> Iterator[Entry]:
    """The nonzero entries of the array form, which lists them column by column.

    A symmetric matrix has only its lower triangle.
    """
    places = ((i, j) for j in range(n) for i in range(j if symmetric else 0, n))
    rows = list(lines)
    check_nonzero_count((line.split() for _, line in rows), n, 1 if symmetric else 2)
    found = 0
    for number, line in rows:
        for word in line.split():
            found += 1
            place = next(places, None)
            if place and word != "0" and (value := _value(word, number, options)):
                yield Entry(*place, value, number)
    _check_count(n * (n + 1) // 2 if symmetric else n * n, found)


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
