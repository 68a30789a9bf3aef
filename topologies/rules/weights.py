"""Choose the edge attribute that is the weight, and convert its values to conductances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import NamedTuple

from ...inputs.errors import InputError, counted, naming, quoted, quoted_list
from ...inputs.limits import MAX_CONDUCTANCE, MIN_CONDUCTANCE
from ...inputs.tables.numerals import (
    Notation,
    is_blank,
    is_infinite,
    is_nan,
    is_number,
    parse_literal,
)
from ...inputs.tables.table import find_name, folded
from ..graph import Graph, WeightSource
from .raw import CONFLICT, Options, RawEdge, RawGraph

WEIGHT_NAMES = ("weight", "conductance", "value", "resistance")
REACTANCE_NAMES = ("x", "brx", "xpu", "xpueff", "xohm", "reactance")


class Weights(NamedTuple):
    """The edges' conductances, and how they were read."""

    edges: Sequence[RawEdge]
    """The edges that have a conductance: all but those that --negative dropped."""
    conductances: list[float]
    phrase: str
    source: WeightSource
    notices: list[str]
    name: str | None = None
    """The key in `RawEdge.attributes` that held the weights, even if they are positional."""


def read_weights(edges: Sequence[RawEdge], raw: RawGraph, options: Options) -> Weights:
    """The conductance of each of `edges`. Zero is allowed here."""
    if options.unweighted:
        return _all_ones(edges, options, [])
    name = _choose_attribute(attribute_names(raw), raw, options)
    if name is None:
        numeric = _numeric_attributes(raw)
        notice = f"All weights are 1. --weight can choose one of: {quoted_list(numeric)}."
        return _all_ones(edges, options, [notice] if numeric else [])

    meaning = options.weight_is or (
        "resistance" if folded(name) == "resistance" else raw.usual_meaning
    )
    title, source = quoted(name), WeightSource(str(name), meaning == "resistance")
    if raw.unnamed_weight and raw.unnamed_weight.attribute == name:
        title, source = raw.unnamed_weight.description, source._replace(name=None)
    values = [edge.attributes.get(name) for edge in edges]
    values = [raw.defaults.get(name) if is_blank(value) else value for value in values]
    if raw.nan_may_be_missing and options.missing_weight is not None:
        values = [None if is_nan(value) else value for value in values]
    missing = [edge for edge, value in zip(edges, values, strict=True) if is_blank(value)]
    notices = []
    if missing:
        share = f"{len(missing)} of {len(edges)} edges"
        if options.missing_weight is None:
            raise InputError(
                f"{missing[0].place} has no weight: {title} is missing on {share}; "
                "give them one with --missing-weight"
            )
        with naming("--missing-weight"):
            default = Notation().number(options.missing_weight)
            if default < 0:
                raise InputError(f"the {meaning} {quoted(default)} is negative; correct it")
            _conductance(default, options.missing_weight, meaning, options)
        values = [options.missing_weight if is_blank(value) else value for value in values]
        notices.append(f"{share} had no weight and were given {options.missing_weight}.")

    numbers = (
        [parse_literal(value, options.decimal) for value in values] if raw.has_literals else values
    )
    notation = Notation.of(numbers, options.decimal, raw.point_is_usual)
    kept, conductances, negatives, shorts = [], [], [], []
    for edge, value, number in zip(edges, values, numbers, strict=True):
        try:
            if value is CONFLICT:
                raise InputError("it has several values; keep one, or choose another --weight")
            if is_nan(value) and options.missing_weight is None:
                raise InputError(
                    f"{quoted(value)} is not a finite number; correct it, or give --missing-weight"
                )
            is_open = meaning == "resistance" and is_infinite(value)
            weight = math.inf if is_open else notation.number(number)
            if weight < 0:
                if options.negative is None:
                    raise _negative_error(value, name, meaning)
                negatives.append(edge)
                if options.negative == "drop":
                    continue
            elif weight == 0 and meaning == "resistance":
                shorts.append(edge)
            conductances.append(_conductance(abs(weight), value, meaning, options))
            kept.append(edge)
        except InputError as error:
            raise InputError(f"{edge.place}, {title}: {error}") from None
    if negatives:
        done = "Dropped" if options.negative == "drop" else "Took the absolute value of"
        notices.append(
            f"{done} {counted(len(negatives), 'negative weight')} among "
            f"{len(edges)} edges, starting at {negatives[0].place}. This is another network, "
            "whose resistances are not those of the one given."
        )
    if shorts:
        notices.append(
            f"{len(shorts)} of {len(edges)} edges had no resistance and were given "
            f"{options.zero_resistance}, starting at {shorts[0].place}."
        )
    elif options.zero_resistance is not None and meaning != "resistance":
        notices.append(
            "--zero-resistance changed nothing, as the weights were read as conductances. "
            "If they are resistances, give --weight-is resistance."
        )
    return Weights(kept, conductances, _phrase(title, source), source, notices, name)


