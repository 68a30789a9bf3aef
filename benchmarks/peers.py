"""ohmesh beside what else could do the job: a bare loop, DISROPT, NetworkX, idle containers."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import bare_loop
import networkx as nx
import numpy as np
from ohmesh.launcher import Cluster, ClusterError, resistances, run
from ohmesh.launcher.backends.bundle import LABEL, new_name
from ohmesh.launcher.backends.docker import engine, images, removal
from ohmesh.launcher.backends.image_names import choose_image
from ohmesh.launcher.jobs.gossip.job import paper_start
from ohmesh.topologies import load

GRAPH = "small-world:20,76"
PEER_PYTHON = Path(sys.prefix, "peer/bin/python")
OHMESH = Path(sys.executable).with_name("ohmesh")


def _networkx(name: str) -> nx.Graph:
    graph, made = load(name), nx.Graph()
    made.add_nodes_from(graph.nodes)
    made.add_weighted_edges_from(graph.edges)
    return made


def _timed(*command: object) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True, timeout=600
    )
    return time.perf_counter() - began, done.stdout


def sockets() -> None:
    """D-RK's messages a second: processes against the bare loop, the simulator against both."""
    pinv = np.linalg.pinv(nx.laplacian_matrix(_networkx(GRAPH)).toarray())
    options = {"method": "drk", "rate": "max", "tol": 1e-9}
    rates = []
    for _ in range(9):
        real = resistances(GRAPH, **options)
        bare, x = bare_loop.messages_per_second(load(GRAPH), real.wakeups / len(real.nodes))
        assert np.abs(x - pinv[:, :-1]).max() < 1e-6, "the bare loop must solve the problem too"
        began = time.perf_counter()
        simulated = resistances(GRAPH, backend="sim", **options)
        sim = simulated.messages["method"] / (time.perf_counter() - began)
        rates.append((bare, real.messages["method"] / real.seconds["solve"], sim))
    bare, real, sim = map(median, zip(*rates, strict=True))
    print(f"messages/s: bare loop {bare:,.0f}, processes {real:,.0f}, simulator {sim:,.0f}")
    for label, ratios, target in (
        ("processes / bare loop", [p / b for b, p, _ in rates], 0.8),
        ("simulator / processes", [s / p for _, p, s in rates], 3),
    ):
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{label}: {median(ratios):.2f} ({spread}; target ≥ {target})")


def algorithm() -> None:
    """Algorithm 2 through the public `node`, against the built-in drk-normalized."""
    example, options = Path(__file__).parents[1] / "examples/kaczmarz.py", {"rate": "max"}
    pairs = []
    for _ in range(7):
        runs = (
            run(GRAPH, example, **options),
            resistances(GRAPH, method="drk-normalized", **options),
        )
        assert all(result.status == "converged" for result in runs)
        # Only the exchanges count: the example's checkpoints are "method" messages too.
        exchanged = [result.wakeups * 4 * len(result.edges) / len(result.nodes) for result in runs]
        pairs.append([n / r.seconds["solve"] for n, r in zip(exchanged, runs, strict=True)])
    own, built_in = map(median, zip(*pairs, strict=True))
    ratios = [a / b for a, b in pairs]
    print(f"messages/s: the example {own:,.0f}, built in {built_in:,.0f}")
    print(f"ratio {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}; target ≥ 0.75)")


