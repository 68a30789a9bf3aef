"""Starting a machine server on each machine, each as a job step of its own."""

from __future__ import annotations

import json
import os
import re
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from .... import __version__
from ...model.errors import ClusterError
from ..base import KeepWaiting
from ..outages import Outage
from . import allocation
from .messages import GREETING_MARK, Greeting, Setup

SERVER_MODULE = f"{__package__}.machine_server"
LOOK_S = 0.2
END_S = 3.0
_NOT_INSTALLED = ("execve()", "No module named", "ImportError", "error while loading shared")


class Step:
    """The `srun` that runs one machine's server. The server ends if this process does."""

    def __init__(self, machine: allocation.Machine, name: str, setup: Setup, log: Path) -> None:
        self.machine = machine.name
        self.greeting: Greeting | None = None
        self._log, self._printed = log, b""
        with log.open("wb") as errors:
            self._process = subprocess.Popen(
                [
                    *allocation.step_command(machine, name),
                    sys.executable,
                    "-P",
                    "-m",
                    SERVER_MODULE,
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                bufsize=0,
                env=allocation.step_environment(),
                start_new_session=True,  # Ctrl-C is for the launcher, to save the answer
            )
        assert self._process.stdin
        assert self._process.stdout
        self._in, self._out = self._process.stdin, self._process.stdout
        with suppress(OSError):  # `read` will say why
            self._in.write(json.dumps(setup).encode() + b"\n")

    def fileno(self) -> int:
        return self._out.fileno()

    def read(self) -> None:
        """Take in what the step has printed. Raises ClusterError if it has failed to start."""
        if not (data := os.read(self.fileno(), 1 << 16)):
            raise self._failure()
        *lines, self._printed = (self._printed + data).split(b"\n")
        for line in lines:
            if line.startswith(GREETING_MARK.encode()):
                greeting = self.greeting = json.loads(line[len(GREETING_MARK) :])
                if greeting["version"] != __version__:
                    raise ClusterError(
                        f"the machine {self.machine} has ohmesh {greeting['version']}, and this is "
                        f"{__version__}: install the same release for {sys.executable} there"
                    )

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def last_words(self) -> str:
        """The lines of srun's and the server's log that say most of why it failed."""
        with suppress(OSError):
            lines = self._log.read_text("utf-8", "replace").splitlines()
            telling = [line for line in lines if re.search(r"^\S.*([Ee]rror|No module)", line)]
            return "; ".join(telling[:2] or lines[-1:])
        return ""

    def let_go(self) -> None:
        """Leave srun running when this process ends."""
        self._in.close()
        self._out.close()
        self._process.returncode = 0  # no longer ours to wait for, or to be warned about

    def hang_up(self) -> None:
        """Close the server's standard input, which ends it unless it was detached."""
        self._in.close()

    def end(self) -> None:
        """Wait for srun. One whose machine is lost would wait until Slurm gives that up."""
        for hurry in (self.hang_up, self._process.terminate, self._process.kill):
            hurry()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(END_S)
                break
        self._out.close()

    def _failure(self) -> ClusterError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(END_S)
        said = self.last_words() or "it said nothing"
        if any(sign in said for sign in _NOT_INSTALLED):
            return ClusterError(
                f"the machine {self.machine} has no ohmesh for {sys.executable} ({said}): install "
                "ohmesh on a file system that all the machines share, and run it from there"
            )
        kind = Outage if allocation.may_pass(said) else ClusterError
        return kind(
            f"cannot start a job step on the machine {self.machine} ({said}): "
            f"see whether `srun --overlap -N1 -n1 -w {self.machine} hostname` works"
        )


def await_greetings(steps: list[Step], keep_waiting: KeepWaiting) -> dict[str, Greeting]:
    """Each machine's greeting. Raises ClusterError as soon as one step fails."""
    poller, by_fd = select.poll(), {step.fileno(): step for step in steps}
    for fd in by_fd:
        poller.register(fd, select.POLLIN)
    while late := [step for step in steps if step.greeting is None]:
        if not keep_waiting({"machines ready": len(steps) - len(late)}):
            raise ClusterError(
                f"the job step on the machine {late[0].machine} did not start "
                f"({late[0].last_words() or 'it said nothing'}): look at it with `sinfo -N`"
            )
        for fd, _ in poller.poll(1000 * LOOK_S):
            by_fd[fd].read()
    return {step.machine: step.greeting for step in steps if step.greeting}
