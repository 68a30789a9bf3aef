"""`ohmesh watch`."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from ..cluster.operating.operator import Operator
from ..model.errors import ClusterError
from ..model.run_folder import RunFolder
from .output import note

EXAMPLES = """\
examples:
  ohmesh watch live
  ohmesh watch live --port 8123 --no-browser

It prints the page's address, and serves until interrupted. The cluster goes on afterwards.
Whoever has the address can inject faults."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument(
        "folder", metavar="DIR", help="the --out folder of a running cluster or deployment"
    )
    add_page_flags(parser)


def add_page_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (default: any free one)")
    add("--no-browser", action="store_true", help="only print the page's address")


def execute(arguments: Namespace) -> int:
    return watch(arguments.folder, arguments.port, browser=not arguments.no_browser)


def watch(folder: str, port: int, browser: bool) -> int:
    quoted = shlex.quote(folder)
    with Operator(RunFolder.open(folder)) as operator, ExitStack() as stack:
        operator.runtime.check_within_reach("to watch one, start it with `ohmesh up`")
        if operator.is_down():
            raise ClusterError(
                f"the cluster in {folder} is down. {operator.runtime.advice_when_down()}"
            )
        operator.monitor.look_at_states()
        operator.check_release()

        from ..watch.browser import opened_in_browser
        from ..watch.server import serve

        def announce(address: str) -> None:
            print(address, flush=True)
            note(f"Ctrl-C stops the watching. `ohmesh down {quoted}` stops the cluster.")
            if browser:
                stack.enter_context(opened_in_browser(address, note))

        serve(operator, port, announce, note)
    return 130