def disropt() -> None:
    """Averaging to 1e-6 of the first spread, whole command."""
    if not (PEER_PYTHON.exists() and shutil.which("mpirun")):
        print("skipped: install Open MPI, then run `make bench` again")
        return
    graph = _networkx(GRAPH)
    start = np.array(list(paper_start(list(graph), 0).values()))[:, 0]
    degrees = np.array([degree for _, degree in graph.degree])
    mixing = nx.to_numpy_array(graph) / (1 + np.maximum.outer(degrees, degrees))  # Metropolis
    mixing += np.diag(1 - mixing.sum(axis=1))
    rounds, values = 0, start  # DISROPT cannot stop itself, so it is told the least that suffices
    while np.ptp(values) > 1e-6 * np.ptp(start):
        rounds, values = rounds + 1, mixing @ values
    mpirun = "mpirun --allow-run-as-root --oversubscribe -np 20 --mca btl self,vader"
    mpirun += " --mca oob_tcp_if_include lo"
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.json")
        problem = {"mixing": mixing.tolist(), "values": start.tolist(), "rounds": rounds}
        path.write_text(json.dumps(problem))
        node = Path(__file__).with_name("disropt_node.py")
        for _ in range(3):
            theirs, printed = _timed(*mpirun.split(), PEER_PYTHON, node, path)
            assert np.ptp(json.loads(printed.splitlines()[-1])) <= 1.01e-6 * np.ptp(start)
            pairs.append((theirs, _timed(OHMESH, "gossip", GRAPH)[0]))
    theirs, ours = map(median, zip(*pairs, strict=True))
    print(f"DISROPT {theirs:.1f} s ({rounds} rounds), ohmesh gossip {ours:.2f} s")
    print(f"DISROPT / ohmesh: {median(t / o for t, o in pairs):.1f} (target ≥ 5)")


def central() -> None:
    """All pairs by NetworkX, for someone who holds the whole graph."""
    for name in ("karate", "small-world:100,300"):
        graph = _networkx(name)
        began = time.perf_counter()
        nx.resistance_distance(graph, weight="weight", invert_weight=False)
        theirs = time.perf_counter() - began
        ours = _timed(OHMESH, "run", name)[0]
        print(f"{name}: NetworkX {theirs:.4f} s, ohmesh run {ours:.1f} s")


def _idle_containers_s(n: int, image: str) -> float:
    """Until each has imported NumPy and pyzmq: the same image, with no checks, ports or limits."""
    name = new_name()
    code = "import os, time, numpy, zmq; os.mkdir('/ready/' + os.uname()[1]); time.sleep(3600)"
    with tempfile.TemporaryDirectory() as folder:
        ready, file = Path(folder, "ready"), Path(folder, "docker-compose.yml")
        ready.mkdir()
        ready.chmod(0o777)
        service = {
            "image": image,
            "pull_policy": "never",
            "entrypoint": ["python3", "-c", code],
            "healthcheck": {"disable": True},
            "volumes": [f"{ready}:/ready"],
            "labels": [f"{LABEL}={name}"],
        }
        networks = {"default": {"name": name, "labels": service["labels"]}}
        services = {f"idle-{k}": service for k in range(n)}
        file.write_text(json.dumps({"services": services, "networks": networks}))
        command = [*engine.compose_command(), "-f", str(file), "-p", name, "up", "-d"]
        patient = {"COMPOSE_HTTP_TIMEOUT": "3600", "COMPOSE_PARALLEL_LIMIT": str(n + 64)}
        began = time.perf_counter()
        try:
            subprocess.run(command, env=os.environ | patient, check=True, capture_output=True)
            while len(os.listdir(ready)) < n:
                assert time.perf_counter() < began + 1800, "some containers never got going"
                time.sleep(0.1)
            return time.perf_counter() - began
        finally:
            removal.remove_project(name)


def containers(n: int = 100) -> None:
    """Start-up with one container a node, beside containers that only import and sleep."""
    try:
        images.check(image := choose_image())
        compose = engine.call([*engine.compose_command(), "version", "--short"]).stdout.strip()
    except ClusterError as error:
        print(f"skipped: {error}")
        return
    idle_s = _idle_containers_s(n, image)
    began = time.perf_counter()
    with Cluster(f"small-world:{n},{3 * n}", backend="docker", method="cg") as cluster:
        own_s = time.perf_counter() - began
        status = cluster.result(timeout=600).status
    print(
        f"{n} containers, Compose {compose}: all solving after {own_s:.1f} s, then {status}; "
        f"idle ones ready after {idle_s:.1f} s; ratio {own_s / idle_s:.2f} (target ≤ 1.5)"
    )
