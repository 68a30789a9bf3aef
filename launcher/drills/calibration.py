"""What the undisturbed runs on the whole graph say of the outputs: which can be compared, and how
closely."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ...topologies import InputError
from ..text.formatting import listed
from .agreement import Undisturbed, names_in, shown


class Comparability(NamedTuple):
    """How the outputs of a job or an algorithm are to be compared."""

    allowances: Mapping[str, float] = {}
    """For each output that is compared, the difference that is allowed on the whole graph."""
    least_allowances: Mapping[str, float] = {}
    """The part of that which is for the tolerance. It holds on any component, since a small one may
    be solved so soon that it shows nothing of this."""
    noisy: frozenset[str] = frozenset()
    """The outputs that are left out."""
    notices: tuple[str, ...] = ()


def comparability(known: Undisturbed, within: float | None) -> Comparability:
    """Raises InputError if there are outputs, and none can be compared."""
    names = names_in(*(each.outputs for each in known.samples))
    noisy = [
        name
        for name in names
        if known.counts_steps(name)
        or (known.is_random(name) if within is None else known.spread(name).size > within)
    ]
    compared = [name for name in names if name not in noisy]
    if noisy and not compared:
        raise InputError(
            f"its undisturbed runs differ too much to compare ({_example(known, noisy[0])}), so no "
            f"fault could be blamed. Give {'a larger ' * (within is not None)}--within, or your "
            "own --check"
        )
    allowances = {name: known.allowance(name) if within is None else within for name in compared}
    faint = [name for name in compared if 0 < known.size(name) < allowances[name]]
    # Where a run ends with some error, a faint output may be what is left of a true 0.
    if faint and faint == compared and within is None and not known.samples[0].error:
        raise InputError(
            f"all that can be compared ({listed(faint)}) is smaller than the difference that "
            "is allowed, so a wrong answer would pass. Lower --tol, or give --within or your "
            "own --check"
        )
    notices = []
    if faint:
        notices.append(
            f"{listed(faint)}: smaller than the difference that is allowed. Unless that should be "
            "0, lower --tol or give --within."
        )
    if within is None and (mixed := list(filter(known.hides_steady_entries, compared))):
        notices.append(
            f"{listed(mixed)}: all entries are compared as loosely as those that change with the "
            "seed. To have the others compared closely, report them under a name of their own."
        )
    if noisy:
        notices.append(
            f"{listed(noisy)}: not compared, as that changes with the seed or with where a run "
            "stops. A --check of your own could judge it."
        )
    if not names:
        notices.append(
            "it gives no outputs, so only a run that fails or does not end can be found. "
            "Report them with `await node.settled(error, x=x)`."
        )
    least = {name: known.stopping_allowance(name) for name in compared}
    return Comparability(allowances, least, frozenset(noisy), tuple(notices))


def _example(known: Undisturbed, name: str) -> str:
    gap = known.spread(name)
    if not gap.size:
        return f"{name} depends on when the run stops"
    return (
        f"at node {gap.node!r}, {name}{gap.entry} is {shown(gap.expected)} with one seed and "
        f"{shown(gap.found)} with another"
    )
