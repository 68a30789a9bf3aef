"""`ohmesh agent`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ...agents.config import NodeConfig
from ...agents.settings import ConfigError
from ...agents.shell import Shell
from ...topologies import InputError
from ..remote import raise_descriptor_limit


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = "example:\n  ohmesh agent --config node-3.json"
    parser.add_argument("--config", metavar="FILE", required=True, help="from `ohmesh deploy`")


def execute(arguments: Namespace) -> int:
    try:
        config = NodeConfig.read(Path(arguments.config))
        raise_descriptor_limit(4 * len(config.neighbours) + 128)
        shell = Shell(config)
    except ConfigError as error:
        raise InputError(str(error)) from None
    shell.run()
    return 0
