"""What the two ends of a link must have in common: its weight, and the settings of the run.

Every heartbeat states them, as one number each. Configs that were edited by hand may differ.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from zlib import crc32

import numpy as np

from .wire import Vector


class Terms:
    def __init__(self, settings: Mapping[str, object]) -> None:
        """Later releases may add settings only at the end, as they are compared by position."""
        self.settings = settings
        self._numbers = [_fingerprint(value) for value in settings.values()]

    def stated(self, weight: float) -> Vector:
        return np.array([_fingerprint(weight), *self._numbers])

    def difference(self, weight: float, theirs: Vector) -> tuple[str, object] | None:
        """The first term in which a neighbour differs, and our value. It may state none."""
        ours = {"weight": weight, **self.settings}.items()
        pairs = zip(ours, self.stated(weight), theirs, strict=False)
        return next((term for term, own, other in pairs if own != other), None)


def _fingerprint(value: object) -> float:
    """The same for 4 and 4.0, and in whichever order a mapping is written."""
    plain = json.loads(json.dumps(value), parse_float=_whole_if_possible)
    return float(crc32(json.dumps(plain, sort_keys=True).encode()))


def _whole_if_possible(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
