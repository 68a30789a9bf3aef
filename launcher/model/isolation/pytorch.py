"""What PyTorch keeps for the whole process: its generators, and the switches that change results.

What it keeps for each thread, such as `no_grad` and `autocast`, is not here: see own_thread.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

from ....agents.sockets.generators import TORCH_THREADS
from .variables import Variable

_BACKEND_DEFAULTS = {
    "mkldnn.enabled": True,
    "mkldnn.deterministic": False,
    "cudnn.enabled": True,
    "cudnn.benchmark": False,
    "cudnn.deterministic": False,
    # One that is "none" follows the first, which must therefore be set before it.
    "fp32_precision": "none",
    "mkldnn.matmul.fp32_precision": "none",
    "mkldnn.conv.fp32_precision": "none",
    "cuda.matmul.fp32_precision": "none",
}
"""Attributes below `torch.backends`. Not every release has them all."""
_ATTENTION_KERNELS = ("flash", "math", "mem_efficient")


def torch_variables(torch: Any) -> Iterator[Variable]:
    generator, cuda = torch.default_generator, torch.cuda
    yield Variable(generator.get_state, generator.set_state, generator.manual_seed)
    if cuda.is_available():
        yield Variable(cuda.get_rng_state_all, cuda.set_rng_state_all, cuda.manual_seed_all)
    yield _thread_count(torch)
    yield _switch(torch.get_default_dtype, torch.set_default_dtype, torch.float32)
    yield _switch(
        lambda: (
            torch.are_deterministic_algorithms_enabled(),
            torch.is_deterministic_algorithms_warn_only_enabled(),
        ),
        lambda pair: torch.use_deterministic_algorithms(pair[0], warn_only=pair[1]),
        (False, False),
    )
    yield _switch(
        lambda: (torch.is_anomaly_enabled(), torch.is_anomaly_check_nan_enabled()),
        lambda pair: torch.set_anomaly_enabled(*pair),
        (False, True),
    )
    yield _switch(partial(_matmul_precision, torch), torch.set_float32_matmul_precision, "highest")
    for path, default in _BACKEND_DEFAULTS.items():
        *owners, name = path.split(".")
        try:
            owner = reduce(getattr, owners, torch.backends)
            getattr(owner, name)
        except (AttributeError, AssertionError):  # some of PyTorch's objects raise the latter
            continue
        yield _switch(partial(getattr, owner, name), partial(setattr, owner, name), default)
    for kernel in _ATTENTION_KERNELS:  # despite the module's name, the processor heeds them too
        is_enabled = getattr(torch.backends.cuda, f"{kernel}_sdp_enabled")
        yield _switch(is_enabled, getattr(torch.backends.cuda, f"enable_{kernel}_sdp"), True)


def _switch(get: Callable[[], Any], change: Callable[[Any], object], default: object) -> Variable:
    """A variable that is set only when it differs, since setting can be slow."""

    def set_to(value: object) -> None:
        if get() != value:
            change(value)

    return Variable(get, set_to, lambda _: set_to(default))


def _thread_count(torch: Any) -> Variable:
    """Each thread has its own count, and a new thread takes the one that was set last."""
    latest = torch.get_num_threads()

    def set_to(count: int) -> None:
        nonlocal latest
        if count != latest or count != torch.get_num_threads():
            torch.set_num_threads(latest := count)

    def get() -> int:
        nonlocal latest
        if (count := int(torch.get_num_threads())) != latest:
            latest = None  # other code may have set it
        return count

    return Variable(get, set_to, lambda _: set_to(TORCH_THREADS))


def _matmul_precision(torch: Any) -> str:
    try:
        return str(torch.get_float32_matmul_precision())
    except RuntimeError:  # `fp32_precision` has been set, and now decides
        return "highest"
