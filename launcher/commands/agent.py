"""`ohmesh agent`."""

from __future__ import annotations

import os
import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...agents.sockets import health
from ...topologies import InputError


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = "example:\n  ohmesh agent --config node-3.json"
    parser.add_argument("--config", metavar="FILE", required=True, help="from `ohmesh deploy`")


def execute(arguments: Namespace) -> int:
    # A container's first process ignores SIGTERM until it has a handler, and NumPy loads slowly.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    from ...agents.protocol.settings import ConfigError
    from ...agents.sockets.config import NodeConfig
    from ...agents.sockets.shell import Shell
    from ..backends.remote import raise_descriptor_limit

    try:
        config = NodeConfig.read(Path(arguments.config))
        raise_descriptor_limit(4 * len(config.neighbours) + 128)
        shell = Shell(config)
    except ConfigError as error:
        raise InputError(str(error)) from None
    if path := os.environ.get(health.SOCKET_VARIABLE):
        try:
            listener = health.listen(path)
        except OSError as error:
            raise InputError(
                f"cannot make the socket {path}: {error.strerror or error}. "
                f"Set {health.SOCKET_VARIABLE} to a free path in a writable folder, or unset it"
            ) from None
        shell.watch(listener, lambda: health.answer(listener, shell.node.outcome.status))
    shell.run()
    return 0
