"""The methods that solve LX = B. To add one, write its file and name it here."""

from .accelerated import Accelerated
from .base import Method
from .cg import ConjugateGradients
from .extra import Extra
from .kaczmarz import CyclicKaczmarz, Kaczmarz, NormalizedKaczmarz
from .tree_cg import TreeConjugateGradients

METHODS: dict[str, type[Method]] = {
    "accelerated": Accelerated,
    "drk": Kaczmarz,
    "drk-normalized": NormalizedKaczmarz,
    "cyclic": CyclicKaczmarz,
    "cg": ConjugateGradients,
    "tree-cg": TreeConjugateGradients,
    "extra": Extra,
}

__all__ = ["METHODS", "Method"]
