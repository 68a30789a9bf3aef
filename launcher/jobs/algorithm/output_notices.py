"""What a result says of outputs that a change of the graph has left out of date, or has taken."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache

from ....agents.jobs.algorithm.job import Outputs
from ...results.fields import FaultRow
from ...text.formatting import listed
from ..base import Answers
from .sources import Part


def earlier_outputs(answers: Answers) -> Iterator[str]:
    """A notice of the outputs that `main` has not given again in the last epoch."""
    parts = {node: own for node, answer in answers.items() if (own := answer.part(Outputs))}
    names = dict.fromkeys(
        name
        for own in parts.values()
        for name, epoch in own.output_epochs.items()
        if epoch < own.epoch
    )
    if not names:
        return
    notice = (
        f"From before the last change of the graph, as main has not given them since: the outputs "
        f"{listed(names)}. output_epochs has their epochs."
    )
    if lacking := [node for node, own in parts.items() if names.keys() - own.outputs.keys()]:
        notice += f" Not all of them are at {listed(lacking)}; a restart takes a node's outputs."
    yield notice


def outputs_lost_in_restarts(
    outputs: Mapping[str, Collection[str]], faults: Sequence[FaultRow], parts: list[Part]
) -> Iterator[str]:
    """A notice of the restarted nodes that lack an output which another has, or which the source
    names."""
    restarted = {v for fault in faults if fault["action"] == "restart" for v in fault["nodes"]}
    if not restarted:
        return
    named = (name for part in parts for name in _output_names(part["source"]))
    names = {*(name for own in outputs.values() for name in own), *named}
    missing = {v: names.difference(own) for v, own in outputs.items() if v in restarted}
    if nodes := [node for node in missing if missing[node]]:
        yield (
            f"A restart takes a node's outputs, and main has not given these since at "
            f"{listed(nodes)}: {listed(sorted(set().union(*missing.values())))}."
        )


@lru_cache(maxsize=64)  # a drill asks after each run
def _output_names(source: str) -> frozenset[str]:
    names: set[str] = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(ast.Attribute(attr="settled"), keywords=keywords):
                names.update(k.arg for k in keywords if k.arg and k.arg != "error")
    return frozenset(names)
