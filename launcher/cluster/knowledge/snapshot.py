"""What a result is made from: the live nodes' fresh replies, and their common answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....agents.protocol.answers import Answer
from ....agents.protocol.reports import AnswerSet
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
    def answer_sets(self) -> dict[str, AnswerSet]:
        return {v: reply.answer_set or AnswerSet() for v, reply in self.view.reports.items()}


def shared_answers(view: ClusterView) -> dict[str, Answer]:
    """In each component, the latest answer that every member has; or nothing, if one has none."""
    held = {
        v: {answer.checkpoint: answer for answer in (reply.answer_set or AnswerSet()).answers}
        for v, reply in view.reports.items()
    }
    answers: dict[str, Answer] = {}
    for node in held:
        if node not in answers:
            members = view.reached_from([node])
            shared = set(held[node]).intersection(*(held[v] for v in members))
            if not shared:
                return {}
            latest = max(shared)
            answers |= {member: held[member][latest] for member in members}
    return {node: answers[node] for node in held}