def with_weight_source(graph: Graph) -> Graph:
    """A user's Graph, with a weight source that agrees with its phrase `weights`.

    A Graph that `load` made keeps its source. Users can set only the phrase, so in a Graph that
    they made or reworded, the phrase decides.
    """
    source, phrase = graph._weight_source, str(graph.weights)
    title = "" if source.name is None else quoted(source.name)
    if source != WeightSource() and phrase.endswith(_phrase(title, source)):
        return graph
    stated = WeightSource.from_phrase(phrase)
    return graph if stated == source else replace(graph, _weight_source=stated)


def attribute_names(raw: RawGraph) -> list[str]:
    given = (name for edge in raw.edges for name in edge.attributes)
    return list(dict.fromkeys(chain(given, raw.defaults)))


def check_conductance(conductance: float) -> None:
    if not MIN_CONDUCTANCE <= conductance <= MAX_CONDUCTANCE:
        raise InputError(
            f"the conductance {conductance} is outside {MIN_CONDUCTANCE:g} to "
            f"{MAX_CONDUCTANCE:g}; correct it or change the unit"
        )


def _all_ones(edges: Sequence[RawEdge], options: Options, notices: list[str]) -> Weights:
    """Weights of 1. --weight-is is still recorded, for the weights of links that are added."""
    source = WeightSource(is_resistance=options.weight_is == "resistance")
    phrase = _phrase("all 1", source) if source.is_resistance else "all 1"
    return Weights(edges, [1.0] * len(edges), phrase, source, notices)


def _phrase(title: str, source: WeightSource) -> str:
    return f"{title}, read as {'resistances' if source.is_resistance else 'conductances'}"


def _choose_attribute(names: list[str], raw: RawGraph, options: Options) -> str | None:
    unnamed = raw.unnamed_weight.attribute if raw.unnamed_weight else None
    if options.weight is not None:
        index = find_name(options.weight, names)
        if index is None:
            known = (
                f"choose from {quoted_list(names)}" if names else "they have none, so leave it out"
            )
            raise InputError(f"--weight: no edge has {quoted(options.weight)}; {known}")
        return names[index]
    preferred = ("resistance",) if options.weight_is == "resistance" else ()
    for wanted in (*preferred, *WEIGHT_NAMES):
        if (index := find_name(wanted, names)) is not None:
            return names[index]
    return unnamed if unnamed in names else None


def _numeric_attributes(raw: RawGraph) -> list[str]:
    numeric: dict[str, bool] = {}
    for edge in raw.edges:
        for name, value in edge.attributes.items():
            if numeric.get(name, True) and not is_blank(value):
                numeric[name] = (
                    is_number(value) if isinstance(value, str) else isinstance(value, Real)
                )
    return [name for name, always in numeric.items() if always]


def _negative_error(value: object, name: str, meaning: str) -> InputError:
    cause = f"the {meaning} {quoted(value)} is negative"
    if folded(name) in REACTANCE_NAMES:
        cause = (
            f"the reactance {quoted(value)} is negative, as that of a series capacitor or of a "
            "three-winding transformer's leg can be"
        )
    return InputError(
        f"{cause}; ohmesh needs positive weights, so give --negative absolute or --negative drop "
        "(either makes it another network), or --unweighted"
    )


def _conductance(number: float, value: object, meaning: str, options: Options) -> float:
    """The conductance for the weight `number` ≥ 0. `value` is its spelling, for messages."""
    if meaning == "resistance":
        if number == 0:
            if options.zero_resistance is None:
                raise InputError(
                    f"the resistance {quoted(value)} is a short circuit; merge the two nodes, "
                    "or give such branches a small positive value with --zero-resistance X"
                )
            number = Notation().number(options.zero_resistance)
        number = 1 / number
    if number:
        check_conductance(number)
    return number
