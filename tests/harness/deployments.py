"""What the deployment tests share."""

import csv
import json
import os
import random
import shlex
import socket
import subprocess
import time
from contextlib import contextmanager

import networkx as nx
import pytest
from ohmesh.launcher.cluster.keeping.result_files import load_result
from truth import OHMESH, assert_certified, ohmesh, wait_until

REQUIRED = bool(os.environ.get("OHMESH_REQUIRE_DEPLOY_TESTS"))
ODD_IDS = ["St. Moritz", 'say "hi"', "$HOME ${X:-y}", "東京", "1e3", "a: b #c {{.ID}} %n"]


def unavailable(reason):
    if REQUIRED:
        pytest.fail(f"OHMESH_REQUIRE_DEPLOY_TESTS is set, but {reason}")
    pytest.skip(reason)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def docker(*arguments):
    return call("docker", *arguments).strip()


def inspect(*names):
    return json.loads(docker("inspect", *names))


def holdings(label=None):
    """The ids of all that the engine holds, or of all with this label."""
    only = [f"--filter=label={label}"] if label else []
    listings = (("container", "-aq"), ("network", "-q"), ("volume", "-q"))
    return {each for kind, how in listings for each in docker(kind, "ls", how, *only).split()}


def name_of(folder):
    return json.loads((folder / ".cluster" / "deployment.json").read_text())["name"]


def label_of(folder):
    return f"ohmesh.deployment={name_of(folder)}"


def eventually(condition, what, timeout_s=120):
    """For a condition that asks an engine, which takes the processor from its containers."""
    return wait_until(lambda: condition() or time.sleep(1), what, timeout_s)


def stand_in(folder, **scripts):
    """An environment in which these shell scripts are the commands of their names."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / "bin" / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def write_table(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def odd_ring(tmp_path):
    """A weighted ring of awkward ids: its file, and the same as a NetworkX graph."""
    edges = [(u, ODD_IDS[(k + 1) % 6], k + 1.0) for k, u in enumerate(ODD_IDS)]
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    return write_table(tmp_path / "odd.csv", [("source", "target", "weight"), *edges]), graph


def certifies(folder, graph, expect=0):
    ohmesh("result", folder, "--timeout", 200, expect=expect)
    result = load_result(folder)
    assert_certified(result, graph)
    return result


def status(folder):
    return {
        row["id"]: row for row in json.loads(ohmesh("status", folder, "--json").stdout)["nodes"]
    }


def configs(folder):
    """Each node's config file, by its id."""
    paths = [*folder.glob("nodes/*.json"), *folder.glob("hosts/*/*.json")]
    return {json.loads(path.read_text())["id"]: path for path in paths}


def free_ports(count):
    """Below the ephemeral range, where only another server could take one meanwhile."""
    ports = []
    for port in random.sample(range(20000, 30000), 500):
        with socket.socket() as sock:
            try:
                sock.bind(("127.0.0.1", port))
            except OSError:
                continue
        ports.append(port)
        if len(ports) == count:
            return ports
    raise AssertionError("no free ports")


def unit_command(config, credentials):
    """What systemd would run for this node, with the credential put where it would put it."""
    unit = dict(
        line.split("=", 1)
        for line in config.with_suffix(".service").read_text().splitlines()
        if "=" in line
    )
    own = credentials / config.stem
    own.mkdir(parents=True, exist_ok=True)

    def command(line, variable):
        words = [word.replace(variable, str(own)) for word in shlex.split(line)]
        return [word.replace(f"/etc/ohmesh/{config.name}", str(config)) for word in words]

    if "RuntimeDirectory" in unit:
        call(*command(unit["ExecStartPre"].removeprefix("+"), "${RUNTIME_DIRECTORY}"))
        return command(unit["ExecStart"], "${RUNTIME_DIRECTORY}")
    name, source = unit["LoadCredential"].split(":")
    assert source == f"/etc/ohmesh/{config.name}"
    assert config.stat().st_size <= 1_000_000
    (own / name).write_bytes(config.read_bytes())
    return command(unit["ExecStart"], "${CREDENTIALS_DIRECTORY}")


@contextmanager
def processes(log):
    """Gives a function that starts a command. What still runs at the end is killed."""
    started = []
    path = os.path.dirname(OHMESH) + os.pathsep + os.environ["PATH"]

    def start(*command, **variables):
        with log.open("ab") as file:
            environment = os.environ | {"PATH": path} | variables
            started.append(subprocess.Popen(list(map(str, command)), stderr=file, env=environment))
        return started[-1]

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()
