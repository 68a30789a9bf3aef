"""The limit on a process's open files, which its sockets count against."""

from __future__ import annotations

import sys

from ..protocol.settings import ConfigError

PER_DIALER = 2 if sys.platform == "linux" else 3
"""The descriptors that a Dialer takes: its connection, and libzmq's mailbox, which is an eventfd on
Linux and a pair of sockets elsewhere."""
SPARE = 128


def node_descriptors(degree: int) -> int:
    """The descriptors that a node needs for its links. Each has a dialer, the neighbour's
    connection to us, and the one that replaces that."""
    return (PER_DIALER + 2) * degree


def raise_descriptor_limit(for_sockets: int) -> None:
    if sys.platform == "win32":  # it has no such limit
        return
    import resource

    needed = for_sockets + SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        if hard == resource.RLIM_INFINITY or hard >= needed:  # macOS has a cap of its own
            limit, remedy = "lower", f"sysctl kern.maxfilesperproc={needed}"
        else:
            limit, remedy = f"{hard:,}", f"ulimit -Hn {needed}"
        raise ConfigError(
            f"this graph needs {needed:,} open files in one process and the limit is {limit}: "
            f"raise it (`{remedy}`), or use --backend sim"
        ) from None
