"""Pairs of nodes that are listed more than once: parallel branches and mirror images."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from statistics import fmean

from ...inputs.errors import InputError
from .raw import RawEdge

MIRROR_TOLERANCE = 1e-12  # forgives the rounding of a computed weight, and no more

Branch = tuple[RawEdge, float]
"""One of the parallel edges between a pair of nodes, with its conductance."""
Merge = tuple[Callable[[Sequence[float]], float], str]
"""How a pair's conductances become one, and the words for that in a notice."""

_PICKING: dict[str, Merge] = {
    "max": (max, "the largest conductance was kept"),
    "min": (min, "the smallest conductance was kept"),
    "mean": (fmean, "the mean of their conductances was taken"),
}


def merge_rule(repeats: str | None) -> Merge:
    """The rule for this value of --repeats. Under "mirror", it is for what `unmirrored` leaves."""
    return _PICKING.get(repeats or "", (math.fsum, "conductances add"))


def counts_once(repeats: str | None) -> bool:
    """Whether, under this value of --repeats, equal branches weigh what one of them does."""
    return repeats in _PICKING


def unmirrored(branches: list[Branch]) -> list[Branch]:
    """A pair's branches, less each that is the equal reverse of another, matched one to one."""
    kept, back = _directions(branches)
    unmatched = sorted((conductance for _, conductance in kept), reverse=True)
    for edge, conductance in sorted(back, key=lambda branch: branch[1]):
        while unmatched and unmatched[-1] < conductance * (1 - MIRROR_TOLERANCE):
            unmatched.pop()
        if unmatched and unmatched[-1] <= conductance * (1 + MIRROR_TOLERANCE):
            unmatched.pop()
        else:
            kept.append((edge, conductance))
    return kept


def listed_both_ways(pairs: Sequence[list[Branch]]) -> bool:
    """True if every edge is also listed in reverse, False if none is. A mixture is refused."""
    reverse = next((b[0] for pair in pairs if len(pair) > 1 for b in _directions(pair)[1]), None)
    if reverse is None:
        return False
    for forward, back in map(_directions, pairs):
        if not back:
            cause = (
                f"{reverse.place} reverses an earlier edge, but {forward[0][0].place} is one-way"
            )
        elif sorted(b[1] for b in forward) != sorted(b[1] for b in back):
            cause = f"{back[0][0].place} reverses {forward[0][0].place} with another weight"
        else:
            continue
        raise InputError(
            f"{cause}; give --repeats sum to add the conductances of a pair, "
            "--repeats mirror to count an edge and its equal reverse once and add the rest, "
            "or --repeats max to keep the largest (or min, or mean)"
        )
    return True


def _directions(branches: list[Branch]) -> tuple[list[Branch], list[Branch]]:
    start = branches[0][0].u
    return [b for b in branches if b[0].u == start], [b for b in branches if b[0].u != start]
