"""The paper's Algorithm 3: randomized gossip, toward the mean of the live nodes' inputs."""

from __future__ import annotations

from dataclasses import dataclass
from heapq import heapify, heapreplace
from typing import NotRequired

import numpy as np

from ...protocol.answers import PREVIEW_ENTRIES, Part
from ...protocol.epochs.checkpoints import converge
from ...protocol.epochs.job import Job, Outcome
from ...protocol.epochs.logical_time import next_checkpoint, poisson_ticks
from ...protocol.epochs.tree import Tree
from ...protocol.reports import Ending
from ...protocol.settings import ConfigError, Settings, check_choice
from ...protocol.wire import NOTHING, SETUP, STATE_COPY, STEP, Vector
from ..inputs import Inputs, own_values
from ..resistances.certificate import EPS
from ..resistances.job import LinkResistances, Resistances, SketchOptions
from .averaging import Averaging
from .momentum import Momentum

MIXINGS = ("resistance", "classic", "uniform-edge", "metropolis")
FAR = 1024
"""A column that lies this many times its spread from zero is averaged less an offset, so that
float64's digits go to the spread."""
ROUNDING = 4 * EPS
"""A column that varies by no more than this share of its size, as 0.3 and 0.1 + 0.2, is done."""


class GossipOptions(SketchOptions):
    """`Settings.options` for this job."""

    mixing: str
    resistance_tol: float
    momentum: NotRequired[bool]
    """Whether gossip is accelerated. It is left out unless it is on."""


@dataclass(frozen=True)
class Values(Part):
    """The node's current value in each column."""

    values: Vector

    def preview(self) -> Values:
        return Values(self.values[:PREVIEW_ENTRIES])


