"""The limit on a process's open files, which its sockets count against."""

from __future__ import annotations

import resource

from ..protocol.settings import ConfigError


def raise_descriptor_limit(needed: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise ConfigError(
            f"this graph needs {needed:,} open files in one process and the limit is {hard:,}: "
            f"raise it (`ulimit -Hn {needed}`), or use --backend sim"
        ) from None
