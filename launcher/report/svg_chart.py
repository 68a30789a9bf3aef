"""Charts as SVG: axes and lines, whose text can be searched and whose marks carry tooltips."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import TypeVar
from xml.etree.ElementTree import Element

from .markup import number, tag

Point = tuple[float, float]
T = TypeVar("T")

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    """The title, the range and the labelled ticks of one axis of a chart."""

    title: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    logarithmic: bool = False
    """On a logarithmic axis `low` and `high` are exponents, and 0 lies at the low end."""

    def share(self, value: float) -> float:
        if self.logarithmic:
            value = log10(value) if value > 0 else self.low
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)


def linear_axis(title: str, values: Iterable[float], *, whole: bool = False) -> Axis:
    """A linear axis over the values, with about five round ticks; at whole numbers if `whole`."""
    known = list(values) or [0.0]
    low, high = min(known), max(known)
    size = max(abs(low), abs(high))
    if high - low <= max(1e-12 * size, 1e-300):
        low, high = (low - size / 10, high + size / 10) if size > 1e-290 else (0.0, 1.0)
    rough = max((high - low) / 6, float(whole))
    unit = 10.0 ** floor(log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
    digits = max(3, floor(log10(max(abs(low), abs(high), step))) - floor(log10(step)) + 1)
    places = (k * step for k in range(ceil(low / step), floor(high / step) + 1))
    ticks = [(place, number(place, digits)) for place in places]
    return Axis(title, low, high + (high - low) / 40, ticks)


def log_axis(title: str, values: Sequence[float]) -> Axis:
    """A logarithmic axis over the values, in whole decades. An exact 0 gets a row of its own below
    them."""
    exponents = [log10(max(value, 1e-300)) for value in values if value > 0] or [0.0]
    low, high = floor(min(exponents) - 0.05), ceil(max(exponents) + 0.05)
    step = ceil((high - low) / 9)
    decades = [k for k in range(low, high + 1) if k % step == 0]
    ticks = [(10.0**k, "10" + str(k).translate(_RAISED) if k else "1") for k in decades]
    if any(value <= 0 for value in values):
        return Axis(title, low - step, high, [(0.0, "0"), *ticks], logarithmic=True)
    return Axis(title, low, high, ticks, logarithmic=True)


def thinned(items: Sequence[T], most: int) -> Sequence[T]:
    """At most `most` of the items, evenly spaced, with the first and the last among them."""
    if len(items) <= most:
        return items
    return [items[round(k * (len(items) - 1) / (most - 1))] for k in range(most)]


class Plot:
    """An SVG chart with two axes, to which lines and marks are added."""

    def __init__(
        self, about: str, x: Axis, y: Axis, *, width: int = 560, height: int = 380, top: int = 12
    ) -> None:
        self._x, self._y = x, y
        self.left = max(56.0, 28 + 6.5 * max((len(text) for _, text in y.ticks), default=0))
        self.right, self.top, self.bottom = width - 16.0, float(top), height - 42.0
        self.svg = tag("svg", viewBox=f"0 0 {width} {height}", role="img", aria_label=about)
        for value, text in y.ticks:
            self.level(value, "grid")
            self.text(text, self.left - 7, self.y(value) + 4, "end tick-y")
        for value, text in x.ticks:
            at = self.x(value)
            self.add("line", x1=at, x2=at, y1=self.bottom, y2=self.bottom + 4, class_="axis")
            self.text(text, at, self.bottom + 17, "middle tick-x")
        self.add("line", x1=self.left, x2=self.right, y1=self.bottom, y2=self.bottom, class_="axis")
        self.text(x.title, (self.left + self.right) / 2, height - 5.0, "middle")
        upright = self.text(y.title, -(self.top + self.bottom) / 2, 12.0, "middle")
        upright.set("transform", "rotate(-90)")

    def x(self, value: float) -> float:
        return self.left + self._x.share(value) * (self.right - self.left)

    def y(self, value: float) -> float:
        return self.bottom - self._y.share(value) * (self.bottom - self.top)

    def add(self, name: str, tip: str | None = None, **attributes: object) -> Element:
        element = tag(name, tag("title", tip) if tip else None, **attributes)
        self.svg.append(element)
        return element

    def text(self, text: str, x: float, y: float, style: str) -> Element:
        element = tag("text", text, x=x, y=y, class_=style)
        self.svg.append(element)
        return element

    def line(self, points: Iterable[Point], tip: str, **attributes: object) -> None:
        path = " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in points)
        self.add("polyline", tip, points=path, **attributes)

    def level(self, value: float, style: str, tip: str | None = None) -> None:
        """Draw a horizontal line at this y value."""
        at = self.y(value)
        self.add("line", tip, x1=self.left, x2=self.right, y1=at, y2=at, class_=style)

    def moment(self, value: float, style: str, tip: str, rise: float = 0.0) -> None:
        """Draw a vertical line at this x value, which reaches `rise` pixels above the chart."""
        at = self.x(value)
        self.add("line", tip, x1=at, x2=at, y1=self.top - rise, y2=self.bottom, class_=style)
