"""Whether one component's outputs, after faults, are those of its undisturbed runs.

Most agree with the first such run. For an entry that does not, more is found out, the cheapest
first, until the difference is explained or nothing is left to try.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...agents.protocol.wire import Vector
from ..cluster.run import Run
from ..model.faults import Fault, Link, Slow
from ..text.formatting import counted
from .agreement import MARGIN, Agreement
from .calibration import Standard, differ
from .components import Component
from .entries import (
    Key,
    Mask,
    Sample,
    contrast,
    fitted,
    gap,
    greatest_at,
    greatest_by_name,
    is_residue,
    is_tiny,
    magnitude,
    over_nodes,
)
from .performing import PATIENCE, Performance, is_by_user, limited, perform, with_tol

COARSE = 1.0
"""The share of an entry's size that may be allowed on a component. It is more than on the whole
graph, as a fixed number of rounds gets less far on what is left."""
FEW_SEEDS, SEEDS = 4, 16
MOST_SEEDS = 128
NEAR = 100
"""The seeds beyond SEEDS are tried only for a difference within this many times its allowance."""
REPLAY_TIGHTER = 1e-4
SHRINKS = 5
"""A difference is no bug if a replay with more work leaves it this many times smaller."""
SLIGHT_SHARE, SLIGHT_TIMES = 1e-3, 1e4
"""A difference is slight if it is within this share of the size, and so many allowances."""


class Judgement(NamedTuple):
    """What a comparison has found."""

    difference: str
    """Words for the clearest one that nothing explains; empty if there is none."""
    unjudged: dict[str, str]
    """The outputs that cannot be judged on this component, each with an example of why."""
    tolerated: dict[str, float]
    """By output, the greatest difference that has passed."""


class ComponentCheck:
    """One component of one run."""

    def __init__(
        self, run: Run, done: Performance, component: Component, standard: Standard
    ) -> None:
        self._run, self._done, self._component, self._standard = run, done, component, standard
        self._nodes = set(component.plan.graph.nodes)
        self._found, self._expected = done.sample, component.first.sample
        self._agreement = Agreement(self._expected, standard.within)
        self._sizes = over_nodes(self._agreement.size)
        self._largest = max(standard.largest, self._expected.largest())
        # What a node gave only on an earlier graph, as when it led there, is no part of the answer.
        earlier = done.left_over(self._nodes)
        own = (key for key in self._found if key.node in self._nodes and key not in earlier)
        keys = dict.fromkeys([*self._expected, *own])
        self._gaps = {key: self._gap(key) for key in keys}
        self._doubts = {key: np.asarray(apart > 0) for key, apart in self._gaps.items()}
        """The entries whose difference is not explained yet."""
        self._coarse: dict[Key, Mask] = {}
        self._certified = self._certified_errors()

    def _gap(self, key: Key, rounding: bool = False) -> Vector:
        """How far off each entry is, if it is one that can be judged."""
        found, expected = self._found[key], self._expected[key]
        judged = np.full(expected.shape, key.name not in self._standard.unjudged)
        if found.shape == expected.shape:
            steady = self._standard.steady.get(key)
            if steady is not None and steady.shape == expected.shape:
                judged = judged | steady
            # A 0 may also be off by the rounding of that same entry at the other nodes.
            beside = fitted(self._sizes, key, expected)
            is_zero = is_residue(found, self._largest) | is_tiny(found, beside)
            judged = judged & ~(is_zero & is_residue(expected, self._largest))
        return np.where(judged, gap(found, expected, rounding), 0.0)

    def _certified_errors(self) -> dict[str, float]:
        """By output, what a built-in job's certificate allows: --tol is a share of its size."""
        plan = self._component.plan
        if is_by_user(plan) or self._standard.within is not None:
            return {}
        share = MARGIN * plan.settings.tol
        return greatest_by_name((k.name, share * magnitude(x)) for k, x in self._expected.items())

    def judge(self) -> Judgement:
        for _ in self._inquiry():
            self._explain()
            if not self._doubts:
                break
        wrong = {key: mask & ~self._is_coarse(key) for key, mask in self._doubts.items()}
        wrong = {key: mask for key, mask in wrong.items() if mask.any()}
        if wrong:
            return Judgement(self._in_words(wrong), {}, {})
        unjudged = {
            key.name: f"on {self._component}, {self._agreement.example(key.name, self._coarse)}"
            for key in self._doubts
        }
        judged = (key for key in self._gaps if key.name not in self._standard.unjudged)
        tolerated = greatest_by_name((key.name, self._gap(key, rounding=True)) for key in judged)
        return Judgement("", unjudged, tolerated)

    def _inquiry(self) -> Iterator[None]:
        """Find out one more thing before each yield."""
        yield
        component, agreement = self._component, self._agreement
        tol_matters = self._standard.tol_matters or self._done.stopped_at(self._nodes) is not None
        tighter = component.tighter() if tol_matters else None
        if tighter is not None:
            agreement.add_tighter(tighter)
            yield
        yield from self._seeds(1, FEW_SEEDS)
        if self._standard.within is None:
            if tol_matters:
                self._replay_tighter(tighter or self._expected)
                yield
            is_fixed = tighter is None or not differ(tighter, self._expected)
            later = component.further_epochs() if is_fixed else ()
            if later:
                agreement.add_epochs(*later)
                yield
            if (later or self._standard.epoch_steps) and component.plan.graph.edges:
                self._replay_longer()
                yield
        yield from self._seeds(FEW_SEEDS, SEEDS)
        if self._standard.within is None and self._is_near():
            yield from self._seeds(SEEDS, MOST_SEEDS)

    def _seeds(self, start: int, stop: int) -> Iterator[None]:
        for index in range(start, stop):
            if (sample := self._component.with_seed(index)) is not None:
                self._agreement.add_seed(sample)
                yield

    def _is_near(self) -> bool:
        """Whether rare luck could explain all that is in doubt."""
        for key, mask in self._doubts.items():
            is_far = self._gaps[key] > NEAR * self._agreement.allowance(key)
            if (mask & (is_far | self._is_coarse(key))).any():
                return False
        return True

    def _replay_tighter(self, goal: Sample) -> None:
        tol = self._done.tighter_tol(self._nodes, REPLAY_TIGHTER)
        run = replace(with_tol(self._run, tol), schedule=self._postponed())
        self._replay(run, goal, self._doubts)

    def _replay_longer(self) -> None:
        """Faults may leave an algorithm with a start from which a fixed number of rounds gets less
        far. One more epoch also mends some bugs, so it may explain only a slight difference."""
        slight = {}
        for key, mask in self._doubts.items():
            size = fitted(self._sizes, key, self._expected[key])
            usual = np.maximum(self._allowance(key), self._standard.epoch_steps.get(key.name, 0.0))
            most = np.minimum(SLIGHT_SHARE * size, SLIGHT_TIMES * usual)
            slight[key] = np.asarray(mask & (self._gaps[key] <= most))
        if any(mask.any() for mask in slight.values()):
            edge = self._component.plan.graph.edges[0]
            ended_s = max([self._done.solve_s, *(fault.seconds for fault in self._run.schedule)])
            schedule = [*self._run.schedule, Link(2 * ended_s, (edge.u, edge.v))]
            self._replay(replace(self._run, schedule=schedule), self._expected, slight)

    def _replay(self, run: Run, goal: Sample, entries: Mapping[Key, Mask]) -> None:
        """Make a run that does more work, and drop the doubts in these entries if they shrink."""
        run = limited(replace(run, out=None), PATIENCE * self._done.effort_s)
        again = perform(run, self._component.names)
        for key, mask in entries.items():
            if goal[key].shape == mask.shape:
                apart = gap(again.sample[key], goal[key])
                allowed = np.where(self._is_coarse(key), 0.0, self._allowance(key))
                shrunk = apart <= np.maximum(self._gaps[key] / SHRINKS, allowed)
                self._doubts[key] = self._doubts[key] & ~(mask & shrunk & (self._gaps[key] < inf))

    def _postponed(self) -> list[Fault]:
        """The schedule for a run that takes longer. A fault that found the nodes finished must do
        so again, or a bug that needs just that would vanish as if it had shrunk."""
        schedule, delay_s, last_s = [], 0.0, 0.0
        for fault, landed in zip(self._run.schedule, self._done.landed, strict=True):
            if not landed and not isinstance(fault, Slow) and fault.seconds > last_s:
                delay_s += fault.seconds - last_s + PATIENCE * self._component.first.solve_s
            schedule.append(fault.at(fault.seconds + delay_s))
            last_s = fault.seconds
        return schedule

    def _explain(self) -> None:
        """Drop the doubts that are within what has been shown so far."""
        self._coarse = self._agreement.coarse(self._standard.scales, self._largest, COARSE)
        for key, mask in list(self._doubts.items()):
            explained = self._gaps[key] <= self._allowance(key)
            if self._found[key].shape == mask.shape:
                is_noise = self._agreement.is_noise(key, self._largest)
                explained = explained | (is_noise & is_tiny(self._found[key], self._largest))
            self._doubts[key] = np.asarray(mask & ~explained)
            if not self._doubts[key].any():
                del self._doubts[key]

    def _is_coarse(self, key: Key) -> Mask:
        return self._coarse.get(key, np.zeros(self._expected[key].shape, bool))

    def _allowance(self, key: Key) -> Vector:
        own = self._agreement.allowance(key)
        if self._standard.within is not None:
            return own
        usual = self._standard.allowance(key, self._expected[key])
        least = np.maximum(usual, self._certified.get(key.name, 0.0))
        return np.where(self._is_coarse(key), least, np.maximum(own, least))

    def _in_words(self, wrong: dict[Key, Mask]) -> str:
        name = next(iter(wrong)).name
        gaps = {key: np.where(wrong[key], self._gaps[key], 0) for key in wrong if key.name == name}
        key = max(gaps, key=lambda key: gaps[key].max())
        at = greatest_at(gaps[key])
        said, expected = contrast(key, at, self._found[key], self._expected[key])
        text = f"{said}, but {expected} in an undisturbed run on the graph that is left"
        if (apart := gaps[key][at]) < inf:
            text += f" (off by {apart:.3g}; {self._allowance(key)[at]:.2g} is allowed)"
        if others := len({key.name for key in wrong}) - 1:
            text += f". {counted(others, 'more output')} differed too"
        return text
