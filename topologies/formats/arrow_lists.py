"""Edge lists written with arrows: "a -> b", "a -- b 2.5", "New York <-> Boston: 4"."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

from ...inputs.errors import InputError, quoted
from ...inputs.limits import check_cells, check_size
from ...inputs.tables.comments import data_lines, is_comment, marked_rows
from ...inputs.tables.numerals import is_number
from ...inputs.tables.sheets import Row, Sheet, sheet_of
from ...inputs.tables.unsupported import ADJACENCY_LIST
from .edge_tables import end_columns

_ARROW = re.compile(r"<?[-=]{1,3}>|<-{1,3}|-{2,3}|[→←↔⟶⇒]|(?<= )[-–—](?= )")
_REMARK = re.compile(r"(?<![-–—>→←↔⟶⇒ ]) ++#")  # after an arrow, it is a node such as #ml
_ONE_WAY = re.compile(r"(?<![<=-])[-=]++>|→")
_SEVERAL_NUMBERS = re.compile(r"\d++(?:, ?\d++)++|\d++(?: \d++){2,}")
_GRAPHVIZ_WEIGHT = re.compile(r'([^\[]++)\[ *+weight *+= *+"?([^\s"\]]++)"? *+\]')
_SAMPLE_LINES = 50
_MARGIN = " \t,;"


def arrow_sheet(text: str, format: str) -> Sheet | None:
    """The rows of ends and weights, if most lines have one arrow with a name before it."""
    sample = [line for _, line in islice(data_lines(text[:100_000].split("\n")), _SAMPLE_LINES)]
    drawn = [sides for sides in map(_sides, sample) if sides]
    if 2 * len(drawn) <= len(sample) or any(_is_table(right) for _, right in drawn):
        return None
    header = sample[0].split()
    if not _sides(sample[0]) and end_columns(header) and len(header) == len(sample[1].split()):
        return None  # a table, with arrows in one of its columns
    check_cells(text.count(" ") + text.count("\t"))
    kept, notices = _lines(text.split("\n"), format)
    lines = [(number, line, _sides(line)) for number, line in kept]
    lefts = {sides[0] for _, _, sides in lines if sides}
    check_size(len(lefts))
    numbered = any(" " in name and is_number(name.split()[-1]) for name in lefts)  # as "Bus 1" is
    rows = []
    for number, line, sides in lines:
        if sides is None:  # a title, or the sizes
            rows.append(Row(number, (line.strip(),)))
            continue
        left, right = sides
        if left.isdigit() and _SEVERAL_NUMBERS.fullmatch(right):
            raise ADJACENCY_LIST.refusal()
        target, *weight = _target(right, lefts, numbered)
        if target not in lefts and not _is_one_name(target, lefts, numbered):
            raise InputError(
                f"line {number} must have one node after its arrow, and perhaps a weight, "
                f"not {quoted(right)}; quote a name that holds spaces"
            )
        rows.append(Row(number, (left.strip('"'), target.strip('"'), *weight)))
    if any(map(_ONE_WAY.search, sample)):
        notices.append("The arrows' directions were ignored.")
    return replace(sheet_of(rows), notices=tuple(notices))


def _lines(lines: list[str], format: str) -> tuple[list[tuple[int, str]], list[str]]:
    """The numbered lines that are not comments, and notices of those that are."""

    def ends(line: str) -> tuple[str, ...]:
        sides = _sides(line)
        return (sides[0], sides[1].split()[0].rstrip(":,")) if sides else ()

    found = list(data_lines(lines))
    notices: list[str] = []
    if marked := {k: ends(line) for k, line in enumerate(lines, 1) if is_comment(line)}:
        rows = [(k, ends(line)) for k, line in found]
        edges, notices = marked_rows(marked, rows, False, format)
        found += [(k, lines[k - 1]) for k in edges]
    return sorted(found), notices


def _is_one_name(target: str, lefts: set[str], numbered: bool) -> bool:
    words = target.split()
    if len(words) < 2 or target.startswith('"'):
        return True
    return "[" not in target and words[0] not in lefts and (numbered or not is_number(words[-1]))


def _sides(line: str) -> tuple[str, str] | None:
    """The text before and after a line's arrow, or None unless it has exactly one."""
    parts = _ARROW.split(_REMARK.split(line, maxsplit=1)[0], maxsplit=2)
    if len(parts) != 2 or (re.search(r"\w--\w", line) and len(line.split()) > 1):  # part of a name
        return None
    left, right = (part.strip().strip(_MARGIN).strip() for part in parts)
    return (left, right) if left and right and not re.search("[,;\t|]", left) else None


def _is_table(right: str) -> bool:
    """Whether more cells than a weight follow an arrow, so that it is only part of a name."""
    parts = re.split("[,;\t|]", right, maxsplit=1)
    return len(parts) > 1 and not re.fullmatch(r"[\d\s.,eE+-]*+", parts[1])


def _target(right: str, lefts: set[str], numbered: bool) -> tuple[str, ...]:
    """Split the text after an arrow into the second node and, if one follows, the weight."""
    if right in lefts:
        return (right,)
    if match := _GRAPHVIZ_WEIGHT.fullmatch(right):
        return match[1].strip(), match[2]
    for mark in ":=\t;, ":
        name, _, weight = right.rpartition(mark) if mark == " " else right.partition(mark)
        name = name.strip()
        if not name or not is_number(weight.strip("()[] ")):
            continue
        if mark == "," and " " in name and name.split()[-1].isdigit() and not numbered:
            continue  # a decimal comma
        if mark == " " and numbered and name not in lefts and not is_number(name.split()[-1]):
            break
        if mark == ":" and " " not in right and any(":" in left for left in islice(lefts, 50)):
            break  # a host and its port
        return name, weight.strip("()[] ")
    return (right,)
