"""The global generators of `random`, NumPy and PyTorch, which start from a node's seed."""

from __future__ import annotations

import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .library_imports import LibraryImports

TORCH_THREADS = 1
"""How many threads PyTorch starts with in a node. A sum's last bits depend on their number."""


def loaded_torch() -> Any:
    """PyTorch, if other code has imported it; otherwise None. ohmesh never imports it."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "default_generator") else None


@contextmanager
def generators_kept() -> Iterator[None]:
    """Undo what a block draws or seeds. Every real node loads its own libraries, while simulated
    ones share them, so loading one must not move a node's generators."""
    torch = loaded_torch()
    states = random.getstate(), np.random.get_state(legacy=False), torch and torch.get_rng_state()
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
        if torch:
            torch.set_rng_state(states[2])


class ProcessSeeding:
    """Seeds the generators of a node that has its process to itself. PyTorch's is seeded as soon as
    PyTorch has been loaded."""

    def __init__(self, seed: int) -> None:
        self._seed, self._has_torch = seed, False

    def start(self) -> None:
        random.seed(self._seed)
        np.random.seed(self._seed)
        self._seed_torch()
        LibraryImports(self._loading).install()

    @contextmanager
    def _loading(self) -> Iterator[None]:
        try:
            if threading.current_thread() is threading.main_thread():
                with generators_kept():
                    yield
            else:  # the user's code may be drawing meanwhile
                yield
        finally:
            self._seed_torch()

    def _seed_torch(self) -> None:
        if not self._has_torch and (torch := loaded_torch()):
            self._has_torch = True
            torch.manual_seed(self._seed)
            if "OMP_NUM_THREADS" not in os.environ:
                torch.set_num_threads(TORCH_THREADS)
