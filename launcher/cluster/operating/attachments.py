"""Fetching what is attached to the nodes' answers, as being too large for a report."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ....agents.protocol.answers import Answer
from ....agents.protocol.frames import new_buffer
from ....agents.protocol.reports import Report
from ....agents.protocol.requests import Piece, Request
from ...model.errors import ClusterError
from ...model.memory import in_bytes, lacking

COPIES = 3
"""Of an attachment at the launcher: as it came, in the result, and on its way to a file."""
Ask = Callable[[str, Request], Report | None]
"""Asks one node, and waits for its reply."""


def with_attachments(
    answers: Mapping[str, Answer], reports: Mapping[str, Report], ask: Ask
) -> dict[str, Answer] | None:
    """The answers, whole. None if a node has been lost meanwhile, or no longer has its own."""
    total = sum(sum(answer.attached.values()) for answer in answers.values())
    if (free := lacking(COPIES * total)) is not None:
        raise ClusterError(
            f"the outputs of all nodes take {in_bytes(total)}, gathering them {COPIES} times that, "
            f"and {in_bytes(free)} is free: give a large output to `settled` at one node only"
        )
    whole = dict(answers)
    for node, answer in answers.items():
        fetched = {name: new_buffer(size) for name, size in answer.attached.items()}
        for name, data in fetched.items():
            start, first = 0, reports[node]
            while start < len(data):
                reply = ask(node, Request(piece=Piece(first.epoch, answer.checkpoint, name, start)))
                if not (reply and reply.piece and reply.incarnation == first.incarnation):
                    return None
                data[start : start + len(reply.piece)] = reply.piece
                start += len(reply.piece)
        if fetched:
            whole[node] = answer.with_attachments(fetched)
    return whole
