"""`ohmesh.Node`: what a user's `main` is given. It is public, and so only ever added to."""

from __future__ import annotations

import json
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Mapping
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...protocol.wire import NOTHING, SHARE, Vector
from .codec import InvalidValue, as_numbers, check_plain, pack
from .collectives import Collective
from .turns import Turns
from .user_errors import Unawaited

if TYPE_CHECKING:
    from .job import Epoch

T = TypeVar("T")

MOST_EXACT = 2**53
HALF = 2**27
"""Splits an integer of up to MOST_EXACT into two that any number of members can add exactly."""


class Node:
    """One node, during one epoch. ohmesh makes it; `main` is called with a new one after each
    change of the links, and may be dropped at any `await`."""

    id: str
    neighbours: list[str]
    """The ids of its live neighbours."""
    weights: NDArray[np.float64]
    """The conductances of the edges to `neighbours`."""
    members: list[str]
    """The ids of its component, in the order that all agree on."""
    n: int
    memory: dict[Any, Any]
    """A dict for the algorithm's own use, which lasts through epochs and dies with the process."""

    def __init__(self, epoch: Epoch) -> None:
        tree, net = epoch.tree, epoch.tree.net
        self.id, self.neighbours, self.weights = net.id, list(net.neighbours), net.weights.copy()
        self.members, self.n, self.memory = list(tree.members), tree.n, epoch.job.memory
        self._epoch, self._net, self._errors, self._mailbox = (
            epoch,
            net,
            epoch.errors,
            epoch.mailbox,
        )
        self._slots = {other: j for j, other in enumerate(net.neighbours)}

    def __repr__(self) -> str:
        return f"<Node {self.id!r} of {self.n}>"

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """This node's row of --values."""
        return np.array(self._input("values"), dtype=float)

    @cached_property
    def data(self) -> dict[str, NDArray[np.float64]]:
        """This node's rows of --data, by column. They may be none."""
        columns: Mapping[str, list[float]] = self._input("data")
        return {name: np.array(column, dtype=float) for name, column in columns.items()}

    @cached_property
    def random(self) -> np.random.Generator:
        """A random generator, seeded by the run's seed, the node's id and the epoch."""
        net = self._net
        return np.random.default_rng(list(repr((net.settings.seed, net.id, net.epoch)).encode()))

    def send(self, who: str, x: ArrayLike) -> None:
        """Send a copy of a number or an array to a neighbour. It leaves at the next `await`."""
        try:
            self._mailbox.send(self._slots[who], *pack(x))
        except (KeyError, TypeError):
            self._not_a_neighbour("send", who)
        except InvalidValue:
            self._checked("send", pack, x)

    def receive(self, who: str) -> Awaitable[Any]:
        """This neighbour's next message. In its turn of `wakeups`, None if it sent no more."""
        try:
            j = self._slots[who]
        except (KeyError, TypeError):
            self._not_a_neighbour("receive", who)
        return Unawaited(self._errors, "receive", self._mailbox.call(self._mailbox.receive, j))

    def swap(self, x: ArrayLike) -> Awaitable[NDArray[Any]]:
        """Send x to every neighbour, and take theirs, stacked in the order of `neighbours`."""
        steps = self._mailbox.call(self._swap, self._checked("swap", as_numbers, x))
        return Unawaited(self._errors, "swap", steps)

    def sum(self, x: ArrayLike) -> Awaitable[Any]:
        """The sum of x over all members, entry by entry. Each of them gets the same bits."""
        steps = self._mailbox.call(self._combine, "sum", self._checked("sum", as_numbers, x))
        return Unawaited(self._errors, "sum", steps)

    def max(self, x: ArrayLike) -> Awaitable[Any]:
        """The maximum of x over all members, entry by entry."""
        steps = self._mailbox.call(self._combine, "max", self._checked("max", as_numbers, x))
        return Unawaited(self._errors, "max", steps)

    def resistances(self) -> Awaitable[NDArray[np.float64]]:
        """The effective resistance to each neighbour, the same at both ends. All must call it."""
        steps = self._mailbox.call(lambda: self._epoch.resistances().__await__())
        return Unawaited(self._errors, "resistances", steps)

    def wakeups(self, span: float, rate: float = 1) -> AsyncIterator[str]:
        """For `span` units of logical time, the id of this node or a neighbour, as each wakes.

        `rate` is this node's own: its mean number of wake-ups in a unit.
        """
        own = float(self._amounts("rate", rate, ())[()])
        return Turns(self._mailbox, self._span(span), np.full(len(self._slots), own), own)

    def meetings(self, span: float, rates: ArrayLike | None = None) -> AsyncIterator[str]:
        """For `span` units of logical time, the id of each neighbour that it meets.

        `rates` has one for each neighbour. An edge's rate is the mean of what its two ends give.
        """
        own = self._amounts("rates", 1 if rates is None else rates, (len(self._slots),))
        return Turns(self._mailbox, self._span(span), own, None)

    def settled(self, error: float, **outputs: ArrayLike | None) -> Awaitable[bool]:
        """A checkpoint, which all members call. Records the greatest error and this node's
        outputs, and says whether that error is within --tol."""
        own = self._checked("settled", as_numbers, error)
        if own.size != 1 or own.dtype.kind == "c":
            self._errors.fail("the error must be one real number, such as abs(x - y).max()")
        kept = {k: self._checked(f"settled({k}=...)", _output, x) for k, x in outputs.items()}
        worst = float(own.item())
        steps = self._mailbox.call(lambda: self._epoch.checkpoint(worst, kept).__await__())
        return Unawaited(self._errors, "settled", steps)

    def _swap(self, own: NDArray[Any]) -> Generator[Any, None, NDArray[Any]]:
        packed, rows = pack(own), []
        for j in self._slots.values():
            self._mailbox.send(j, *packed)
        yield from self._mailbox.wait_for_room(self._net.awaited_call)
        yield from self._net.pause()
        for other, j in self._slots.items():
            rows.append(row := (yield from self._mailbox.receive(j)))
            if row is None or row.shape != own.shape:
                theirs = "nothing" if row is None else f"the shape {row.shape}"
                self._errors.fail(f"it swaps the shape {own.shape}, and {other!r} sent {theirs}")
        return np.array(rows) if rows else np.empty((0, *own.shape), own.dtype)

    def _combine(self, name: str, own: NDArray[Any]) -> Generator[Any, None, Any]:
        """The steps of `sum` or `max`. An added last entry stays finite if all members gave
        integers, and then bounds every partial sum. A single number is then returned as an integer,
        to index with."""
        if own.dtype.kind == "c":
            self._errors.fail(f"node.{name} takes real numbers: pass the two parts as an array")
        if own.dtype.kind == "i" and ((own > MOST_EXACT) | (own < -MOST_EXACT)).any():
            self._errors.fail(f"node.{name} works in float64, which rounds integers above 2**53")
        what = f"node.{name} of " + (f"the shape {own.shape}" if own.ndim else "a number")
        mine = np.append(own.astype(float), inf)
        if own.dtype.kind != "f":
            mine[-1] = np.abs(mine[:-1]).max(initial=0)
        sums, maxima = (mine, NOTHING) if name == "sum" else (NOTHING, mine)
        call = Collective(self._net, self._errors, what)
        sums, maxima = yield from self._epoch.tree.combine(sums, maxima, SHARE, call).__await__()
        total = sums if name == "sum" else maxima
        if np.isnan(total).any():
            self._errors.fail("the sum is a NaN, as inf - inf is")
        if name == "sum" and MOST_EXACT <= total[-1] < inf:
            return (yield from self._exact_sum(own.astype(np.int64), call))
        whole = not own.ndim and total[-1] < inf
        return total[:-1].reshape(own.shape).astype(np.int64 if whole else float)[()]

    def _exact_sum(self, own: NDArray[np.int64], call: Collective) -> Generator[Any, None, Any]:
        """The sum of integers that float64 may have rounded on the way. Their high and low bits are
        added apart, which is exact."""
        halves = []
        for half in np.divmod(own.ravel(), HALF):
            mine = np.append(half, 0.0)  # a Collective does not count the last entry
            sums, _ = yield from self._epoch.tree.combine(mine, NOTHING, SHARE, call).__await__()
            halves.append(map(int, sums[:-1]))
        totals = [high * HALF + low for high, low in zip(*halves, strict=True)]
        if not own.ndim:
            return np.int64(totals[0]) if abs(totals[0]) <= MOST_EXACT else totals[0]
        if any(float(total) != total for total in totals):
            self._errors.fail(
                "node.sum gives an array in float64, which rounds integers above 2**53: sum each "
                "entry by itself, or pass x.astype(float) if rounding does no harm"
            )
        return np.array(totals, dtype=float).reshape(own.shape)

    def _checked(self, name: str, check: Callable[[Any], T], x: Any) -> T:
        try:
            return check(x)
        except InvalidValue as error:
            if isinstance(x, Unawaited):
                x.record_missing_await()
            self._errors.fail(f"node.{name} was given {error}")

    def _span(self, span: Any) -> float:
        return float(self._amounts("span", span, ())[()])

    def _amounts(self, name: str, given: Any, shape: tuple[int, ...]) -> Vector:
        try:
            check_plain(given)
        except InvalidValue as error:
            self._errors.fail(f"{name} was given {error}")
        try:
            amounts = np.broadcast_to(np.asarray(given, dtype=float), shape).copy()
        except (ValueError, TypeError):
            amounts = np.array(np.nan)
        if not ((amounts >= 0) & (amounts < inf)).all():
            each = ", one for each neighbour" * bool(shape)
            self._errors.fail(f"{name} must be finite and at least 0{each}, not {given!r}")
        return amounts

    def _input(self, name: Literal["values", "data"]) -> Any:
        if name not in self._epoch.job.inputs:
            self._errors.fail(f"node.{name} needs --{name} FILE (in Python, {name}=...)")
        return self._epoch.job.inputs[name]

    def _not_a_neighbour(self, name: str, who: object) -> NoReturn:
        hint = ". Ids are strings, as in node.neighbours" * (not isinstance(who, str))
        around = ", ".join(map(repr, list(self._slots)[:8])) or "none"
        who = str(who) if isinstance(who, str) else who
        self._errors.fail(
            f"node.{name} names {who!r}, which is no neighbour (it has {around}){hint}"
        )


def _output(x: Any) -> bytes | str:
    """One output of `settled`, encoded: numbers as codec.py packs them; None, a text or a list of
    texts as JSON."""
    texts = isinstance(x, list | tuple) and all(isinstance(item, str) for item in x)
    if x is None or isinstance(x, str) or texts:
        return json.dumps(x)
    if np.iscomplexobj(array := as_numbers(x)):
        raise InvalidValue("complex numbers: give their real and imaginary parts")
    return pack(array)[0]
