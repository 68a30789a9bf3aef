"""The colour scale for quantities."""

from __future__ import annotations

import numpy as np

# Samples of viridis, reversed and without its palest end, which vanishes on white. Lightness
# falls all the way, so the order survives any colour blindness, and a grey printer.
_STOPS = np.array([(160, 218, 57), (74, 193, 109), (31, 161, 135), (39, 127, 142),
                   (54, 92, 141), (70, 50, 126), (68, 1, 84)])  # fmt: skip


def colour(share: float) -> str:
    """Light at 0 and dark at 1."""
    places = np.linspace(0, 1, len(_STOPS))
    return "#" + "".join(f"{round(np.interp(share, places, part)):02x}" for part in _STOPS.T)
