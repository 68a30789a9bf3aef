"""`ohmesh.Node`: what a user's `main` is given. It is public, and so only ever added to."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Mapping
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...protocol.records import Row
from ...protocol.wire import NOTHING, REALS, SHARE, Vector
from ..shared_state import node_seed
from . import swaps
from .codec import Fields, InvalidValue, from_text, pack
from .collectives import Collective
from .reported import as_metric, as_output, mistake_in_names
from .turns import Turns
from .user_errors import Unawaited
from .widening import NoNumbers, as_numbers, check_plain, pack_widened, short_vector, widened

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
    n: int
    memory: dict[Any, Any]
    """A dict for the algorithm's own use, which lasts through epochs and dies with the process."""

    def __init__(self, epoch: Epoch) -> None:
        tree, net = epoch.tree, epoch.tree.net
        self.id, self.neighbours, self.weights = net.id, list(net.neighbours), net.weights.copy()
        self.n, self.memory = tree.n, epoch.job.memory
        self._epoch, self._net, self._errors, self._mailbox = (
            epoch,
            net,
            epoch.errors,
            epoch.mailbox,
        )
        self._counts = net.journal.counts[epoch.job.first_phase]
        self._degree = net.degree
        self._slots = {other: j for j, other in enumerate(net.neighbours)}

    def __repr__(self) -> str:
        return f"<Node {self.id!r} of {self.n}>"

    @cached_property
    def members(self) -> list[str]:
        """The ids of its component, in the order that all agree on."""
        return self._epoch.members()

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """This node's row of --values."""
        return np.array(self._input("values"), dtype=float)

    @cached_property
    def data(self) -> dict[str, NDArray[Any]]:
        """This node's rows of --data, by column. They may be none. An array keeps its type, and a
        column that was read from text is float64."""
        columns: Mapping[str, list[float] | str] = self._input("data")
        return {
            name: from_text(column) if isinstance(column, str) else np.array(column, dtype=float)
            for name, column in columns.items()
        }

    @cached_property
    def seed(self) -> int:
        """An integer below 2**32, from the run's seed and the node's id. The generators of
        `random`, `np.random` and PyTorch start from it."""
        return node_seed(self._net.settings.seed, self._net.id)

    @cached_property
    def random(self) -> np.random.Generator:
        """A random generator, seeded by the run's seed, the node's id and the epoch."""
        return _generator(self._net.settings.seed, self._net.id, self._net.epoch)

    @cached_property
    def shared_random(self) -> np.random.Generator:
        """A random generator that gives all members the same numbers, if they draw alike. It is
        seeded by the run's seed and the epoch."""
        return _generator(self._net.settings.seed, self._net.epoch)

    @property
    def bytes_sent(self) -> int:
        """The payload of this node's `send`, `swap`, `sum` and `max`, since it started."""
        return self._counts.payload

    @property
    def time(self) -> float:
        """The seconds since this node started; virtual ones in the simulator. A run that reads it
        is `timing_dependent`."""
        self._counts.clock_reads += 1
        return self._net.time() - self._net.journal.born_at

    def record(self, /, **numbers: float) -> None:
        """Add a row of metrics to the result's `records`. It is local, and needs no `await`."""
        row = {
            name: self._checked(f"record({name}=...)", as_metric, x) for name, x in numbers.items()
        }
        if mistake := mistake_in_names(row):
            self._errors.fail(mistake)
        net = self._net
        net.journal.records.add(Row(net.time(), net.epoch, self.bytes_sent, row))

    def send(self, who: str, x: object, *, exact: bool = False, lossy: bool = False) -> None:
        """Send a copy of a number or an array to a neighbour. It leaves at the next `await`.

        An `exact` message keeps its type, and may also be text, bytes, None, or a list, tuple or
        dict of such things. A `lossy` one is lost with the chance --loss.
        """
        try:
            j = self._slots[who]
        except (KeyError, TypeError):
            self._not_a_neighbour("send", who)
        message: Fields
        if exact:
            message = self._checked("send", pack, x)
        else:
            message = short_vector(x) or pack_widened(self._checked("send", widened, x))
        self._mailbox.send(j, message, lossy)

    def receive(self, who: str) -> Awaitable[Any]:
        """This neighbour's next message. None if that was lost; or, in its turn of `wakeups`, if it
        sent no more."""
        try:
            j = self._slots[who]
        except (KeyError, TypeError):
            self._not_a_neighbour("receive", who)
        return Unawaited(self._errors, "receive", self._mailbox.receive(j))

    def receive_any(self, timeout: float | None = None) -> Awaitable[tuple[Any, Any]]:
        """`(who, x)` for the unread message that came first, or `(None, None)` after `timeout`
        seconds; 0 only looks. A run that calls it is `timing_dependent`."""
        if isinstance(timeout, str):
            self._errors.fail("node.receive_any takes seconds: for one neighbour, use receive(who)")
        is_endless = timeout is None or (isinstance(timeout, float) and timeout == inf)
        wait_s = inf if is_endless else self._number("timeout", timeout)
        self._counts.clock_reads += 1
        steps = self._mailbox.call(self._epoch.timing.receive_any, wait_s)
        return Unawaited(self._errors, "receive_any", steps)

    def sleep(self, seconds: float) -> Awaitable[None]:
        """Wait for so many seconds; virtual ones in the simulator. Messages arrive meanwhile."""
        steps = self._mailbox.call(self._epoch.timing.sleep, self._number("seconds", seconds))
        return Unawaited(self._errors, "sleep", steps)

    @overload
    def swap(self, x: ArrayLike, *, exact: Literal[False] = ...) -> Awaitable[NDArray[Any]]: ...
    @overload
    def swap(self, x: object, *, exact: Literal[True]) -> Awaitable[list[Any]]: ...

    def swap(self, x: object, *, exact: bool = False) -> Awaitable[Any]:
        """Send x to every neighbour, and take theirs, stacked in the order of `neighbours`. With
        `exact`, as for `send`, they are in a list."""
        steps: Generator[Any, None, Any]
        if exact:
            steps = self._mailbox.call(
                swaps.swap_exact, self._mailbox, [self._checked("swap", pack, x)]
            )
        elif message := short_vector(x):
            steps = swaps.swap(self._mailbox, message, (self._degree, message[1]), REALS)
        else:
            own = self._checked("swap", widened, x)
            steps = swaps.swap(
                self._mailbox, pack_widened(own), (self._degree, *own.shape), own.dtype
            )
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
        own = self._number("rate", rate)
        return Turns(self._mailbox, self._number("span", span), np.full(len(self._slots), own), own)

    def meetings(self, span: float, rates: ArrayLike | None = None) -> AsyncIterator[str]:
        """For `span` units of logical time, the id of each neighbour that it meets.

        `rates` has one for each neighbour. An edge's rate is the mean of what its two ends give.
        """
        own = self._amounts("rates", 1 if rates is None else rates, (len(self._slots),))
        return Turns(self._mailbox, self._number("span", span), own, None)

    def settled(self, error: float, **outputs: ArrayLike | None) -> Awaitable[bool]:
        """A checkpoint, which all members call. Records the greatest error, and says whether it is
        within --tol. Each output replaces the one that this node last gave under that name."""
        own = self._checked("settled", as_numbers, error)
        if own.size != 1 or own.dtype.kind == "c":
            self._errors.fail("the error must be one real number, such as abs(x - y).max()")
        kept = {k: self._checked(f"settled({k}=...)", as_output, x) for k, x in outputs.items()}
        worst = float(own.item())
        steps = self._mailbox.call(lambda: self._epoch.checkpoint(worst, kept).__await__())
        return Unawaited(self._errors, "settled", steps)

    def _combine(self, name: str, own: NDArray[Any]) -> Generator[Any, None, Any]:
        """The steps of `sum` or `max`. An added last entry stays finite if all members gave
        integers, and then bounds every partial sum. A single number is then returned as an integer,
        to index with."""
        if own.dtype.kind == "c":
            self._errors.fail(f"node.{name} takes real numbers: pass the two parts as an array")
        if own.dtype.kind == "i" and ((own > MOST_EXACT) | (own < -MOST_EXACT)).any():
            self._errors.fail(
                f"node.{name} works in float64, which rounds integers above 2**53: subtract a "
                "common offset, or pass floats if rounding does no harm"
            )
        what = f"node.{name} of " + (f"the shape {own.shape}" if own.ndim else "a number")
        mine = np.empty(own.size + 1)
        mine[:-1], mine[-1] = own.ravel(), inf
        if own.dtype.kind != "f":
            mine[-1] = np.abs(mine[:-1]).max(initial=0)
        sums, maxima = (mine, NOTHING) if name == "sum" else (NOTHING, mine)
        call = Collective(self._net, self._errors, what)
        sums, maxima = yield from self._epoch.tree.combine(sums, maxima, SHARE, call).__await__()
        total = sums if name == "sum" else maxima
        if name == "sum" and np.isnan(total).any():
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
            hint = ""
            if isinstance(error, NoNumbers) and name in ("send", "swap"):
                hint = ". With exact=True it takes text and containers too"
            elif isinstance(x, Mapping) and name.startswith("settled"):
                hint = ". Give each of its items as an output: settled(error, **x)"
            self._errors.fail(f"node.{name} was given {error}{hint}")

    def _number(self, name: str, given: Any) -> float:
        return float(self._amounts(name, given, ())[()])

    def _amounts(self, name: str, given: Any, shape: tuple[int, ...]) -> Vector:
        if type(given) in (int, float) and 0 <= given < 1e300:
            return np.full(shape, given, float)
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


def _generator(*key: object) -> np.random.Generator:
    return np.random.default_rng(list(repr(key).encode()))
