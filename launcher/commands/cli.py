"""The `ohmesh` command: find the subcommand, run it, and turn errors into one line."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module

from ... import __version__
from ...agents.sockets.standard_streams import lossy
from ...inputs.errors import InputError
from ..model.errors import ClusterError
from ..model.user_paths import expand_home
from ..text.formatting import listed, printable

# Each command's module has `configure(parser, name)` and `execute(arguments) -> exit status`.
# Only the one that is asked for is imported.
COMMANDS = {
    "run": ("run", "start a cluster, compute the resistances or run your own algorithm, stop"),
    "gossip": ("run", "average the nodes' values"),
    "optimize": ("run", "fit one model to rows spread over the nodes"),
    "solve": ("run", "find potentials and flows, or chosen pairs' resistances: L x = b"),
    "compare": ("compare", "run several methods or algorithms over seeds, side by side"),
    "drill": ("drill", "find the faults that break a job or an algorithm, and shrink them"),
    "inspect": ("inspect", "show how a graph is read, and each method's likely cost"),
    "up": ("up", "start a cluster and leave it running"),
    "status": ("manage", "show each node of a cluster"),
    "watch": ("watch", "show a cluster live in the browser, and inject faults with a click"),
    "result": ("manage", "wait for a cluster's certified answer"),
    "down": ("manage", "stop a cluster"),
    "kill": ("faults", "kill nodes (SIGKILL)"),
    "restart": ("faults", "start nodes afresh"),
    "pause": ("faults", "freeze nodes (SIGSTOP)"),
    "resume": ("faults", "let frozen nodes go on"),
    "cut": ("faults", "silently drop all traffic on an edge"),
    "heal": ("faults", "mend one cut, or all"),
    "link": ("faults", "add an edge, or give one a new weight"),
    "unlink": ("faults", "remove an edge; both ends know at once"),
    "slow": ("faults", "make a node's messages take longer"),
    "deploy": ("deploy", "write a deployment for Compose, Swarm, Kubernetes or your own hosts"),
    "image": ("image", "build the image that containers run"),
    "agent": (None, "run one node"),  # ohmesh/__main__.py runs it without the launcher
    "report": ("report", "write a run's report.html"),
    "reproduce": ("reproduce", "redo the paper's experiments"),
}

EXAMPLES = """\
examples:
  ohmesh run karate
  ohmesh run my-lines.csv --weight X --weight-is resistance --out run1
  ohmesh run barbell:10 --fault "0.2 kill 9" --fault "1 restart 9"
  ohmesh solve my-grid.m --values my-injections.csv --ground 1
  ohmesh drill ring:6 --algorithm my-algorithm.py --values my-readings.csv
  ohmesh up grid:4,4 --out live && ohmesh kill live 5 && ohmesh result live

exit status:
  0 converged; 1 failure; 2 bad input; 3 not converged; 130 interrupted;
  4 converged, but nodes or links were lost that nobody asked ohmesh to remove

`ohmesh COMMAND --help` shows a command's options."""


def _configure(parser: argparse.ArgumentParser, name: str) -> argparse.ArgumentParser:
    if module_name := COMMANDS[name][0]:
        module = import_module(f"{__package__}.{module_name}")
        module.configure(parser, name)
        parser.set_defaults(execute=module.execute)
    return parser


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    # No abbreviations: a flag that is added later would change what they mean.
    style = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        prog="ohmesh",
        description="Certified effective resistances, computed by one process a node.",
        epilog=EXAMPLES,
        **style,  # type: ignore[arg-type]
    )
    parser.add_argument("--version", action="version", version=f"ohmesh {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (_, purpose) in COMMANDS.items():
        description = purpose[0].upper() + purpose[1:] + "."
        command = commands.add_parser(name, help=purpose, description=description, **style)  # type: ignore[arg-type]
        if name in argv[:1]:
            _configure(command, name)
    arguments, unknown = parser.parse_known_args(argv or ["--help"])
    if unknown:
        raise InputError(_of_unknown(unknown, arguments.command))
    for name in ("out", "folder", "compare", "graphml"):  # the readers see to the inputs
        if path := getattr(arguments, name, None):
            setattr(arguments, name, type(path)(expand_home(path)))
    return arguments


def _of_unknown(unknown: Sequence[str], name: str) -> str:
    """Words for arguments that this command does not take, with the likeliest fix."""
    parsers = {command: _configure(argparse.ArgumentParser(), command) for command in COMMANDS}
    flags = {command: list(parser._option_string_actions) for command, parser in parsers.items()}
    flag = next((word.partition("=")[0] for word in unknown if word.startswith("--")), "")
    fix = f"`ohmesh {name} --help` shows what it takes"
    if others := [command for command in flags if flag in flags[command]]:
        fix = f"{flag} is for {listed(others)}. {fix}"
    elif near := get_close_matches(flag, flags[name], 1, cutoff=0.75):
        fix = f"Did you mean {near[0]}?"
    elif not flag and "--algorithm" in flags[name]:
        fix = "Give one GRAPH, and any other file after its flag, such as --algorithm or --values"
    return f"unrecognized arguments: {' '.join(unknown)}\n{fix}"


def _complain(message: str, error: BaseException) -> None:
    """The error's notes tell what else went wrong, after it."""
    for text in (message, *getattr(error, "__notes__", ())):
        print("ohmesh:", "\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _outlast_the_terminal() -> None:
    """Let a command go on, and save its result, when its progress can no longer be written or its
    terminal has gone. An answer that cannot be written to a file or a pipe is still an error."""
    if sys.platform != "win32":  # whose console is no plain file
        if sys.stderr and sys.stderr is sys.__stderr__:
            sys.stderr = lossy(sys.stderr)
        if sys.stdout and sys.stdout is sys.__stdout__ and sys.stdout.isatty():
            sys.stdout = lossy(sys.stdout)


def main(argv: Sequence[str]) -> int:
    _outlast_the_terminal()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(argv)
        status: int = arguments.execute(arguments)
        sys.stdout.flush()
        return status
    except (InputError, ClusterError) as error:
        _complain(str(error), error)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as error:
        _complain("interrupted", error)
        return 130
    except (OSError, MemoryError) as error:
        if not isinstance(error, BrokenPipeError):  # as when the output goes to `head`
            _complain(printable(str(error) or "out of memory"), error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would fail to flush it at exit
        return 1
