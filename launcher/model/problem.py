"""What a run computes, in a form by which --resume knows it again."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any

from .faults import Fault
from .plan import Plan

Problem = dict[str, str]
"""A digest of each part, under the words by which a message names it."""
MOST_NAMED = 3


def digest(value: object) -> str:
    """Of anything that JSON can hold."""
    return blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=12).hexdigest()


def problem_of(
    plan: Plan, backend: str, schedule: Sequence[Fault], link_timeout: float | None
) -> Problem:
    """`link_timeout` is the user's own: the default one depends on the machine."""
    settings, graph = plan.settings, plan.graph
    # Where the code lies is no part of it. A notebook's cells get other names in each kernel.
    code = [source.strip() for _, source in plan.sources]
    options: dict[str, Any] = dict(settings.options)
    named = [(part.get("uses"), part.get("value")) for part in options.pop("program", ())]
    parts = {
        "the graph": [graph.nodes, graph.edges, *(graph._grid.circuits if graph._grid else ())],
        "the job": settings.job,
        "the algorithm's code": code,
        "the constants or functions that the algorithm names": named,
        "the job's options or parameters": options,
        "the values or data": _digest_of_inputs(plan),
        "the faults": [fault.stored() for fault in schedule],
        "--method": settings.method,
        "--tol": settings.tol,
        "--seed": settings.seed,
        "--rate": settings.rate if isinstance(settings.rate, str) else float(settings.rate),
        "--trace": settings.trace,
        "--link-timeout": link_timeout and float(link_timeout),
        "--no-repair": settings.repair,
        "--delay": float(settings.delay_s),
        "--jitter": float(settings.jitter_s),
        "--bandwidth": settings.bandwidth and float(settings.bandwidth),
        "--backend": backend,
    }
    return {name: digest(part) for name, part in parts.items()}


def differences(earlier: Problem, now: Mapping[str, str]) -> str:
    """The parts of the earlier problem that are not as they were, in words. It may have gained
    some, as a comparison may gain seeds."""
    unlike = [name for name, part in earlier.items() if now.get(name) != part]
    more = f" and {len(unlike) - MOST_NAMED} more" if len(unlike) > MOST_NAMED else ""
    return ", ".join(unlike[:MOST_NAMED]) + more


def _digest_of_inputs(plan: Plan) -> list[list[str]]:
    known: dict[int, str] = {}  # all nodes share the large parameters
    for own in plan.inputs.values():
        known |= {id(part): digest(part) for part in own.values() if id(part) not in known}
    return [[name + known[id(part)] for name, part in own.items()] for own in plan.inputs.values()]
