"""Running an engine's own command, such as `docker`, `kubectl` or `squeue`."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from threading import Thread

LOOK_S = 0.2
LAST_CHANCE_S = 5.0
"""Once nobody waits for it, a command is ended when it has run for this long."""


def run_tool(
    command: Sequence[str],
    timeout_s: float,
    stdin: str = "",
    env: Mapping[str, str] | None = None,
    is_wanted: Callable[[], bool] = lambda: True,
) -> subprocess.CompletedProcess[str]:
    """Run it to its end, and keep what it prints. Raises OSError or subprocess.TimeoutExpired."""
    began = time.monotonic()
    with (
        open(_pipe_with(stdin), "rb") as given,
        subprocess.Popen(
            command,
            stdin=given,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=env,
            start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
        ) as process,
    ):
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    printed, said = process.communicate(timeout=LOOK_S)
                    return subprocess.CompletedProcess(command, process.returncode, printed, said)
                spent_s = time.monotonic() - began
                if spent_s > timeout_s or (spent_s > LAST_CHANCE_S and not is_wanted()):
                    raise subprocess.TimeoutExpired(command, spent_s)
        finally:
            process.kill()


def _pipe_with(text: str) -> int:
    """The end of a pipe from which this text can be read. `communicate` cannot do the writing,
    since it drops the rest of its input at a timeout."""
    reading, writing = os.pipe()

    def write() -> None:
        with suppress(OSError), open(writing, "wb") as pipe:
            pipe.write(text.encode(errors="replace"))

    Thread(target=write, daemon=True).start()
    return reading
