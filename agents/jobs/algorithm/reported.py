"""What a user's algorithm reports: the numbers of `node.record`, and the outputs of `settled`."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from ...protocol.records import ADDED_NAMES
from ...protocol.wire import Buffer
from .codec import InvalidValue, pack, pack_wide
from .widening import as_numbers, check_plain

RESERVED_NAMES = (*ADDED_NAMES, "trial", "seed")
"""What ohmesh adds to each row of `record`, the last two in a comparison."""
MOST_NAME_CHARS = 100


def mistake_in_names(names: Collection[str]) -> str:
    """What is wrong with the names of a row; empty if nothing is."""
    if taken := [name for name in names if name in RESERVED_NAMES]:
        return f"ohmesh adds {taken[0]} to each row itself: choose another name"
    if not names or max(map(len, names)) > MOST_NAME_CHARS or not "".join(names).isprintable():
        return "node.record takes numbers under short names, as in record(loss=x)"
    return ""


def as_metric(x: Any) -> float:
    """One number of `record`, as Python's int or float. It may be NaN, as a loss may become."""
    if type(x) is not float:
        check_plain(x, may_have_labels=True)
        with suppress(AttributeError, ValueError, RuntimeError):  # an array or a tensor of one
            x = x.item()
    if isinstance(x, float | np.floating):
        return float(x)
    if isinstance(x, int) and abs(x) < 2**63:
        return int(x)
    if isinstance(x, int):
        raise InvalidValue("an integer of 2**63 or more, which int64 cannot hold: pass a float")
    what = f"the shape {tuple(x.shape)}" if hasattr(x, "shape") else f"a {type(x).__name__}"
    raise InvalidValue(f"{what}, and takes one real number")


def as_output(x: Any) -> Buffer:
    """One output of `settled`, packed: numbers, None, a text or a list of texts."""
    if x is None or isinstance(x, str):
        return pack(None if x is None else str.__str__(x)).data  # a subclass gives plain text
    if isinstance(x, list | tuple) and all(isinstance(item, str) for item in x):
        return pack([str.__str__(item) for item in x]).data
    if np.iscomplexobj(array := as_numbers(x)):
        raise InvalidValue("complex numbers: give their real and imaginary parts")
    return pack_wide(array).data
