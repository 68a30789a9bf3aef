"""Nodes whose configs are not the ones that the run folder describes."""

from __future__ import annotations

import json
from collections.abc import Iterator

from ...agents.jobs.registry import shared_settings
from ...agents.protocol.control import WRONG_KEY
from ...agents.protocol.link_terms import briefly
from ..model.fault_state import FaultState
from ..model.plan import Plan
from ..text.names import listed
from .history import History
from .monitor import Snapshot
from .pending_commands import outdated

_FIX = "undo the edit, or deploy again"
_MEANING = ("job", "tol", "options")
"""The settings under which a result would say something false. The others only change its cost."""


def contradictions(plan: Plan, fault_state: FaultState, snapshot: Snapshot) -> Iterator[str]:
    """Both ends of a link may agree with each other, and have solved another problem than ours."""
    for node, status in snapshot.statuses.items():
        weights = json.loads(status.get("config", "{}")).get("weights", {})
        if "versions" not in status and any(node in pair for pair in fault_state.changes):
            yield f"{node!r} runs an earlier ohmesh, which cannot change an edge: upgrade it"
        for other in status["links"]:
            if outdated(node, status, fault_state):  # as it may be when a run is cut short
                break
            ours = fault_state.graph(plan.graph).neighbours[node].get(other)
            if ours is None or weights.get(other, ours) != ours:
                has = "no such edge" if ours is None else repr(ours)
                yield (
                    f"the config of {node!r} gives its edge to {other!r} the weight "
                    f"{weights.get(other)!r}, and the deployment has {has}: {_FIX}"
                )
    yield from (f"{text}: {_FIX}" for name, text in _settings(plan, snapshot) if name in _MEANING)


def oddities(plan: Plan, snapshot: Snapshot, history: History) -> Iterator[str]:
    """Notices of what leaves the answer right."""
    yield from (f"{text}." for name, text in _settings(plan, snapshot) if name not in _MEANING)
    foreign = "a config from another deployment (each `ohmesh deploy` makes new keys)"
    called = {
        life["node"]: None
        for life in history.lives.values()
        if any(event.get("reason") == WRONG_KEY for event in life["events"])
    }
    if called:
        yield f"{listed(called)} refused a caller that has {foreign}."
    if snapshot.silent:
        yield f"no answer from {listed(snapshot.silent)}: stopped, cut off, or given {foreign}."


def _settings(plan: Plan, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    configs = {v: json.loads(s["config"]) for v, s in snapshot.statuses.items() if "config" in s}
    for name, ours in json.loads(json.dumps(shared_settings(plan.settings, {}))).items():
        if hasattr(plan.settings, name):
            odd = [v for v, config in configs.items() if config.get(name, ours) != ours]
            if odd:
                theirs, here = briefly(configs[odd[0]][name]), briefly(ours)
                yield name, f"{name} is {theirs} at {listed(odd)}, and {here} in the deployment"
