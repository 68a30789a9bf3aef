"""The methods that fit one model to the nodes' rows. To add one, write its file and name it."""

from .base import Optimizer
from .extra import Extra
from .primal_dual import Admm, Dpga

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "dpga-w": Dpga,
    "admm": Admm,
    "extra": Extra,
}

__all__ = ["OPTIMIZERS", "Optimizer"]
