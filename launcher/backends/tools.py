"""Running an engine's own command, such as `docker`, `kubectl` or `squeue`."""

from __future__ import annotations

import subprocess
from collections.abc import Mapping, Sequence


def run_tool(
    command: Sequence[str], timeout_s: float, stdin: str = "", env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run it to its end, and keep what it prints. Raises OSError or subprocess.TimeoutExpired."""
    return subprocess.run(
        command,
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=env,
        timeout=timeout_s,
        start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
    )