class Gossip(Job):
    """The job that averages the nodes' values.

    A node's value is always its input less all that it has moved over its live edges.

    Each edge's two ends keep opposite totals, so the values of a component sum to its inputs,
    whatever became of other nodes and of exchanges that were half done.
    """

    answer_parts = (*Resistances.answer_parts, Values)

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._mixing = check_choice("mixing", settings.options.get("mixing"), MIXINGS)
        self._momentum = settings.options.get("momentum", False)
        if not isinstance(self._momentum, bool):
            raise ConfigError(f"momentum must be true or false, not {self._momentum!r}")
        self._resistances = LinkResistances(settings) if self._mixing == "resistance" else None
        self.first_phase = "resistances" if self._resistances else "gossip"
        self._input = own_values(inputs)
        self._outflows: dict[str, Vector] = {}

    async def run(self, tree: Tree, outcome: Outcome) -> Ending:
        weights = await self._weights(tree, outcome)
        rates = await self._start_clocks(tree, weights)
        await self._reconcile_flows(tree)
        self._state = (
            Momentum(self._start, self._flows, tree, rates, self._varied.astype(float))
            if self._momentum
            else Averaging(self._start, self._flows)
        )
        self._net, self._n = tree.net, tree.n
        return await converge(tree, outcome, self, tree.net.settings.tol)

    async def _weights(self, tree: Tree, outcome: Outcome) -> Vector:
        """r_i·p_ij for each neighbour j, up to a factor that is the same at every node."""
        degree = tree.net.degree
        if self._resistances:
            return await self._resistances.learn(tree, outcome)
        if self._mixing == "metropolis":
            theirs = (await tree.net.swap(SETUP, np.array([float(degree)])))[:, 0]
            return 1 / (1 + np.maximum(theirs, degree))
        return np.ones(degree) / (degree if self._mixing == "classic" and degree else 1)

    async def _start_clocks(self, tree: Tree, weights: Vector) -> Vector:
        """Start the Poisson clocks. Waking at rate r_i and picking j is one stream for each
        directed edge.

        Both ends draw it. Every mixing is scaled to n wake-ups in a unit of time. Returns the rate
        at which each edge fires.
        """
        net = tree.net
        total = await tree.sum(float(weights.sum()))
        rates = weights / total * tree.n if total else weights
        for j in range(net.degree):
            net.send(j, SETUP, rates[j : j + 1])
        their_rates = (await net.gather(SETUP, 1))[:, 0]
        self._turns = []
        for j, other in enumerate(net.neighbours):
            for ends, rate in (((net.id, other), rates[j]), ((other, net.id), their_rates[j])):
                clock = poisson_ticks(float(rate), net.settings.seed, *ends, net.epoch)
                self._turns.append((next(clock), ends, j, clock))
        heapify(self._turns)
        return rates + their_rates

    async def _reconcile_flows(self, tree: Tree) -> None:
        """Agree with each live neighbour on the total of our edge; forget the dead edges."""
        net, width = tree.net, len(self._input)
        flows = np.zeros((net.degree, width))
        if net.epoch > 1:
            for j, other in enumerate(net.neighbours):
                flows[j] = self._outflows.get(other, 0.0)
                net.send(j, SETUP, flows[j])
            flows = (flows - await net.gather(SETUP, width)) / 2
            flows[~(np.abs(flows) < 1e140)] = 0  # ruined by a neighbour's absurd numbers
        value = self._input - flows.sum(axis=0)
        extremes = self._input, -self._input, value, -value, np.abs(flows).sum(axis=0)
        _, maxima = await tree.combine(NOTHING, np.concatenate(extremes))
        high, low, now_high, now_low, moved = np.split(maxima, 5)
        spread, size = high + low, np.maximum(high, low)
        # Where the totals help no more, or would use up digits, the inputs are a better start.
        flows[:, (now_high + now_low >= spread) | (moved > FAR * tree.n * spread)] = 0
        self._offset = np.where(size > FAR * spread, high, 0.0)
        self._start = self._input - self._offset  # exact, as the two are so near
        self._varied = spread > ROUNDING * size
        self._initial_spread = np.where(self._varied, spread, np.inf)  # a done column's share is 0
        self._flows = flows
        self._outflows = dict(zip(net.neighbours, flows, strict=True))  # views of its rows

    async def measure(self) -> tuple[Vector, Vector]:
        """The extremes of the values, between which the mean lies, and of their rounding errors."""
        self._value, rounding, sums = self._state.take_stock()
        self._net.journal.sample(self._net.now, float(self._value[0] + self._offset[0]))
        return sums, np.concatenate((self._value, -self._value, rounding))

    def judge(self, sums: Vector, maxima: Vector) -> tuple[float, float]:
        def worst(amounts: Vector) -> float:
            return float((amounts / self._initial_spread).max(initial=0.0))

        high, low, rounding = np.split(maxima, 3)
        rounding = rounding + self._state.drift(sums)
        spreads = high + low + 2 * rounding
        spread = worst(spreads)
        self._verdict = (high - low) / 2, spreads, spreads / self._initial_spread, sums
        last_digit = worst(2 * EPS * np.abs(self._offset))  # lost when the offset is put back
        # Rounding can hold up a difference of its own size on each link of a path, and no more.
        stuck = spread <= self._n * worst(2 * rounding)
        hopeless = spread <= self._net.settings.tol < last_digit
        error = spread + last_digit
        return error, error if stuck or hopeless else 0.0

    def answer(self) -> list[Part]:
        return [Values(self._value + self._offset)]

    async def advance(self) -> None:
        net, turns, state, width = self._net, self._turns, self._state, len(self._input)
        await state.resume(*self._verdict)
        until = net.pace.horizon = next_checkpoint(net.pace.horizon, shortest=8.0)
        while turns[0][0] < until:
            tick, ends, j, clock = turns[0]
            y = state.value_at(tick)
            if ends[0] == net.id:
                theirs = await net.receive(j, STATE_COPY, width)
                await net.wake(tick, j)
                net.send(j, STEP, y)
            else:
                net.send(j, STATE_COPY, y)
                theirs = await net.receive(j, STEP, width)
            state.exchange(j, y - theirs)
            heapreplace(turns, (next(clock), ends, j, clock))
        state.value_at(until)
