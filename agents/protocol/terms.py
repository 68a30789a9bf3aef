"""What both ends of a link must share: the protocol, its weight, and the run's settings.

Every heartbeat states them, as one number each. Configs that were edited by hand may differ.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from itertools import chain, repeat
from zlib import crc32

import numpy as np

from .wire import Vector

REVISION = 2
"""Raise it with any change in what the nodes send, or in what they make of it."""


class Terms:
    def __init__(self, settings: Mapping[str, object]) -> None:
        self.settings = settings
        self._numbers = [_fingerprint(value) for value in settings.values()]

    def stated(self, weight: float) -> Vector:
        return np.array([REVISION, _fingerprint(weight), *self._numbers])

    def difference(self, weight: float, theirs: Vector) -> tuple[str, object] | None:
        """The first term in which a neighbour differs, and our value. A revision that is earlier
        than these terms states none, and so differs in the first."""
        ours = {"protocol revision": REVISION, "weight": weight, **self.settings}.items()
        pairs = zip(ours, self.stated(weight), chain(theirs, repeat(None)), strict=False)
        return next((term for term, own, other in pairs if own != other), None)


def _fingerprint(value: object) -> float:
    """The same for 4 and 4.0, and in whichever order a mapping is written."""
    plain = json.loads(json.dumps(value), parse_float=_whole_if_possible)
    return float(crc32(json.dumps(plain, sort_keys=True).encode()))


def _whole_if_possible(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
