"""Whether a component's outputs are those of undisturbed runs, allowing for how those differ.

Two right runs differ by chance, and by where each has stopped. The first is measured over seeds.
The second is measured by a run that stops early: the distance of its outputs, for each unit of its
error, says what an error of --tol can do to them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from ...agents.protocol.wire import Vector
from ..jobs.base import Outputs

MARGIN = 10
"""An output differs if it is this many times farther off than undisturbed runs are apart."""
USERS_MARGIN = 30
"""The same for the tolerance of a user's own measure of error, which may be a poor one."""
ROUNDING = 1e-11
"""This share of a number that is not a whole one counts as no difference."""
NOISY = 0.05
"""An output is not compared if undisturbed runs differ by more than this share of its size, and by
far more than the tolerance."""


class Gap(NamedTuple):
    """The greatest difference between two runs in one output, and where it is."""

    size: float
    node: str = ""
    entry: str = ""
    """Such as [2], for an array."""
    found: object = None
    expected: object = None


class Sample(NamedTuple):
    """What one undisturbed run gave."""

    outputs: Outputs
    error: float | None


class _Missing:
    def __repr__(self) -> str:
        return "missing"


_MISSING = _Missing()


def names_in(*runs: Outputs) -> list[str]:
    return list(dict.fromkeys(name for run in runs for own in run.values() for name in own))


def gap(name: str, found: Outputs, expected: Outputs) -> Gap:
    """Over the nodes of `expected`. A difference in kind or in shape is infinite."""
    gaps = (
        _gap(found.get(node, {}).get(name, _MISSING), own.get(name, _MISSING))._replace(node=node)
        for node, own in expected.items()
    )
    return max(gaps, key=lambda each: each.size)


def _gap(found: object, expected: object) -> Gap:
    a, b = _numbers(found), _numbers(expected)
    if a is None or b is None or a.shape != b.shape or not a.size:
        is_array = isinstance(found, np.ndarray) or isinstance(expected, np.ndarray)
        return Gap(
            0.0 if not is_array and found == expected else inf, found=found, expected=expected
        )
    with np.errstate(over="ignore"):
        apart = np.nan_to_num(abs(a - b), nan=inf, posinf=inf)
    if not _is_real(expected) and (abs(b) >= 2**53).any():  # where a float holds few whole numbers
        apart = np.maximum(apart, np.array(found, object) != np.array(expected, object))
    same = (np.isnan(a) & np.isnan(b)) | (apart <= ROUNDING * abs(b) * _is_real(expected))
    sizes = np.where(same, 0, apart)
    at = np.unravel_index(int(np.argmax(sizes)), sizes.shape)
    for k in at:
        found, expected = found[k], expected[k]  # type: ignore[index]
    return Gap(float(sizes[at]), "", "".join(f"[{k}]" for k in at), found, expected)


def _is_real(value: object) -> bool:
    """Whether an output has numbers other than whole ones, and so may be only nearly right."""
    array = np.asarray(value)
    if array.dtype.kind == "O":  # it has a null
        return any(isinstance(entry, float) for entry in array.flat)
    return array.dtype.kind == "f"


def _numbers(value: object) -> Vector | None:
    """An output as an array, with NaN where a result has null; None if it is text or missing."""
    first = value
    while isinstance(first, list) and first:
        first = first[0]
    return None if isinstance(first, str | _Missing) else np.array(value, dtype=float)


@dataclass
class Undisturbed:
    """The undisturbed runs of one graph that have been made so far."""

    tol: float
    by_user: bool
    """Whether the error is the user's own measure."""
    samples: list[Sample] = field(default_factory=list)
    """They differ only in their seeds."""
    early: Sample | None = None
    """One with the first seed and a looser tolerance."""

    def nearest(self, name: str, found: Outputs) -> Gap:
        return min((gap(name, found, each.outputs) for each in self.samples), key=lambda g: g.size)

    def spread(self, name: str) -> Gap:
        """How far the other seeds take an output from the first's."""
        first = self.samples[0].outputs
        return max((gap(name, each.outputs, first) for each in self.samples), key=lambda g: g.size)

    def allowance(self, name: str) -> float:
        """How far from the nearest sample a right run's output may be."""
        return MARGIN * self.spread(name).size + self.stopping_allowance(name)

    def stopping_allowance(self, name: str) -> float:
        """The part of the allowance that is for where a run stops. More samples never lower it."""
        first, size = self.samples[0], self.size(name)
        if not any(map(_is_real, _values(name, first.outputs))):
            return 0.0
        per_error = self._early_gap(name)
        if not self.by_user:  # whose errors are relative ones
            return MARGIN * self.tol * max(per_error or 0.0, size)
        allowed = USERS_MARGIN * self.tol * max(per_error or 0.0, 1.0)
        if first.error and first.error > self.tol:  # it stops after a fixed time, unconverged
            return max(allowed, min(MARGIN * first.error, NOISY * size))
        if first.error and self.early and per_error is None:  # its error may be a relative one
            return max(allowed, MARGIN * self.tol * size)
        return allowed

    def is_random(self, name: str) -> bool:
        """Whether the seed changes an output too much for a comparison."""
        return self.spread(name).size > max(NOISY * self.size(name), min(1e3 * self.tol, 0.5))

    def hides_steady_entries(self, name: str) -> bool:
        """Whether chance sets the allowance of a user's array, in which some entries never vary."""
        if not self.by_user or self.spread(name).size <= self.stopping_allowance(name):
            return False
        for node in self.samples[0].outputs:
            own = (_numbers(each.outputs.get(node, {}).get(name)) for each in self.samples)
            arrays = [array for array in own if array is not None]
            is_array = len({array.shape for array in arrays}) == 1 and arrays[0].size > 1
            if is_array and (np.ptp(arrays, axis=0) == 0).any():
                return True
        return False

    def counts_steps(self, name: str) -> bool:
        """Whether an output is a text or a whole number that depends on when the run stops."""
        first = self.samples[0].outputs
        exact = not any(map(_is_real, _values(name, first)))
        return bool(exact and self.early and gap(name, self.early.outputs, first).size)

    def _early_gap(self, name: str) -> float | None:
        """How far an output moves for each unit of error; None if that is not known."""
        if self.early is None or not self.early.error or self.early.error <= self.tol:
            return None
        moved = gap(name, self.early.outputs, self.samples[0].outputs).size
        return moved / self.early.error if moved < inf else None

    def size(self, name: str) -> float:
        """The greatest magnitude in an output."""
        arrays = (_numbers(value) for value in _values(name, self.samples[0].outputs))
        sizes = (np.nan_to_num(abs(a)).max(initial=0) for a in arrays if a is not None)
        return float(max(sizes, default=0.0))


def _values(name: str, outputs: Outputs) -> Iterator[object]:
    return (own[name] for own in outputs.values() if name in own)


def shown(value: object) -> str:
    """An output as a sentence has it. A result has None in place of a number that is not finite."""
    text = "None or not finite" if value is None else repr(value)
    if isinstance(value, float):
        text = f"{value:.{10 if abs(value) < 1e5 else 15}g}"
    return text if len(text) <= 60 else text[:57] + "..."
