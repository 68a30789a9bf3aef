"""`ohmesh agent`: one node from its config file, with none of the launcher loaded."""

from __future__ import annotations

import gc
import os
import signal
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path

from ..protocol.settings import ConfigError
from . import health

RESTARTED_VARIABLE = "OHMESH_RESTARTED"
"""Set in a container that `ohmesh restart` has made."""
RESTART_GRACE_S = 5.0
"""How long a restarted container's node waits for its neighbours. They are running or dead, but
their names must be looked up."""


def main(argv: Sequence[str]) -> int:
    parser = ArgumentParser(
        prog="ohmesh agent",
        description="Run one node.",
        epilog="example:\n  ohmesh agent --config node-3.json",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--config", metavar="FILE", required=True, help="from `ohmesh deploy`")
    path = Path(parser.parse_args(argv).config)
    if sys.platform == "win32":
        print("ohmesh: a node cannot run on Windows: run it in WSL or a container", file=sys.stderr)
        return 2
    # A container's first process ignores SIGTERM until it has a handler, and NumPy loads slowly.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    try:
        _run(path)
    except (ConfigError, OSError, MemoryError) as error:
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(error))
        print(f"ohmesh: {text or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, ConfigError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


def _run(config_path: Path) -> None:
    gc.disable()  # while the libraries load, which leave no garbage
    from dataclasses import replace

    from .config import NodeConfig
    from .driver import Driver
    from .file_limit import node_descriptors, raise_descriptor_limit

    gc.freeze()
    gc.enable()
    config = NodeConfig.read(config_path)
    if os.environ.get(RESTARTED_VARIABLE):
        config = replace(config, grace_s=RESTART_GRACE_S)
    raise_descriptor_limit(node_descriptors(len(config.neighbours)))
    driver = Driver(config)
    if path := os.environ.get(health.SOCKET_VARIABLE):
        try:
            listener = health.listen(path)
        except OSError as error:
            raise ConfigError(
                f"cannot make the socket {path}: {error.strerror or error}. "
                f"Set {health.SOCKET_VARIABLE} to a free path in a writable folder, or unset it"
            ) from None
        driver.watch(listener, lambda: health.answer(listener, driver.node.outcome.status))
    driver.run()
