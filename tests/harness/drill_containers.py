"""Containers certify, lose a node, certify again, and leave nothing. Judged against NetworkX.

python tests/harness/drill_containers.py --nodes 100 --times 3

It runs the image that OHMESH_IMAGE names, or else `ohmesh`.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from deployments import holdings
from ohmesh import Cluster
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, without


def drill(nodes, folder):
    """Returns the seconds that each step took."""
    source = f"small-world:{nodes},{2 * nodes if nodes < 10 else 3 * nodes}"
    graph, victim, before = as_networkx(load(source)), str(nodes // 2), holdings()
    moments = [time.monotonic()]
    with Cluster(source, backend="docker", method="cg", out=folder) as cluster:
        moments.append(time.monotonic())
        assert_certified(cluster.result(timeout=600), graph)
        moments.append(time.monotonic())
        cluster.kill(victim)
        assert_certified(cluster.result(timeout=600), without(graph, [victim]))
        moments.append(time.monotonic())
    moments.append(time.monotonic())
    assert holdings() == before
    assert not [path for path in folder.rglob("*.json") if "secret_key" in path.read_text()]
    logs = [path.read_text().splitlines() for path in folder.glob("logs/node-*.log")]
    assert {json.loads(lines[0])["node"] for lines in logs} == set(graph)
    steps = ("start", "certify", "certify again", "remove")
    return {step: moments[k + 1] - moments[k] for k, step in enumerate(steps)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=100)
    parser.add_argument("--times", type=int, default=1)
    arguments = parser.parse_args()
    for _ in range(arguments.times):
        with tempfile.TemporaryDirectory() as folder:
            seconds = drill(arguments.nodes, Path(folder))
        print(", ".join(f"{s:.1f} s to {step}" for step, s in seconds.items()), flush=True)
    print(f"{arguments.times} passed, 0 failed")


if __name__ == "__main__":
    sys.exit(main())
