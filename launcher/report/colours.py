"""The colour scale for resistances and nodes' values, in the report and on the live page."""

from __future__ import annotations

from functools import cache

import numpy as np

# Samples of viridis, reversed and without its palest end, which vanishes on white. Lightness
# falls all the way, so the order survives any colour blindness, and a grey printer.
_STOPS = np.array([(160, 218, 57), (74, 193, 109), (31, 161, 135), (39, 127, 142),
                   (54, 92, 141), (70, 50, 126), (68, 1, 84)])  # fmt: skip
# On a dark page it runs the other way, and lacks the darkest end.
_ON_DARK = np.array([(62, 104, 160), *_STOPS[3::-1], (253, 231, 37)])


@cache
def colour(share: float, on_dark: bool = False) -> str:
    """The colour for a share from 0 to 1. The higher the share, the more it stands out: on a light
    page it is light at 0 and dark at 1."""
    stops = _ON_DARK if on_dark else _STOPS
    places = np.linspace(0, 1, len(stops))
    return "#" + "".join(f"{round(np.interp(share, places, part)):02x}" for part in stops.T)
