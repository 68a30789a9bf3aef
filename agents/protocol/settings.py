"""The settings of a run, and the checks of their values."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import inf

HOUR_S = 3600


class ConfigError(ValueError):
    """A setting or a node's configuration is wrong. The message names the cause and the fix."""


@dataclass(frozen=True)
class Settings:
    """How a run solves. They are the same at every node, and say nothing of the graph."""

    job: str = "resistances"
    method: str = "accelerated"
    """The method that computes resistances, whatever the job."""
    tol: float = 1e-6
    seed: int = 0
    rate: float | str = "auto"
    """Mean wake-ups a second at each node, or "max", or "auto"."""
    trace: bool = False
    link_timeout_s: float = 4.0
    """Silence after which a link is dead. Longer hides a paused node; shorter costs heartbeats."""
    repair: bool = True
    """Whether an epoch opens by mending the last one's resistances."""
    delay_s: float = 0.0
    jitter_s: float = 0.0
    bandwidth: float | None = None
    """Bytes a second, in each direction of each link; None for no limit."""
    options: Mapping[str, object] = field(default_factory=dict)
    """What only this job understands. Each job has a type for them, and checks them."""

    def __post_init__(self) -> None:
        check_number("tol", self.tol, above=0, below=1)
        check_number("link-timeout", self.link_timeout_s, above=0.01, below=1e6)
        if self.rate not in ("auto", "max"):
            check_number("rate", self.rate, above=1e-6, below=1e12, also=", or max or auto")
        check_seconds("delay", self.delay_s)
        check_seconds("jitter", self.jitter_s)
        if self.bandwidth is not None:
            check_number("bandwidth", self.bandwidth, above=1e-3, also=", in bytes a second")
        if type(self.repair) is not bool:
            raise ConfigError(f"repair must be True or False, not {self.repair!r}")
        if type(self.seed) is not int:
            raise ConfigError(f"seed must be a whole number, not {self.seed!r}")
        if not isinstance(self.options, Mapping):
            raise ConfigError("options must be a JSON object")


def check_number(
    name: str, value: object, *, above: float, below: float = inf, also: str = ""
) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not above < value < below:
        limits = f"above {above:g}" + (f" and below {below:g}" if below < inf else "")
        raise ConfigError(f"{name} must be a number {limits}{also}, not {value!r}")
    return float(value)


def check_seconds(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= HOUR_S:
        raise ConfigError(f"{name} must be a number of seconds from 0 to {HOUR_S}, not {value!r}")
    return float(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = get_close_matches(str(value), choices, n=1)
    hint = f"did you mean {close[0]}? " if close else ""
    raise ConfigError(f"unknown {name} {value!r}: {hint}choose from {', '.join(choices)}")
