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

from ....inputs.errors import InputError
from ...model.errors import ClusterError
from ..outages import Outage
from ..tools import run_tool

TIMEOUT_S = 60.0
BATCH_SCRIPT = """\
    #!/bin/sh
    #SBATCH --nodes=3 --ntasks-per-node=4 --time=30 --no-kill
    exec ohmesh run karate --backend slurm --out run1 --resume"""
_KEPT_FOR_SRUN = re.compile(
    # How srun finds the job and the controller, and proves who it is
    r"SLURM_(JOB_?ID|CONF\w*|CLUSTER_NAME|WORKING_CLUSTER|STEPMGR|JWT|SACK_\w+|HET_SIZE"
    # What it passes on to the nodes
    r"|UMASK|PRIO_PROCESS|RLIMIT\w+|ARRAY_\w+|RESTART_COUNT|SUBMIT_\w+)"
)
"""srun reads most of Slurm's other variables as options, which would give each step the whole job's
shape, or that of the step that we run in."""
_PASSING = re.compile(
    r"timed out|Unable to contact|Zero Bytes|temporarily (unavailable|disabled)|standby mode"
    r"|Connection (refused|reset)|Communication \w+ failure|Transport endpoint|try again",
    re.IGNORECASE,
)
"""What Slurm's commands say while the controller is busy, restarting or failing over."""
_RUNNING = ("RUNNING", "CONFIGURING", "RESIZING", "SIGNALING")


class Machine(NamedTuple):
    """One machine of the allocation, which Slurm calls a node."""

    name: str
    cores: int
    gpus: int | None = None
    """The job's GPUs here, if a step must ask for them. It would otherwise inherit the job's own
    request: a total that no one machine has, or the share of a single task."""


class RunningStep(NamedTuple):
    """One step, as `squeue` lists it."""

    id: str
    """Such as 12.0; but 10_2.0 in a job array, and 12+0.0 in a heterogeneous job."""
    name: str
    machine: str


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
    first = _host_names(os.environ["SLURM_JOB_NODELIST"])
    rows = _squeue(job, "--format=%A %T %N")
    state, names = next(((r[1], r[2]) for r in rows if len(r) == 3 and r[0] == job), ("", ""))
    if state not in _RUNNING:
        raise ClusterError(
            f"the allocation {job} has ended: get another, with `sbatch` or `salloc`"
        )
    shares, gpus = dict(zip(first, cores(), strict=False)), _gpus(job)
    return [Machine(v, shares.get(v, 1), gpus.get(v)) for v in _host_names(names)]


def _host_names(pattern: str) -> list[str]:
    return _ask("scontrol", "show", "hostnames", pattern).split()


def _gpus(job: str) -> dict[str, int]:
    """How many GPUs the job has on each machine; nothing if it asked for them by the machine, or
    not at all."""
    records = _details("--details", "show", "job", job).split("\n\n")
    record = next((text for text in records if text.strip().startswith(f"JobId={job} ")), "")
    if not re.search(r"\bTresPer(Job|Task|Socket)=\S*\bgpu\b", record):
        return {}
    gpus = {}
    for names, held in re.findall(r"^ +Nodes=(\S+) .*\bGRES=(\S*)", record, re.MULTILINE):
        counts = re.findall(r"\bgpu(?::[^:(,]+)?:(\d+)(?![^(,])", held)  # gpu:a100:2(IDX:0-1)
        gpus.update(dict.fromkeys(_host_names(names), sum(map(int, counts))))
    return gpus


def addresses(names: list[str]) -> dict[str, str]:
    """Where the other machines reach each of these: at the address that Slurm itself uses."""
    found = {name: name for name in names}
    for line in _details("--oneliner", "show", "node", ",".join(names)).splitlines():
        if match := re.match(r"NodeName=(\S+) .*?\bNodeAddr=(\S+)", line):
            found[match[1]] = match[2]
    return {name: _numeric(found[name]) for name in names}


def _details(*arguments: str) -> str:
    """What `scontrol` prints; nothing where the site keeps that private."""
    try:
        return _ask("scontrol", "--all", *arguments)
    except Outage:
        raise
    except ClusterError:
        return ""


def _numeric(host: str) -> str:
    """The host's IP address, which spares each node a look-up. A machine's own name may stand for
    its loopback, and is then left for each node to look up."""
    with suppress(OSError, UnicodeError, ValueError):
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        address = ipaddress.ip_address(min(found, key=lambda entry: entry[0])[4][0])  # IPv4 first
        if not address.is_loopback:
            return str(address)
    return host


def step_command(machine: Machine, name: str) -> list[str]:
    """The words that run a command on one machine, as a step of its own with this name. Slurm kills
    a whole step when any of its machines fails."""
    shape = ["--nodes=1", "--ntasks=1", f"--nodelist={machine.name}", "--overlap"]
    if machine.gpus is not None:
        shape.append(f"--gpus={machine.gpus}" if machine.gpus else "--gres=none")
    if "SLURM_HET_SIZE" in os.environ:
        shape.append("--het-group=0")
    others = [f"--job-name={name}", "--cpu-bind=none", "--mpi=none", "--export=ALL", "--quiet"]
    return ["srun", *shape, *others]


def step_environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "SRUN_")) or _KEPT_FOR_SRUN.fullmatch(name)
    }


def running_steps(job: str) -> list[RunningStep]:
    """The job's steps, and perhaps those of the rest of its array."""
    rows = _squeue(job, "--steps", "--format=%i %j %N")
    return [RunningStep(*row) for row in rows if len(row) == 3]


def cancel_steps(steps: list[str]) -> None:
    """Have Slurm kill these steps, and leave the rest of the job alone."""
    _ask_about_job("scancel", "--ctld", "--signal=KILL", *steps)


def may_pass(said: str) -> bool:
    return bool(_PASSING.search(said))


def _squeue(job: str, *options: str) -> list[list[str]]:
    """The words of each row. Without --all, a job in a hidden partition would be left out."""
    printed = _ask_about_job("squeue", "--noheader", "--all", f"--jobs={job}", *options)
    return [line.split() for line in printed.splitlines()]


def _ask_about_job(*command: str) -> str:
    """Slurm calls an id invalid once its job or step has ended. So it does when it has killed a
    step of a heterogeneous job, for the components which lack that step."""
    try:
        return _ask(*command)
    except ClusterError as error:
        if "Invalid job id" not in str(error):
            raise
        return ""


def _ask(*command: str) -> str:
    """Run one of Slurm's commands, without the user's defaults for it. Returns what it prints.
    Raises Outage if the controller may answer later."""
    defaults = ("SQUEUE_", "SCANCEL_", "SCONTROL_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(defaults)}
    try:
        done = run_tool(command, TIMEOUT_S, env=environment)
    except OSError:
        raise ClusterError(f"cannot run `{command[0]}`: add Slurm's commands to PATH") from None
    except subprocess.TimeoutExpired:
        raise Outage(f"`{command[0]}` hangs: check Slurm with `scontrol ping`") from None
    if not done.returncode:
        return done.stdout
    failed = f"`{command[0]}` failed ({' '.join(done.stderr.split())})"
    if may_pass(done.stderr):
        raise Outage(f"{failed}: check Slurm with `scontrol ping`")
    raise ClusterError(f"{failed}: check with `squeue --me` that the allocation is still running")
