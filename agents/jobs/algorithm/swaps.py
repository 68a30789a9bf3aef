"""`node.swap`: one message to every neighbour, and one from each."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from ...protocol.wire import MAX_BODY_BYTES, VECTOR, Buffer
from .codec import Fields, Packed
from .mailbox import Mailbox
from .runner import Dropped
from .widening import rounds_integers

_NO_BYTES = bytearray()


def swap(
    mailbox: Mailbox, message: Fields, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Generator[Any, None, NDArray[Any]]:
    """All steps of `node.swap`, for an array's message. `shape` is that of the stack. Most
    algorithms spend their time here, so `Mailbox.call` is written out."""
    data, _, payload, kind = message
    mail, size = mailbox.net.mail, len(data)
    try:
        if not mailbox.send_to_all(message):
            yield from mailbox.call(_send_to_each, mailbox, message)
            if mailbox.turn < 0:  # the same wait as below, since timing may have chosen this way
                yield mail
            return (yield from _stack(mailbox, shape[1:], dtype))
        yield mail
        if size <= MAX_BODY_BYTES:  # NumPy stacks larger rows without holding up the heartbeats
            bodies = []
            for inbox in mail:
                found, turn, body, _ = inbox[0]
                if found != kind or turn or len(body) != size:
                    break
                bodies.append(body)
            else:
                if kind == VECTOR or _take_labels_off(bodies, data[: size - payload]):
                    for inbox in mail:
                        inbox.popleft()
                    mailbox.count_swap(size)
                    return ndarray(shape, dtype, _NO_BYTES.join(bodies))
        mailbox.count_sent_to_all(size)
        return (yield from _stack(mailbox, shape[1:], dtype))
    except Dropped:
        raise GeneratorExit from None


def _take_labels_off(bodies: list[Buffer], label: Buffer) -> bool:
    """False unless they all have this label, and so one type and shape."""
    for j, body in enumerate(bodies):
        if body[: len(label)] != label:
            return False
        bodies[j] = memoryview(body)[len(label) :]
    return True


def swap_exact(mailbox: Mailbox, holder: list[Packed]) -> Generator[Any, None, list[Any]]:
    """The message is taken out of `holder`, so that it is freed as soon as it has left."""
    if mailbox.send_to_all(holder[0]):
        mailbox.count_sent_to_all(len(holder.pop().data))
        yield mailbox.net.mail[:1]  # the others may wait for what reading the first sets free
    else:
        yield from _send_to_each(mailbox, holder.pop())
    theirs = []
    for j in range(mailbox.net.degree):
        theirs.append((yield from mailbox.receive(j)))
    return theirs


def _send_to_each(mailbox: Mailbox, message: Fields) -> Generator[Any, None, None]:
    for j in range(mailbox.net.degree):
        mailbox.send(j, message)
    yield from mailbox.wait_for_room(mailbox.net.awaited_call)
    yield from mailbox.net.pause()


def _stack(
    mailbox: Mailbox, shape: tuple[int, ...], dtype: Any
) -> Generator[Any, None, NDArray[Any]]:
    """Receive an array of this shape from each neighbour, whatever their types."""
    rows = []
    for j, other in enumerate(mailbox.net.neighbours):
        rows.append(row := (yield from mailbox.receive(j)))
        if (found := getattr(row, "shape", None)) != shape:
            theirs = "nothing" if row is None else f"a {type(row).__name__}"
            theirs = theirs if found is None else f"the shape {found}"
            mailbox.errors.fail(f"it swaps the shape {shape}, and {other!r} sent {theirs}")
    stack = np.array(rows) if rows else np.empty((0, *shape), dtype)
    is_mixed = stack.dtype.kind in "fc" and any(row.dtype.kind in "iu" for row in rows)
    if is_mixed and rounds_integers(rows, stack):
        mailbox.errors.fail(
            "it swaps an integer above 2**53, which another neighbour's floats would round: "
            "pass the same type at every node, or exact=True"
        )
    return stack
