"""Small things that the tests of local clusters share."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from ohmesh.__main__ import main
from ohmesh.launcher.backends.local import pids
from truth import OHMESH

PRETEND = Path(__file__).with_name("pretend")


def pretending(system="", clock_step=0, **more):
    """The environment for a command on another system, or after the clock was set."""
    own = {"PRETEND_SYSTEM": system, "PRETEND_CLOCK_STEP": str(clock_step)}
    return os.environ | own | {"PYTHONPATH": str(PRETEND)} | more


def command(*arguments):
    """The exit status of a command that is run in this process, which is quicker."""
    return main(list(map(str, arguments)))


def begin(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([OHMESH, *map(str, arguments)], **pipes, **options)


def record(folder, name):
    return json.loads((folder / ".cluster" / f"{name}.json").read_text())


def everyone(folder):
    """The server, its watchdogs and their children, whether or not the folder knows of them."""
    known = record(folder, "processes")
    found = {entry[0] for entry in (known["server"], *known.get("wardens", ()))}
    found |= {entry[0] for entry in known["nodes"].values()}
    with suppress(psutil.NoSuchProcess):
        found |= {child.pid for child in psutil.Process(known["server"][0]).children()}
    return list(filter(pids.find, map(pids.identify, found)))


def alive(identities):
    return list(filter(pids.find, identities))


@contextmanager
def up(folder, graph="path:3", *options):
    """Yields the cluster's processes, and kills any that are left: they are not our children."""
    assert command("up", graph, *options, "--out", folder, "--force") == 0
    started = everyone(folder)
    try:
        yield started
    finally:
        if (folder / ".cluster/cluster.json").exists():
            command("down", folder)
        pids.send(started, signal.SIGKILL, "dead")
