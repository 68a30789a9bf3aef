"""Docker engines for tests: one behind a relay that lets no pull through, and private ones."""

import re
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress

from deployments import call, eventually
from machines import Machine, need, network

TO_A_REGISTRY = re.compile(rb"(?:POST|GET) (?:/v[\d.]+)?/(?:images/create|distribution/)\S*")
REFUSAL = b"HTTP/1.1 403 Forbidden\r\nContent-Length: 8\r\nConnection: close\r\n\r\nno pulls"
# All that the engine writes is in memory, and goes with its machine.
BOOT = """\
echo {{}} >/run/daemon.json
dockerd --config-file /run/daemon.json --data-root /run/data -H {host} --cgroup-parent /{name} &
"""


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


class Engine(Machine):
    """A dockerd and its containerd on a test machine."""

    def __init__(self, namespace, folder):
        self._sockets = tempfile.TemporaryDirectory()  # a socket's path must be short
        self.host = f"unix://{self._sockets.name}/socket"
        super().__init__(namespace, namespace, BOOT.format(host=self.host, name=namespace), folder)

    def docker(self, *arguments):
        return call("docker", "--host", self.host, *arguments).strip()

    def answers(self):
        self.check_running()
        asked = subprocess.run(["docker", "--host", self.host, "version"], capture_output=True)
        return asked.returncode == 0

    def kill(self):
        super().kill()
        self._sockets.cleanup()


@contextmanager
def swarm_of(count, image, folder):
    """Engines that each hold the image. The first is the manager."""
    need("dockerd", remedy="install Docker's engine")
    addresses = [f"10.77.0.{k + 1}" for k in range(count)]
    with network("10.77.0.254", addresses) as names, ExitStack() as stack:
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
