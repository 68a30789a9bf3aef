"""A link's parameters, which both ends must share: the protocol's revision, the link's weight and
shift, and the run's settings.

Every heartbeat states them, as one number each. Configs that were edited by hand may differ. So may
the weight, for a moment after `link` or `unlink`; then the higher version wins.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain, repeat
from reprlib import Repr
from zlib import crc32

import numpy as np

from ..wire import REALS, pack_vector
from .link import Terms, is_sound
from .wire_link import WireLink

REVISION = 8
"""The protocol's revision. Raise it with any change in what the nodes send, or in what they make of
it."""


class LinkParameters:
    """Writes the parameters that a node's heartbeats state, and checks its neighbours'."""

    def __init__(self, owner: str, settings: Mapping[str, object]) -> None:
        self.settings = settings
        self._owner = owner
        self._numbers = [_fingerprint(json.dumps(value)) for value in settings.values()]

    def write(self, link: WireLink) -> None:
        """Have the link's heartbeats state its latest terms."""
        version, weight, shift = link.latest
        numbers = [REVISION, version, weight, self._turned(link, shift), *self._numbers]
        link.heartbeat_body = pack_vector(np.array(numbers, dtype=float))

    def _turned(self, link: WireLink, shift: float) -> float:
        """From this end's shift to the one that both ends state, or back."""
        return (shift if self._owner < link.id else -shift) + 0.0  # no −0

    def hear(self, link: WireLink, sender: int, heartbeat: bytes) -> bool:
        """Take in what the neighbour states. True if that was a newer weight, now ours too."""
        link.their_heartbeat_body = heartbeat
        if link.their_heartbeat_body == link.heartbeat_body:
            link.stated, link.mismatch = (sender, link.latest.version), ""
            return False
        stated = chain(np.frombuffer(heartbeat, REALS).tolist(), repeat(-1))
        revision, version, weight = next(stated), next(stated), next(stated)
        if revision != REVISION:
            link.stated = sender, link.latest.version
            link.mismatch = self._mismatch(link, "protocol revision", REVISION)
            return False
        link.stated = sender, int(version)
        shift = self._turned(link, next(stated))
        if newer := version > link.latest.version and is_sound(weight, shift):
            link.latest = Terms(int(version), weight, shift)
            self.write(link)
        same = {"weight": weight == link.latest.weight or version < link.latest.version}
        same["shift"] = shift == link.latest.shift or version < link.latest.version
        same |= {
            k: own == next(stated) for k, own in zip(self.settings, self._numbers, strict=True)
        }
        ours = {"weight": link.latest.weight, "shift": link.latest.shift, **self.settings}
        link.mismatch = next((self._mismatch(link, k, ours[k]) for k in ours if not same[k]), "")
        return bool(newer)

    def _mismatch(self, link: WireLink, name: str, ours: object) -> str:
        return (
            f"{self._owner!r} has the {name} {short_repr(ours)}, and its neighbour {link.id!r} has "
            "another: give all nodes one release of ohmesh, and configs from one deployment"
        )


def short_repr(value: object) -> str:
    """A setting's value, shortened for a message, since it may hold a whole program."""
    short = Repr()
    short.maxlevel, short.maxdict = 2, 12
    return short.repr(value)


@lru_cache(maxsize=32)  # simulated nodes have the same settings
def _fingerprint(text: str) -> float:
    """The checksum of a setting's JSON. It is the same for 4 and 4.0, and in whichever order a
    mapping is written."""
    plain = json.loads(text, parse_float=_whole_if_possible)
    return float(crc32(json.dumps(plain, sort_keys=True).encode()))


def _whole_if_possible(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
