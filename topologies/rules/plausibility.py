"""Plausibility checks that hold for every source: ids and weights that may not be meant so."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from ...inputs.errors import InputError, quoted
from ...inputs.tables.numerals import cell_text, readings
from ...inputs.tables.table import folded
from ...inputs.tables.unsupported import ADJACENCY_LIST
from ..graph import Graph
from .raw import Options, RawGraph
from .weights import REACTANCE_NAMES, WEIGHT_NAMES, Weights, attribute_names

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")
_JOINER = re.compile(r"[-–—=<>→←↔~:]+")
_RESISTANCE_LIKE_NAME = re.compile(
    r"resist|reactan|imped|ohm|Ω|length|dist(?!ri)|cost|delay|latenc|^(?:br)?[rxz](?:\(?pu\)?)?$"
    r"|^km$|^[rx]pueff$",
    re.I,
)
_IMPEDANCES = (*REACTANCE_NAMES[1:], "impedance", "rpu", "rohm", "zpu", "zohm")
# Impedances that are per unit of a transformer's own rating, and the column that has the rating.
_OWN_BASES = {"x": "snom", "r": "snom", "vkpercent": "snmva", "vkrpercent": "snmva"}
_TIME_NAME = re.compile("time|date|unix|epoch|^ts$|year")
# Years, dates as 20240131, and Unix times from 1989 to 2065 in seconds or milliseconds.
_TIMES = ((1900, 2100), (19000101, 21001231), (6e8, 3e9), (6e11, 3e12))


def check_plausible(raw: RawGraph) -> None:
    """Refuse an edge list whose ids show that it was misread."""
    if raw.nodes or not raw.edges:
        return
    if all(edge.u.endswith(":") and not edge.v.endswith(":") for edge in raw.edges):
        raise ADJACENCY_LIST.refusal()
    if all(edge.u[0] in "([{" and edge.u[-1] not in ")]}" for edge in raw.edges):
        raise InputError(
            f"a node would be called {quoted(raw.edges[0].u)}; remove the brackets around each "
            "edge, or quote ids that hold the separator"
        )
    if _JOINER.fullmatch(raw.edges[0].u) and raw.edges[0].u == raw.edges[0].v:
        raise InputError(f"{raw.edges[0].place} is no edge; if it gives units, remove it")
    if all(_JOINER.fullmatch(edge.v) for edge in raw.edges):
        raise InputError(
            f"every edge would end at a node called {quoted(raw.edges[0].v)}; "
            "write each edge as 'a b' or 'a -> b', on a line of its own"
        )


def check_weights(raw: RawGraph, weights: Weights, options: Options) -> None:
    """Refuse weights that were taken by default, where the source suggests another reading."""
    if weights.name is None or not weights.conductances:
        return
    name, title = folded(weights.name), quoted(weights.name)
    if options.weight is None and name not in ("conductance", "resistance", *_IMPEDANCES):
        others = [quoted(other) for other in attribute_names(raw) if folded(other) in _IMPEDANCES]
        if others:
            raise InputError(
                f"the weights could be {title} or {others[0]}; give --weight {title}, "
                f"or --weight {others[0]} and --weight-is resistance"
            )
    if weights.source.is_resistance or options.weight_is is not None:
        return
    if _RESISTANCE_LIKE_NAME.search(name):
        raise InputError(
            f"{title} sounds like a resistance, but weights are conductances by default; "
            "give --weight-is resistance, or --weight-is conductance"
        )
    is_third_column = weights.source.name is None and options.weight is None and not raw.nodes
    if is_third_column and (_TIME_NAME.search(name) or _are_times(weights.conductances)):
        raise InputError(
            "the third column could hold weights, or dates or times; give --weight-is conductance "
            "for weights, or --unweighted"
        )


def _are_times(values: list[float]) -> bool:
    low, high = min(values), max(values)
    return (
        any(a <= low < high <= b for a, b in _TIMES)
        and all(map(float.is_integer, values))
        and any(value % (1e6 if low > 1e8 else 50) for value in values)  # link speeds are round
    )


def lookalike_notices(graph: Graph) -> Iterator[str]:
    """A notice if two ids look alike, as "A" and "a" or "7" and "007" do. Ids are text."""
    seen: dict[str, str] = {}
    for node in graph.nodes:
        plain = unicodedata.normalize("NFKC", node).casefold()
        if whole := _WHOLE_NUMBER.fullmatch(plain):
            plain = whole[1]
        if (other := seen.setdefault(plain, node)) != node:
            yield f"The ids {other!a} and {node!a} look alike but are different nodes."
            return


def weight_notices(raw: RawGraph, weights: Weights, options: Options) -> Iterator[str]:
    """Notices that the column which --weight names was taken as it stands."""
    if weights.name is None or not weights.conductances:
        return
    name = folded(weights.name)
    is_default = not weights.source.is_resistance and options.weight_is is None
    if options.weight and is_default and name not in WEIGHT_NAMES and "conductance" not in name:
        yield (
            f"{quoted(weights.name)} was read as a conductance, so more of it joins two nodes "
            "more closely."
        )
    columns = {folded(column): column for column in attribute_names(raw)}
    # PyPSA's lines have an s_nom too, but they have a length, and their x is in ohms.
    if (base := columns.get(_OWN_BASES.get(name, ""))) and "length" not in columns:
        yield (
            f"{quoted(weights.name)} was not divided by {quoted(base)}, as a transformer's must be "
            "to put it on a common base."
        )
    if re.search(r"(?:per|/)(?:k?m|mile)\W?$", name):
        yield f"{quoted(weights.name)} is per unit of length, and was not multiplied by any length."
    if name in REACTANCE_NAMES and name != "xpueff" and raw.edges:
        for column in raw.edges[0].attributes:
            if folded(column) in ("ratio", "tap", "tapratio", "trratio"):
                ratios = {cell_text(edge.attributes.get(column)) for edge in raw.edges}
                if any(set(readings(ratio).values()) - {0, 1} for ratio in ratios):
                    yield f"The transformers' {quoted(column)} was not applied to the weights."
