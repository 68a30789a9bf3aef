"""Test machines made of namespaces, on a private network that has no way out."""

import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from deployments import call, unavailable
from truth import wait_until

CGROUPS = Path("/sys/fs/cgroup")


def need(*programs, remedy):
    if missing := [program for program in programs if not shutil.which(program)]:
        unavailable(f"{', '.join(missing)} not found: {remedy}")


@contextmanager
def network(hub, addresses):
    """A network namespace for each address, by address, on the hub's bridge."""
    if os.geteuid() or not shutil.which("ip"):
        unavailable("network namespaces need root and iproute2")
    token = secrets.token_hex(4)
    names = {address: f"ohmesh-{token}-{k}" for k, address in enumerate([hub, *addresses])}
    at_hub = ("ip", "-n", names[hub])
    with ExitStack() as stack:
        for name in names.values():
            done = subprocess.run(["ip", "netns", "add", name], capture_output=True, text=True)
            if done.returncode:
                unavailable(f"no network namespace can be made here: {done.stderr}")
            stack.callback(call, "ip", "netns", "delete", name)
            call("ip", "-n", name, "link", "set", "lo", "up")
        # Without an address of its own, a bridge takes a port's, and changes it as ports go.
        fixed = ("address", "02:00:00:00:00:01")
        call(*at_hub, "link", "add", "switch", *fixed, "up", "type", "bridge")
        call(*at_hub, "address", "add", f"{hub}/24", "dev", "switch")
        for k, address in enumerate(addresses):
            peer = ("type", "veth", "peer", "name", "eth0", "netns", names[address])
            call(*at_hub, "link", "add", f"port{k}", "up", "master", "switch", *peer)
            call("ip", "-n", names[address], "address", "add", f"{address}/24", "dev", "eth0")
            call("ip", "-n", names[address], "link", "set", "eth0", "up")
        yield names


class Machine:
    """A shell script that runs as process 1 in a network namespace, with a host name, mounts and
    pids of its own. It may make cgroups under the namespace's name."""

    def __init__(self, namespace, name, script, folder):
        need("nsenter", "setpriv", "unshare", remedy="install util-linux")
        self.namespace, self.name, self.log = namespace, name, folder / f"{name}.log"
        self._script = (
            f"echo {name} >/proc/sys/kernel/hostname\nmount -t tmpfs -o mode=755 run /run\n"
            f"{script}\nsleep infinity & wait"
        )
        self.boot()

    def boot(self):
        # `ip netns exec` would mount a new /sys, which hides the cgroups.
        inside = ["setpriv", "--pdeathsig=KILL", "nsenter", f"--net=/run/netns/{self.namespace}"]
        inside += ["unshare", "--uts", "--pid", "--mount-proc", "--kill-child"]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*inside, "sh", "-ec", self._script],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def check_running(self):
        assert self._process.poll() is None, self.log.read_text()[-3000:]

    def _first_process(self):
        return wait_until(psutil.Process(self._process.pid).children, "the machine runs")[0]

    def command(self, *words):
        """The command line that runs these words on this machine, in the caller's folder."""
        spaces = ["--mount", "--uts", "--net", "--pid", "--cgroup"]
        here = ["sh", "-c", 'cd "$0" && exec "$@"', os.getcwd()]
        return [
            "nsenter",
            f"--target={self._first_process().pid}",
            *spaces,
            *here,
            *map(str, words),
        ]

    def processes(self):
        return self._first_process().children(recursive=True)

    @contextmanager
    def lost(self):
        """A power cut, with no farewell on the network. The machine boots again after the block."""
        port = ("ip", "netns", "exec", self.namespace, "nft")
        rules = """table inet dark {
            chain in { type filter hook prerouting priority -400; policy drop; }
            chain out { type filter hook postrouting priority 400; policy drop; }
        }"""
        need("nft", remedy="install nftables")
        call(*port, "-f", "-", input=rules)
        self.kill()
        try:
            yield
        finally:
            call(*port, "delete", "table", "inet", "dark")
            self.boot()

    def kill(self):
        """End all its processes at once."""
        if self._process.poll() is None:
            first = self._first_process()
            first.kill()
            self._process.wait()
        wait_until(self._remove_cgroups, f"the processes of {self.name} are gone", 120)

    def _remove_cgroups(self):
        tops = [*CGROUPS.glob(self.namespace), *CGROUPS.glob(f"*/{self.namespace}")]
        for top in tops:
            for folder, _, _ in os.walk(top, topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)
        return not any(top.exists() for top in tops)
