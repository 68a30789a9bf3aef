"""The data that one node alone is given."""

from __future__ import annotations

from typing import TypedDict


class Inputs(TypedDict, total=False):
    """As a node's config has them. A config may have been edited, so the job checks them."""

    values: list[float]
    """The node's row of --values."""
    data: dict[str, list[float]]
    """Its rows of --data, by column."""
    rows: list[list[float]]
    targets: list[float]
    """With `rows`, its share of the data that a model is fitted to."""
