"""What a result is made from: the live nodes' fresh replies, and their common answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...agents.protocol.answers import Answer
from ...agents.protocol.reports import Findings, Report
from .view import ClusterView


@dataclass(frozen=True)
class Snapshot:
    view: ClusterView
    """It has one reply from each live node, and the faults up to then."""
    answers: Mapping[str, Answer]
    """Each node's share of its component's best answer. Empty if some component has none."""
    silent: Sequence[str]
    """The nodes that seem to run, and do not answer."""
    deadlock: str = ""

    @property
    def findings(self) -> dict[str, Findings]:
        return _findings(self.view.reports)


def shared_answers(replies: Mapping[str, Report]) -> dict[str, Answer]:
    """In each component, the latest answer that every member has; or nothing, if one has none."""
    findings = _findings(replies)
    held = {v: {answer.checkpoint: answer for answer in own.answers} for v, own in findings.items()}
    answers: dict[str, Answer] = {}
    for node, own in findings.items():
        if node not in answers:
            shared = set(held[node]).intersection(*(held.get(v, {}) for v in own.members))
            if not shared:
                return {}
            latest = max(shared)
            answers |= {member: held[member][latest] for member in own.members}
    return {node: answers[node] for node in replies}


def _findings(replies: Mapping[str, Report]) -> dict[str, Findings]:
    return {node: reply.findings or Findings() for node, reply in replies.items()}
