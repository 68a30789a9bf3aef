"""Parse numbers as people write them: 2.5, 2,5, 1 234,5 and 1,234.5."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..errors import InputError, quoted

DECIMALS = ("point", "comma")
_BLANKS = {"", "na", "n/a", "#n/a", "null", "none"}
_MISSING = {*_BLANKS, "nan", "<na>", "?", "."}
_TO_ASCII = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_ONLY_POINT = re.compile(r"-?(?:0\.\d+|\d++\.(?:\d\d?|\d{4,}))(?:[eE][+-]?\d+)?", re.ASCII)
_LITERAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} '’\u00a0\u202f\u2009]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_GROUPING_MARKS = {"point": re.compile(r"[^\d.eE+-]"), "comma": re.compile(r"[^\d,eE+-]")}


class NumberCell(str):
    """A cell that a workbook or a data frame holds as a number. No decimal mark changes it."""

    __slots__ = ()


class BooleanCell(NumberCell):
    """A cell that holds True or False, written as 1 or 0."""

    __slots__ = ()


def cell_text(value: Any) -> str:
    """A Python value as a cell. A missing one is empty, and 3.0 is "3", since it may be an id."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):  # the common case, made quick
        number = float(value)
    elif value is None or str(value) in ("<NA>", "NaT", "--"):  # pandas' and NumPy's blanks
        return ""
    elif getattr(value, "dtype", None) == "bool" and not getattr(value, "ndim", 0):
        return BooleanCell(int(value))
    elif hasattr(value, "__index__") and not hasattr(value, "__len__"):
        return (BooleanCell if isinstance(value, bool) else NumberCell)(int(value))
    elif getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):  # times
        return str(value)
    else:
        try:
            number = _real(value)
        except InputError:
            return str(value)
    if math.isnan(number):
        return ""
    return NumberCell(int(number) if number.is_integer() and abs(number) <= 2**53 else repr(number))


def whole_number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 20 else None


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that can read it."""
    if isinstance(text, NumberCell):
        return dict.fromkeys(DECIMALS, float(text))
    text = text.strip() if text.isascii() else text.strip().translate(_TO_ASCII)
    if _ONLY_POINT.fullmatch(text):  # the common case, made quick
        return {"point": float(text)}
    if (text.isascii() and text.isdigit()) or _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(DECIMALS, float(text))
    return {
        mark: float(_GROUPING_MARKS[mark].sub("", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def parse_literal(value: object, decimal: str | None = None) -> object:
    """A plain literal such as "1.5e3" as a float. Any other value is returned as it is.

    So is a literal that comes out as zero or infinite: `Notation` checks those for underflow and
    overflow.
    """
    if isinstance(value, str) and decimal != "comma" and _LITERAL.fullmatch(value):
        number = float(value)
        return number if number and math.isfinite(number) else value
    return value


def is_number(text: str) -> bool:
    return bool(readings(text))


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _BLANKS)


def is_nan(value: object) -> bool:
    """Whether a number or a text is NaN."""
    return isinstance(value, str | float) and str(value).strip().lower() in ("nan", "+nan", "-nan")


def is_infinite(value: object) -> bool:
    """Whether a number or a text is positive infinity. A text that overflows a float is not."""
    if isinstance(value, str):
        return value.strip().lower().removeprefix("+") in ("inf", "infinity", "∞")
    return isinstance(value, Real) and value == math.inf


def is_missing(cell: str) -> bool:
    """Whether a cell in a table of data marks a missing value, as "", "NA" and "nan" do.

    Weights use `is_blank` instead: there, "nan" is a wrong number unless --missing-weight is given.
    """
    return not isinstance(cell, NumberCell) and cell.lower() in _MISSING


def required_decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these texts cannot be read without."""
    found = (readings(text) for text in texts if "," in text or "." in text)
    return {mark for values in found if len(values) == 1 for mark in values}


@dataclass(frozen=True)
class Notation:
    """The rules that choose between a decimal point and a decimal comma in one column."""

    declared: str | None = None
    """The decimal mark that --decimal gave. No other is accepted."""
    likely: str | None = None
    """The decimal mark that decides a text with two readings, such as 1,234."""
    point_is_usual: bool = True
    """Whether 1.234 is read with a decimal point when nothing decides."""

    @classmethod
    def of(cls, values: Iterable[object], decimal: str | None, point_is_usual: bool) -> Notation:
        shown = required_decimal_marks(
            v for v in values if isinstance(v, str) and not isinstance(v, NumberCell)
        )
        if len(shown) == 1:
            return cls(decimal, shown.pop())
        return cls(decimal, None, point_is_usual and not shown)

    def number(self, value: object) -> float:
        """A finite number from a text or from a Python number."""
        if isinstance(value, NumberCell):
            number = float(value)
        else:
            number = self._parse(value) if isinstance(value, str) else _real(value)
        if not math.isfinite(number):
            raise InputError(f"{quoted(value)} is not a finite number; correct or remove it")
        return number

    def _parse(self, text: str) -> float:
        values = readings(text)
        if not values:
            raise InputError(f"{quoted(text)} is not a number; write digits alone, as in 2.5")
        if self.declared and self.declared not in values:
            raise InputError(f"{quoted(text)} is not a number under --decimal {self.declared}")
        mark = self.declared or self.likely
        if mark is None and self.point_is_usual and "," not in text:
            mark = "point"
        if mark not in values and len(set(values.values())) > 1:
            raise InputError(
                f"{quoted(text)} is {values['point']:.15g} with --decimal point and "
                f"{values['comma']:.15g} with --decimal comma; give one of them"
            )
        number = values[mark] if mark in values else next(iter(values.values()))
        if number == 0 and re.match("[^eE1-9]*[1-9]", text):
            raise InputError(f"{quoted(text)} is too small for a float; change the unit")
        return number


def _real(value: object) -> float:
    # NumPy's complex numbers convert to float by dropping their imaginary part.
    if hasattr(value, "__float__") and not getattr(value, "ndim", 0):
        try:
            if not getattr(value, "imag", 0):
                return float(getattr(value, "real", value))
        except (TypeError, ValueError, OverflowError):
            pass
    raise InputError(f"{quoted(value)} is not a real number that a float can hold")
