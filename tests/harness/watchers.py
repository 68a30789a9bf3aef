"""A cluster of real processes with `ohmesh watch` on it, and plain requests to that."""

import http.client
import json
import signal
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

from ohmesh.__main__ import main
from truth import OHMESH, wait_until


def command(*arguments):
    return main(list(map(str, arguments)))


def recorded_faults(folder):
    return json.loads((folder / ".cluster/state.json").read_text()).get("faults", [])


class Watcher:
    def __init__(self, process):
        self.process = process
        self.address = process.stdout.readline().strip()
        parts = urlsplit(self.address)
        assert parts.hostname == "127.0.0.1", process.communicate()
        self.port, self.token = parts.port, parts.query.removeprefix("token=")
        self.origin = f"http://127.0.0.1:{self.port}"
        self.own = {"Cookie": f"ohmesh-{self.port}={self.token}", "Origin": self.origin}

    def request(self, method, path, headers, body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode()
        finally:
            connection.close()

    def frame(self):
        return json.loads(self.request("GET", "/frame", self.own)[2])

    def awaits(self, part, text):
        def shown():
            return text in json.dumps(self.frame().get(part)) or time.sleep(0.2)

        wait_until(shown, f"{part} shows {text}", 120)

    def act(self, action, *nodes, amount=None):
        body = json.dumps({"action": action, "nodes": nodes, "amount": amount})
        return json.loads(self.request("POST", "/action", self.own, body)[2])

    def stop(self):
        """What else it printed: (on standard output, on standard error)."""
        self.process.send_signal(signal.SIGINT)
        rest = self.process.communicate()
        assert self.process.returncode == 130 and "Traceback" not in rest[1], rest
        return rest


@contextmanager
def serving(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([OHMESH, *map(str, arguments)], **pipes, **options) as process:
        try:
            yield Watcher(process)
        finally:
            process.terminate()


@contextmanager
def watched(folder, *up, port=0):
    assert command("up", *up, "--out", folder) == 0
    try:
        with serving("watch", folder, "--no-browser", "--port", port) as watcher:
            yield watcher
    finally:
        command("down", folder)
