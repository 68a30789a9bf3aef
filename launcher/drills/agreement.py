"""How far right runs on one graph lie apart, entry by entry, as its undisturbed runs show it."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf

import numpy as np

from ...agents.protocol.wire import Vector
from .entries import (
    ROUNDING,
    Key,
    Mask,
    Sample,
    contrast,
    fitted,
    gap,
    greatest_at,
    is_real,
    is_tiny,
    magnitude,
    over_nodes,
)

MARGIN = 10
"""An entry differs if it is this many times farther off than undisturbed runs are apart."""
LAST_STEP = 1e-7
"""After an epoch that moves an entry by less than this share, the next may move it by less than a
float can show."""
FAST = 0.01
"""An epoch nearly does the whole job if the next one's step is at most this share of its own."""


class Agreement:
    """One undisturbed run, and how far other right runs have been from it."""

    def __init__(self, expected: Sample, within: float | None) -> None:
        """With `within`, the user has said what is allowed."""
        self.expected, self._within = expected, within
        self.spread = {key: np.zeros(value.shape) for key, value in expected.items()}
        self.size = {key: magnitude(value) for key, value in expected.items()}
        self.far_from_limit: dict[Key, Mask] = {}
        """The entries that one epoch leaves with much of their way to go."""
        self._others: list[tuple[str, Sample]] = []

    def add_seed(self, sample: Sample) -> None:
        for key in {**self.expected, **sample}:
            self._widen(key, gap(sample[key], self.expected[key]))
            if sample[key].shape == self.expected[key].shape:
                self.size[key] = np.maximum(self.size[key], magnitude(sample[key]))
        self._others.append(("with another seed", sample))

    def add_tighter(self, sample: Sample) -> None:
        """Take in a run with a tighter tolerance. For floats, `within` stands for what it shows."""
        for key, value in self.expected.items():
            if self._within is None or not is_real(value):
                self._widen(key, gap(sample[key], value))
        self._others.append(("at a tighter --tol", sample))

    def add_epochs(self, second: Sample, third: Sample) -> None:
        """Take in what two more epochs have made of the outputs.

        An algorithm that does a fixed amount of work, and goes on from its memory, comes nearer to
        its answer in each. That shows in steps that shrink. Any other change may well be a bug, so
        it allows nothing.
        """
        steps, laters = {}, {}
        for key, value in self.expected.items():
            if is_real(value) and second[key].shape == value.shape:
                step = gap(second[key], value)
                later = gap(third[key], second[key], rounding=True)
                goes_on = (later > 0) | (step <= LAST_STEP * self.size[key])
                converges = (later < 0.9 * step) & goes_on
                steps[key], laters[key] = (np.where(converges, x, 0.0) for x in (step, later))
        # By symmetry one node may start at its answer, so each gets the greatest step of any.
        laters, spreads, sizes = map(over_nodes, (laters, self.spread, self.size))
        for key, step in over_nodes(steps).items():
            noise = np.maximum(MARGIN * spreads[key], ROUNDING * sizes[key] / FAST)
            self.far_from_limit[key] = np.asarray((laters[key] > FAST * step) & (step > noise))
            self._widen(key, step)
        self._others.append(("after one more epoch", second))

    def _widen(self, key: Key, apart: Vector) -> None:
        self.size.setdefault(key, np.zeros(apart.shape))
        self.spread[key] = np.asarray(np.maximum(self.spread.get(key, 0.0), apart))

    def allowance(self, key: Key) -> Vector:
        """How far each entry of a right run may be from the expected one."""
        if self._within is not None:
            return np.full(self.expected[key].shape, self._within)
        return np.asarray(MARGIN * fitted(self.spread, key, self.expected[key]))

    def is_noise(self, key: Key, largest: float) -> Mask:
        """Whether each entry is 0 but for the rounding of numbers as large as these: it is tiny,
        and other right runs do not agree on its first digit."""
        value = self.expected[key]
        spread = fitted(self.spread, key, value)
        varies = (spread > 0) & (MARGIN * spread >= magnitude(value))
        return np.asarray(varies & is_tiny(value, largest) & is_tiny(spread, largest))

    def coarse(self, scales: Mapping[Key, Vector], largest: float, share: float) -> dict[Key, Mask]:
        """The entries that cannot be judged, as more than this share of their size is allowed.

        An entry's size is its greatest at any node, or that in `scales`. What chance does to it at
        one node, it may do at any.
        """
        sizes = over_nodes(self.size)
        found: dict[Key, Vector] = {}
        for key, spread in self.spread.items():
            size = np.maximum(sizes[key], fitted(scales, key, spread))
            limit = share * size / MARGIN if self._within is None else self._within
            is_coarse = ((spread > limit) | (spread == inf)) & ~self.is_noise(key, largest)
            found[key] = np.asarray(is_coarse, float)
        return {key: np.asarray(own > 0) for key, own in over_nodes(found).items()}

    def example(self, name: str, coarse: Mapping[Key, Mask]) -> str:
        """Words for two right runs that disagree on this output."""
        cases = (
            (np.where(coarse[key], gap(other[key], self.expected[key]), 0.0), key, how, other)
            for how, other in self._others
            for key in coarse
            if key.name == name
        )
        apart, key, how, other = max(cases, key=lambda case: case[0].max())
        said, usual = contrast(key, greatest_at(apart), other[key], self.expected[key])
        return f"{said} {how}, and otherwise {usual}"
