"""The data that one node alone is given."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from ..protocol.settings import ConfigError
from ..protocol.wire import MAX_MESSAGE_BYTES, NOTHING, Vector

MAX_COLUMNS = MAX_MESSAGE_BYTES // 64
MAX_VALUE = 1e100


class Inputs(TypedDict, total=False):
    """A node's own values or data rows, as its config has them. That may have been edited, so the
    job checks them."""

    values: list[float]
    """The node's row of --values."""
    ground: bool
    """Whether it is a node of --ground, or a slack bus. It is left out at the others."""
    potential: float
    """That at which a slack bus is held."""
    data: dict[str, list[float] | str]
    """The node's rows of --data, by column. One that keeps its own type is packed as text."""
    packed: dict[str, str]
    """An algorithm's packed parameters, by the digests that stand for them in the settings."""
    rows: list[list[float]]
    targets: list[float]
    """With `rows`, the node's share of the data that a model is fitted to."""


def own_values(inputs: Inputs) -> Vector:
    """The node's values, for a job that needs them. Raises ConfigError."""
    try:
        values: Vector = np.array(inputs["values"], dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError):
        values = NOTHING
    if values.ndim != 1 or not 0 < len(values) <= MAX_COLUMNS:
        raise ConfigError(f"a node's values must be a list of 1 to {MAX_COLUMNS:,} numbers")
    if not np.abs(values).max() <= MAX_VALUE:
        raise ConfigError(f"values must be finite and within ±{MAX_VALUE:g}")
    return values
