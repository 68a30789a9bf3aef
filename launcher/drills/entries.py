"""A run's outputs as arrays, and how far apart two runs are in each entry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...agents.protocol.wire import Vector

ROUNDING = 1e-13
"""This share of a float is put down to rounding. It is some hundreds of float64's last digit."""
SINGLE_ROUNDING = 2e-6
"""The same for numbers that were worked out in float32."""
RESIDUE_BITS = 12
LARGEST_RESIDUE = 1e-3
"""A greater number of few bits, such as 0.25, is more likely meant than left over from rounding."""

Value = NDArray[Any]
"""One node's output: an array of numbers; or one object, for a text, a list of texts or None."""
Mask = NDArray[np.bool_]


class Key(NamedTuple):
    """Where an output is."""

    node: str
    name: str


@dataclass(frozen=True)
class _Missing:
    def __repr__(self) -> str:
        return "missing"


class Sample(dict[Key, Value]):
    """The outputs of one run. One that a node did not give reads as missing."""

    def __missing__(self, key: Key) -> Value:
        return np.array(_Missing())

    def largest(self) -> float:
        """The greatest finite magnitude in any output."""
        return max((float(magnitude(value).max()) for value in self.values()), default=0.0)


def as_value(output: object) -> Value:
    array = np.asarray(output)
    if array.dtype.kind == "O" and array.ndim:  # a built-in job has None for what it does not know
        return array.astype(float)
    if array.dtype.kind in "biuf" and array.size:
        return array
    single = np.empty((), object)
    single[()] = array.tolist()
    return single


def is_real(value: Value) -> bool:
    """Whether it holds floats, and so may be only nearly right."""
    return value.dtype.kind == "f"


def magnitude(value: Value) -> Vector:
    """The size of each entry; 0 for one that is no finite number."""
    if value.dtype.kind == "O":
        return np.zeros(())
    return np.asarray(np.nan_to_num(abs(value.astype(float)), posinf=0.0))


def gap(found: Value, expected: Value, rounding: bool = False) -> Vector:
    """How far each entry of `expected` is from the one found. A difference in kind, in shape or in
    a text is infinite. One in a float's last digits counts only with `rounding`."""
    kinds = {found.dtype.kind, expected.dtype.kind}
    if found.shape != expected.shape or "O" in kinds:
        is_same = kinds == {"O"} and found.item() == expected.item()
        return np.full(expected.shape, 0.0 if is_same else inf)
    a, b = found.astype(float), expected.astype(float)
    with np.errstate(all="ignore"):
        apart = np.nan_to_num(abs(a - b), nan=inf, posinf=inf)
        if "f" not in kinds:  # whole numbers may differ beyond the digits of a float
            return np.where(found == expected, 0.0, np.maximum(apart, 1.0))
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        if not rounding:
            share = np.where(_are_single(a, b), SINGLE_ROUNDING, ROUNDING)
            same |= apart <= share * magnitude(b)
    return np.where(same, 0.0, apart)


def _are_single(a: Vector, b: Vector) -> Mask:
    """Whether both numbers fit float32, and not just by being round, as 1,000,002.5 is."""
    is_round = (256 * a % 1 == 0) & (256 * b % 1 == 0) & (abs(b) < 2**24)
    return np.asarray(_fits(a, 24) & _fits(b, 24) & ~is_round)


def _fits(numbers: Vector, bits: int) -> Mask:
    """Whether each number has at most so many significant bits."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.ldexp(np.frexp(numbers)[0], bits) % 1 == 0)


def is_tiny(value: Value, largest: float | Vector) -> Mask:
    """Whether each entry is a float that the rounding of numbers as large as these could leave."""
    if not is_real(value):
        return np.zeros(value.shape, bool)
    return np.asarray(abs(value) <= np.minimum(ROUNDING * largest, LARGEST_RESIDUE))


def is_residue(value: Value, largest: float) -> Mask:
    """Whether each entry looks like the difference of two numbers that are equal but for rounding.
    That is tiny and has only a few bits, where a true value of its size would have them all."""
    return is_tiny(value, largest) & _fits(magnitude(value), RESIDUE_BITS)


def over_nodes(amounts: Mapping[Key, Vector]) -> dict[Key, Vector]:
    """In place of each entry, the greatest that any node has there in an output of that shape."""
    greatest: dict[tuple[str, tuple[int, ...]], Vector] = {}
    for key, own in amounts.items():
        kind = key.name, own.shape
        greatest[kind] = np.asarray(np.maximum(greatest.get(kind, own), own))
    return {key: greatest[key.name, own.shape] for key, own in amounts.items()}


def greatest_by_name(amounts: Iterable[tuple[str, float | Vector]]) -> dict[str, float]:
    """For each output's name, the greatest entry in any of its amounts."""
    greatest: dict[str, float] = {}
    for name, amount in amounts:
        greatest[name] = max(greatest.get(name, 0.0), float(np.max(amount)))
    return greatest


def fitted(amounts: Mapping[Key, Vector], key: Key, like: Value) -> Vector:
    """What another graph has shown of this output; or zeros, if it had another shape there."""
    own = amounts.get(key)
    return own if own is not None and own.shape == like.shape else np.zeros(like.shape)


def _shown(value: object, digits: int) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    text = repr(value)
    if isinstance(value, float):
        text = f"{value:.{digits}g}"
    return text if len(text) <= 60 else text[:57] + "..."


def contrast(key: Key, at: tuple[int, ...], found: Value, expected: Value) -> tuple[str, str]:
    """Words for one entry in two runs, such as "at node '3', x[2] is 1.5" and "2.5"."""
    if found.shape != expected.shape:
        at = ()
    entry = "".join(f"[{k}]" for k in at)
    for digits in (10, 17):
        one, other = _shown(found[at], digits), _shown(expected[at], digits)
        if one != other:
            break
    return f"at node {key.node!r}, {key.name}{entry} is {one}", other


def greatest_at(amounts: Vector) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmax(amounts), amounts.shape)))
