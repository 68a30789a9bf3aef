"""The model that a node is asked to fit, and its rows, read from the config and checked."""

from __future__ import annotations

from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np

from ...protocol.settings import ConfigError, check_choice, check_number
from ...protocol.wire import MAX_MESSAGE_BYTES, Vector
from ..inputs import Inputs
from .objective import LOSSES

MAX_FEATURES = isqrt(MAX_MESSAGE_BYTES // 8) - 12
"""The most features of a model, since its Hessian must fit one message."""
MAX_VALUE = 1e50


def _weight(name: str, value: Any) -> float:
    if value == 0 and not isinstance(value, bool):
        return 0.0
    return check_number(name, value, above=0, below=MAX_VALUE, also=", or 0")


class Problem:
    """The model's options, and this node's own rows. An intercept is the last coefficient."""

    def __init__(self, options: Mapping[str, object], inputs: Inputs) -> None:
        self.loss = check_choice("loss", options.get("loss"), LOSSES)
        self.l2, self.l1 = (_weight(name, options.get(name)) for name in ("l2", "l1"))
        intercept = options.get("intercept")
        if not isinstance(intercept, bool):
            raise ConfigError(f"intercept must be true or false, not {intercept!r}")
        self.intercept = intercept
        width = options.get("features")
        if type(width) is not int or not 1 - self.intercept <= width <= MAX_FEATURES:
            raise ConfigError(f"a model takes 1 to {MAX_FEATURES} features, not {width!r}")
        try:
            self.targets = np.array(inputs.get("targets", []), dtype=float)
            self.rows = np.array(inputs.get("rows", []), dtype=float)
            self.rows = self.rows.reshape(len(self.rows), width)
            table = np.column_stack((self.rows, self.targets.reshape(len(self.rows))))
        except (TypeError, ValueError, OverflowError):
            raise ConfigError(f"each row needs {width} numbers and one target") from None
        if not (np.abs(table) <= MAX_VALUE).all():
            raise ConfigError(f"rows and targets must be finite and within ±{MAX_VALUE:g}")
        if self.loss == "logistic" and (np.abs(self.targets) != 1).any():
            raise ConfigError("the targets of the logistic loss must be 1 or -1")
        self.table: Vector = table
