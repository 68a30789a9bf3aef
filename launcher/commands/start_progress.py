"""Start-up on standard error: one line rewritten on a terminal, plain lines otherwise."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ..cluster.starting import OnStart
from ..text.names import counted

PLAIN_PERIOD_S = 5.0
TERMINAL_PERIOD_S = 1.0
"""Also the wait for the first line, so that a quick start shows nothing."""


@contextmanager
def showing_start() -> Iterator[OnStart]:
    """Gives the `on_start` of `launch`."""
    terminal = sys.stderr.isatty()
    began = shown_at = time.monotonic()

    def on_start(total: int, reached: Mapping[str, int]) -> None:
        nonlocal shown_at
        now = time.monotonic()
        if now - shown_at >= (TERMINAL_PERIOD_S if terminal else PLAIN_PERIOD_S):
            shown_at = now
            stages = ", ".join(f"{count:,} {stage}" for stage, count in reached.items())
            line = f"{now - began:.0f} s: starting {counted(total, 'node')}: {stages}"
            sys.stderr.write(f"\r\x1b[K{line}" if terminal else f"{line}\n")
            sys.stderr.flush()

    try:
        yield on_start
    finally:
        if terminal and shown_at > began:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
