"""The Slurm allocation that this command runs in: its machines, and how to start a step on one."""

from __future__ import annotations

import ipaddress
import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress
from typing import NamedTuple

from ....topologies import InputError
from ...model.errors import ClusterError
from ..tools import run_tool

TIMEOUT_S = 60.0
BATCH_SCRIPT = """\
    #!/bin/sh
    #SBATCH --nodes=3 --ntasks-per-node=4 --time=30 --no-kill
    exec ohmesh run karate --backend slurm --out run1"""
_KEPT_FOR_SRUN = re.compile(
    r"SLURM_(JOB_?ID|CONF\w*|CLUSTER_NAME|JWT|UMASK|PRIO_PROCESS|RLIMIT\w+)"
)
"""srun reads most of Slurm's other variables as options, which would give each step the whole job's
shape, or that of the step that we run in."""


class Machine(NamedTuple):
    """One machine of the allocation, which Slurm calls a node."""

    name: str
    cores: int


def job_id() -> str:
    """The allocation's id. Refuses if there is none, or if this command is one of many copies."""
    if not (job := os.environ.get("SLURM_JOB_ID")) or "SLURM_JOB_NODELIST" not in os.environ:
        raise InputError(
            "--backend slurm runs inside an allocation, and there is none here. Use `salloc`, or "
            f"give `sbatch` a script like this:\n{BATCH_SCRIPT}"
        )
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    if tasks != "1" and not os.isatty(0):  # `srun --pty` runs only one
        raise InputError(
            f"`srun` has started {tasks} copies of this command: leave out `srun`, since ohmesh "
            "spreads the nodes over the machines itself"
        )
    if not shutil.which("srun"):
        raise ClusterError("there is no `srun` command: add Slurm's commands to PATH")
    return job


def cores() -> list[int]:
    """The allocation's processors on each machine, from a list such as 72(x2),36."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return [max(int(count), 1) for count, times in groups for _ in range(int(times or 1))]


def machines() -> list[Machine]:
    """Those that the job has now. With `--no-kill`, it goes on without one that has failed."""
    job = job_id()
    first = _ask("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    rows = _ask("squeue", "--noheader", f"--jobs={job}", "--format=%A %T %N").splitlines()
    state, names = next(
        ((row[1], row[2]) for row in map(str.split, rows) if len(row) == 3 and row[0] == job),
        ("", ""),
    )
    if state not in ("RUNNING", "CONFIGURING"):
        raise ClusterError(
            f"the allocation {job} has ended: get another, with `sbatch` or `salloc`"
        )
    shares = dict(zip(first, cores(), strict=False))
    return [
        Machine(v, shares.get(v, 1)) for v in _ask("scontrol", "show", "hostnames", names).split()
    ]


def addresses(names: list[str]) -> dict[str, str]:
    """Where the other machines reach each of these: at the address that Slurm itself uses."""
    found = {name: name for name in names}
    with suppress(ClusterError):  # a site may keep its machines' details private
        for line in _ask("scontrol", "--oneliner", "show", "node", ",".join(names)).splitlines():
            if match := re.match(r"NodeName=(\S+) .*?\bNodeAddr=(\S+)", line):
                found[match[1]] = match[2]
    return {name: _numeric(found[name]) for name in names}


def _numeric(host: str) -> str:
    """The host's IP address, which spares each node a look-up. A machine's own name may stand for
    its loopback, and is then left for each node to look up."""
    with suppress(OSError, UnicodeError, ValueError):
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        address = ipaddress.ip_address(min(found, key=lambda entry: entry[0])[4][0])  # IPv4 first
        if not address.is_loopback:
            return str(address)
    return host


def step_command(machine: str) -> list[str]:
    """The words that run a command on one machine, as a step of its own. Slurm kills a whole step
    when any of its machines fails."""
    shape = ["--nodes=1", "--ntasks=1", f"--nodelist={machine}", "--overlap", "--cpu-bind=none"]
    return ["srun", *shape, "--job-name=ohmesh", "--mpi=none", "--export=ALL", "--quiet"]


def step_environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "SRUN_")) or _KEPT_FOR_SRUN.fullmatch(name)
    }


def running_steps(job: str) -> set[str] | None:
    """The ids of the job's steps, such as 12.0; None if Slurm will not say."""
    try:
        return set(_ask("squeue", "--noheader", "--steps", f"--jobs={job}", "--format=%i").split())
    except ClusterError as error:
        return set() if "Invalid job id" in str(error) else None


def cancel_steps(steps: list[str]) -> None:
    """Have Slurm kill these steps, and leave the rest of the job alone."""
    with suppress(ClusterError):
        _ask("scancel", "--ctld", "--signal=KILL", *steps)


def _ask(*command: str) -> str:
    """Run one of Slurm's commands, without the user's defaults for it. Returns what it prints."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = run_tool(command, TIMEOUT_S, env=environment)
    except OSError:
        raise ClusterError(f"cannot run `{command[0]}`: add Slurm's commands to PATH") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"`{command[0]}` hangs: check Slurm with `scontrol ping`") from None
    if done.returncode:
        raise ClusterError(
            f"`{command[0]}` failed ({' '.join(done.stderr.split())}): "
            "check with `squeue --me` that the allocation is still running"
        )
    return done.stdout
