"""A real Slurm on test machines: a login machine with the controller, and three that compute.

python tests/harness/slurm_rig.py COMMAND...    # runs it on the login machine
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from deployments import call, eventually, unavailable
from machines import CGROUPS, Machine, need, network
from truth import OHMESH

ADDRESSES = {"login": "10.76.0.1", "c1": "10.76.0.11", "c2": "10.76.0.12", "c3": "10.76.0.13"}
CONFIG = """\
ClusterName=test
SlurmctldHost=login
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir=/run/spool
ProctrackType=proctrack/{tracking}
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
# The machines claim more processors than there are.
SlurmdParameters=config_overrides
ReturnToService=2
SlurmdTimeout=30
KillWait=10
GresTypes=gpu
NodeName=c[1-3] CPUs=4 RealMemory=1000 Gres=gpu:fake:2
PartitionName=all Nodes=ALL Default=YES State=UP
PartitionName=hidden Nodes=ALL Hidden=YES State=UP
"""
GPUS = "Name=gpu Type=fake File=/run/gpu[0-1]\n"
"""Slurm hands out any device as a GPU."""
# As on a real cluster, the machines share the user's files, but not their temporary folders.
PRIVATE_TEMP = "/var/tmp"
BOOT = f"""\
mount --bind {{folder}}/hosts /etc/hosts
mount --bind /dev/null /etc/resolv.conf
mount -t tmpfs temp {PRIVATE_TEMP}
mkdir /run/munge
mknod /run/gpu0 c 1 3 && mknod /run/gpu1 c 1 5
munged --force --key-file={{folder}}/munge.key --log-file=/run/munge/log --seed-file=/run/munge/seed
export SLURM_CONF={{folder}}/slurm.conf
"""
# Each slurmd makes the same cgroups, so each gets a root of its own.
OWN_CGROUPS = """\
mkdir /sys/fs/cgroup/freezer/{namespace}
sh -ec 'echo 0 >/sys/fs/cgroup/freezer/{namespace}/cgroup.procs; exec unshare --cgroup sh -ec "
    mount -t tmpfs cgroups /sys/fs/cgroup; mkdir /sys/fs/cgroup/freezer
    mount -t cgroup -o freezer freezer /sys/fs/cgroup/freezer; exec slurmd -D"' &
"""


class Slurm:
    def __init__(self, folder, machines):
        self.machines = machines
        self.environment = os.environ | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "TMPDIR": PRIVATE_TEMP,
            "PATH": os.pathsep.join([os.path.dirname(OHMESH), os.environ["PATH"]]),
        }

    def run(self, *words, **options):
        """Run a command on the login machine. Returns the finished process."""
        command = self.machines["login"].command(*words)
        options = {"capture_output": True, "text": True, "env": self.environment} | options
        return subprocess.run(command, **options)

    def call(self, *words):
        return call(*self.machines["login"].command(*words), env=self.environment).strip()

    def await_idle(self):
        def all_are_idle():
            for machine in self.machines.values():
                machine.check_running()
            states = self.run("sinfo", "--noheader", "--partition=all", "--format=%t %D").stdout
            return states.split() == ["idle", "3"]

        eventually(all_are_idle, "Slurm's machines are idle")


@contextmanager
def slurm(tracking="linuxproc"):
    """`tracking` is how Slurm finds a job's processes, which decides whom its signals reach: by
    "linuxproc" all of them, and by "cgroup" only the tasks and the batch script's shell."""
    need("munged", "sbatch", "slurmctld", "slurmd", remedy="run .ci/slurm")
    if tracking == "cgroup" and not (CGROUPS / "freezer").exists():
        unavailable("Slurm's tracking by cgroups is set up only for cgroups of version 1")
    login, *others = ADDRESSES.values()
    with ExitStack() as stack:
        namespaces = stack.enter_context(network(login, others))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        hosts = {"localhost": "127.0.0.1", **ADDRESSES}
        (folder / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in hosts.items()))
        (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, tracking=tracking))
        (folder / "gres.conf").write_text(GPUS)
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        machines = {}
        for name, address in ADDRESSES.items():
            daemon = OWN_CGROUPS if tracking == "cgroup" else "slurmd -D &"
            script = BOOT + ("slurmctld -D &" if name == "login" else daemon)
            script = script.format(folder=folder, namespace=namespaces[address])
            machines[name] = Machine(namespaces[address], name, script, folder)
            stack.callback(machines[name].kill)
        rig = Slurm(folder, machines)
        rig.await_idle()
        yield rig


if __name__ == "__main__":
    with slurm(os.environ.get("TRACKING", "linuxproc")) as cluster:
        sys.exit(cluster.run(*sys.argv[1:], capture_output=False).returncode)
