"""Node coordinates from a source. They are only for drawing, so nothing here refuses a graph."""

from __future__ import annotations

from collections.abc import Mapping
from math import cos, radians
from typing import Any

from ..graph import Point
from .raw import RawGraph

MAX_COORDINATE = 1e100
_DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"))


def set_coordinates(
    raw: RawGraph, node: str, attributes: Mapping[Any, object], y_down: bool = False
) -> None:
    """Record a node's coordinates from `pos`, `x` and `y`, or a longitude and a latitude.

    `y_down` is for formats with screen coordinates, whose y runs down.
    """
    named = {str(name).lower(): value for name, value in attributes.items()}
    for east, north in _DEGREES:
        if (point := _point((named.get(east), named.get(north)))) and abs(point[1]) <= 90:
            raw.degrees[node] = point
            break
    if point := _point(named.get("pos")) or _point((named.get("x"), named.get("y"))):
        raw.positions[node] = (point[0], -point[1]) if y_down else point


def coordinates(raw: RawGraph) -> dict[str, Point]:
    """The nodes' coordinates for drawing, with y upward and in one unit on both axes.

    Longitude and latitude are used if at least as many nodes have them as have x and y.
    """
    if not raw.degrees or len(raw.degrees) < len(raw.positions):
        return raw.positions
    easts, norths = zip(*raw.degrees.values(), strict=True)
    squeeze = cos(radians((min(norths) + max(norths)) / 2))
    wrapped = [east % 360 for east in easts]
    if max(wrapped) - min(wrapped) < (max(easts) - min(easts)) / 2:  # it spans the date line
        easts = tuple(wrapped)
    return {v: (x * squeeze, y) for v, x, y in zip(raw.degrees, easts, norths, strict=True)}


def _point(value: Any) -> Point | None:
    """A point from the first two numbers of a sequence, or of a text like Graphviz's "1.5,2!"."""
    if isinstance(value, str):
        value = value.strip("()[]! ").replace(",", " ").split()
    try:
        x, y = float(value[0]), float(value[1])
    except (TypeError, ValueError, LookupError, OverflowError):
        return None
    return (x, y) if abs(x) <= MAX_COORDINATE and abs(y) <= MAX_COORDINATE else None
