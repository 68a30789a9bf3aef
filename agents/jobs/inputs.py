"""The data that one node alone is given."""

from __future__ import annotations

from typing import TypedDict


class Inputs(TypedDict, total=False):
    """A node's own values or data rows, as its config has them. That may have been edited, so the
    job checks them."""

    values: list[float]
    """The node's row of --values."""
    data: dict[str, list[float]]
    """The node's rows of --data, by column."""
    rows: list[list[float]]
    targets: list[float]
    """With `rows`, the node's share of the data that a model is fitted to."""
