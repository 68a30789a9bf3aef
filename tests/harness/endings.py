"""What the tests of a cluster's end share: an algorithm that shows each time that it has run."""

import re
import sys
import time
from pathlib import Path

import ohmesh
import pytest
from ohmesh.launcher.backends import backend_class

COUNTING = """
import sys

async def main(node):
    print(f"counted {int(await node.sum(1))}", file=sys.stderr)
    await node.settled(0)
"""
LINGER_S = 0.3
"""Time enough for the nodes that are left to notice a loss, and to count again."""


def counting(folder):
    (path := folder / "counting.py").write_text(COUNTING)
    return path


def counts(logs):
    """Every count that a node has printed in these files."""
    return [int(n) for log in logs for n in re.findall(r"counted (\d+)", log.read_text())]


def check_that_main_runs_once(backend, folder):
    """An engine removes the nodes one by one. Here the first goes well before the others."""
    down = backend_class(backend).down

    def slowly(runtime):
        runtime.signal("kill", "0")
        time.sleep(5 * LINGER_S)
        down(runtime)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backend_class(backend), "down", slowly)
        result = ohmesh.run("ring:3", counting(folder), backend=backend, out=folder / "out")
    assert result.status == "converged"
    assert counts((folder / "out/logs").glob("node-*")) == [3] * 3


if __name__ == "__main__":
    check_that_main_runs_once(sys.argv[1], Path.cwd())
