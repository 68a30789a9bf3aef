"""Docker engines for tests: one behind a relay that lets no pull through, and private ones."""

import os
import re
import secrets
import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from deployments import call, eventually, unavailable

TO_A_REGISTRY = re.compile(rb"(?:POST|GET) (?:/v[\d.]+)?/(?:images/create|distribution/)\S*")
REFUSAL = b"HTTP/1.1 403 Forbidden\r\nContent-Length: 8\r\nConnection: close\r\n\r\nno pulls"
# The first process of a machine. All that the engine writes is in memory, and goes with it.
BOOT = """\
echo "$1" >/proc/sys/kernel/hostname && mount -t tmpfs run /run && echo {} >/run/daemon.json
dockerd --config-file /run/daemon.json --data-root /run/data --host "$2" --cgroup-parent "/$1" &
wait"""


@contextmanager
def relay(engine_socket):
    """Gives a DOCKER_HOST for that engine, and the list of the pulls that it has refused."""
    pulls = []

    def pump(source, sink, watched):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if watched and (pull := TO_A_REGISTRY.match(data)):
                    pulls.append(pull[0].decode())
                    source.sendall(REFUSAL)
                    break
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def serve(client, *_):
        with socket.socket(socket.AF_UNIX) as engine:
            engine.connect(engine_socket)
            back = threading.Thread(target=pump, args=(engine, client, False), daemon=True)
            back.start()
            pump(client, engine, True)
            back.join()

    class Server(socketserver.ThreadingUnixStreamServer):
        daemon_threads, request_queue_size = True, 1024

    with tempfile.TemporaryDirectory() as folder, Server(f"{folder}/socket", serve) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"unix://{folder}/socket", pulls
        finally:
            server.shutdown()


@contextmanager
def machines(hub, addresses):
    """A network namespace for each address, by address, on the hub's bridge. None has a way out."""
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
        call(*at_hub, "link", "add", "switch", "up", "type", "bridge")
        call(*at_hub, "address", "add", f"{hub}/24", "dev", "switch")
        for k, address in enumerate(addresses):
            peer = ("type", "veth", "peer", "name", "eth0", "netns", names[address])
            call(*at_hub, "link", "add", f"port{k}", "up", "master", "switch", *peer)
            call("ip", "-n", names[address], "address", "add", f"{address}/24", "dev", "eth0")
            call("ip", "-n", names[address], "link", "set", "eth0", "up")
        yield names


class Engine:
    """A dockerd and its containerd in a network namespace, with mounts and pids of their own."""

    def __init__(self, namespace, folder):
        self.name, self.log = namespace, folder / f"{namespace}.log"
        self._door = tempfile.TemporaryDirectory()  # a socket's path must be short
        self.host = f"unix://{self._door.name}/socket"
        apart = ("unshare", "--uts", "--pid", "--mount-proc", "--kill-child")
        inside = ("nsenter", f"--net=/run/netns/{namespace}", *apart)
        with self.log.open("wb") as log:
            command = [*inside, "sh", "-c", BOOT, "boot", namespace, self.host]
            self._machine = subprocess.Popen(command, stdout=log, stderr=log)

    def docker(self, *arguments):
        return call("docker", "--host", self.host, *arguments).strip()

    def answers(self):
        assert self._machine.poll() is None, self.log.read_text()[-3000:]
        asked = subprocess.run(["docker", "--host", self.host, "version"], capture_output=True)
        return asked.returncode == 0

    def kill(self):
        """As a power cut: the engine and all its containers, with no farewell."""
        self._machine.kill()
        self._machine.wait()
        self._door.cleanup()
        eventually(self._remove_cgroups, "the engine's containers are gone")

    def _remove_cgroups(self):
        root = Path("/sys/fs/cgroup")
        tops = [*root.glob(self.name), *root.glob(f"*/{self.name}")]
        for top in tops:
            for folder, _, _ in os.walk(top, topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)
        return not any(top.exists() for top in tops)


@contextmanager
def swarm_of(count, image, folder):
    """Engines that each hold the image. The first is the manager."""
    if not all(map(shutil.which, ("dockerd", "nsenter", "unshare"))):
        unavailable("engines of the test's own need dockerd and util-linux")
    addresses = [f"10.77.0.{k + 1}" for k in range(count)]
    with machines("10.77.0.254", addresses) as names, ExitStack() as stack:
        engines = []
        for address in addresses:
            engines.append(Engine(names[address], folder))
            stack.callback(engines[-1].kill)
        saved = folder / "image.tar"
        call("docker", "save", "--output", saved, image)
        for engine in engines:
            eventually(engine.answers, "the engine answers")
            engine.docker("load", "--input", saved)
        saved.unlink()
        manager, *workers = engines
        manager.docker("swarm", "init", "--advertise-addr", addresses[0])
        token = manager.docker("swarm", "join-token", "--quiet", "worker")
        for worker in workers:
            worker.docker("swarm", "join", "--token", token, f"{addresses[0]}:2377")
        yield engines
