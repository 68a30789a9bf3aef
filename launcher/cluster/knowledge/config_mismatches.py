"""Nodes whose configs are not the ones that the run folder describes."""

from __future__ import annotations

import json
from collections.abc import Iterator

from ....agents.jobs.registry import shared_settings
from ....agents.protocol.events import WRONG_KEY, Rejected
from ....agents.protocol.links.parameters import short_repr
from ...model.plan import Plan
from ...text.formatting import listed
from .history import History
from .snapshot import Snapshot

_FIX = "undo the edit, or deploy again"
_MEANING = ("job", "tol", "options")
"""The settings under which a result would say something false. The others only change its cost."""


def contradictions(plan: Plan, snapshot: Snapshot) -> Iterator[str]:
    """Reasons why the answer is not for our problem, though the nodes agree with each other."""
    view = snapshot.view
    for node, own in snapshot.answer_sets.items():
        if not view.is_outdated(node):  # as it may be when a run is cut short
            for other in view.wrong_weights(node, own.weights):
                ours = view.graph.neighbours[node].get(other)
                has = "no such edge" if ours is None else repr(ours)
                yield (
                    f"the config of {node!r} gives its edge to {other!r} the weight "
                    f"{own.weights.get(other)!r}, and the deployment has {has}: {_FIX}"
                )
    yield from (f"{text}: {_FIX}" for name, text in _settings(plan, snapshot) if name in _MEANING)


def oddities(plan: Plan, snapshot: Snapshot, history: History) -> Iterator[str]:
    """Notices of what leaves the answer right."""
    yield from (f"{text}." for name, text in _settings(plan, snapshot) if name not in _MEANING)
    foreign = "a config from another deployment (each `ohmesh deploy` makes new keys)"
    called = {
        life.node: None
        for life in history.lives.values()
        if any(isinstance(event, Rejected) and event.reason == WRONG_KEY for event in life.events)
    }
    if called:
        yield f"{listed(called)} refused a caller that has {foreign}."
    if snapshot.silent:
        yield f"no answer from {listed(snapshot.silent)}: stopped, cut off, or given {foreign}."


def _settings(plan: Plan, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """The name of each setting in which some nodes differ from the plan, and that in words."""
    configs = {node: own.settings for node, own in snapshot.answer_sets.items()}
    for name, ours in json.loads(json.dumps(shared_settings(plan.settings, {}))).items():
        if hasattr(plan.settings, name):
            odd = [v for v, config in configs.items() if config.get(name, ours) != ours]
            if odd:
                theirs, here = short_repr(configs[odd[0]][name]), short_repr(ours)
                yield name, f"{name} is {theirs} at {listed(odd)}, and {here} in the deployment"
