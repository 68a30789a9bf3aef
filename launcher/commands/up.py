"""`ohmesh up`."""

from __future__ import annotations

import json
import shlex
from argparse import ArgumentParser, Namespace

from ...inputs.errors import InputError
from ...inputs.options import options_in
from ..cluster.operating.record_collector import start_collector
from ..cluster.run import Run
from ..jobs.option_table import ALL_OPTIONS, any_job_options
from ..options import (
    ClusterOptions,
    SiteOptions,
    add_flags,
    given_flags,
)
from ..text.formatting import counted, printable
from . import flags
from .output import introduce, note
from .watch import add_page_flags, watch


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = "examples:\n  ohmesh up karate --out live\n  ohmesh result live"
    flags.add_graph(parser)
    add_flags(parser, any_job_options())
    add_flags(parser, options_in(ClusterOptions), required=["out"])
    add_flags(parser, options_in(SiteOptions))
    parser.add_argument("--json", action="store_true", help="print what `status --json` would")
    parser.add_argument("--watch", action="store_true", help="then do as `ohmesh watch` does")
    add_page_flags(parser)


def execute(arguments: Namespace) -> int:
    if arguments.json and arguments.watch:
        raise InputError("--watch prints only its address: leave out --json, or --watch")
    if not arguments.watch and (arguments.port or arguments.no_browser):
        raise InputError("--port and --no-browser are for the live page: add --watch")
    if arguments.port:
        from ..watch.server import listen

        listen(arguments.port).close()  # a port in use is refused before any node starts
    run = Run.checked(arguments.graph, given_flags(arguments, ALL_OPTIONS))
    with run.launch(introduce(run.plan), lasting=True) as operator:
        operator.tell_all()  # any that another terminal made while the nodes were starting
        start_collector(operator, lasting=True)
        if arguments.json:
            print(json.dumps({"nodes": operator.status()}))
        elif arguments.watch:
            note(f"Started {counted(len(run.plan.graph.nodes), 'node')}.")
        else:
            folder = printable(shlex.quote(arguments.out))
            print(f"Started {counted(len(run.plan.graph.nodes), 'node')}.")
            print(f"Next: ohmesh result {folder}, ohmesh kill {folder} NODE, ohmesh down {folder}")
    return watch(arguments.out, arguments.port, not arguments.no_browser) if arguments.watch else 0
