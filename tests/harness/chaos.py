"""Seeded runs of `ohmesh run --chaos` on 20 processes, or 6 containers or pods, against NetworkX.

python tests/harness/chaos.py --seeds 0 100
python tests/harness/chaos.py --seeds 0 30 --backend docker --at-once 3
python tests/harness/kubernetes_rig.py python tests/harness/chaos.py --backend kubernetes
python tests/harness/slurm_rig.py salloc -N3 -n12 python tests/harness/chaos.py --backend slurm
"""

import argparse
import shlex
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from deployments import holdings, label_of
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, ohmesh, without

CASES = [
    ("small-world:20,30", "accelerated", 1e-6),
    ("small-world:20,24", "cg", 1e-6),
    ("small-world:20,40", "accelerated", 1e-6),
    ("small-world:20,76", "drk-normalized", 1e-2),
]
CONTAINER_CASES = [
    ("small-world:6,9", "accelerated", 1e-6),
    ("small-world:6,8", "cg", 1e-6),
    ("small-world:6,12", "drk-normalized", 1e-2),
]
# A short link timeout, so that most pauses and cuts outlast it. Docker takes a second or more to
# kill or start a container, so there the faults keep their order but come late.
SET_UPS = {
    "process": (CASES, "--chaos 6 --link-timeout 1.5"),
    "docker": (CONTAINER_CASES, "--chaos 8 --link-timeout 3 --backend docker"),
    "kubernetes": (CONTAINER_CASES, "--chaos 8 --link-timeout 3 --backend kubernetes"),
    "slurm": (CASES, "--chaos 6 --link-timeout 1.5 --backend slurm"),
}


def surviving(graph, script):
    """Worked out from the saved schedule, apart from the launcher's own bookkeeping."""
    graph, gone, cut, unlinked = graph.copy(), set(), set(), {}
    for _, action, *names in map(shlex.split, script.splitlines()):
        if action in ("kill", "pause"):
            gone.update(names)
        elif action in ("restart", "resume"):
            gone.difference_update(names)
        elif action == "link":
            weight = float(names[2]) if names[2:] else unlinked[frozenset(names)]
            graph.add_edge(*names[:2], weight=weight)
        elif action == "unlink":
            unlinked[frozenset(names)] = graph.edges[names]["weight"]
            graph.remove_edge(*names)
        else:
            (cut.add if action == "cut" else cut.remove)(tuple(sorted(names)))
    return without(graph, gone, cut)


def chaos_run(seed, folder, backend="process"):
    cases, own_flags = SET_UPS[backend]
    name, method, tol = cases[seed % len(cases)]
    flags = f"{name} --method {method} --tol {tol} --seed {seed} {own_flags}"
    try:
        ohmesh("run", *flags.split(), "--timeout", 200, "--out", folder)
        result = load_result(folder)
        script = (folder / "faults.txt").read_text()
        assert_certified(result, surviving(as_networkx(load(name, seed=seed)), script), tol)
        if backend != "process":
            planned = [shlex.split(line)[1] for line in script.splitlines()]
            assert [fault["action"] for fault in result.faults] == planned
        if backend == "docker":
            assert not holdings(label_of(folder))
    except AssertionError as error:
        raise AssertionError(f"{error}\nreplay with: ohmesh run {flags}") from error
    return result


def passes(backend, seed):
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = chaos_run(seed, Path(folder), backend)
        except AssertionError as error:
            print(error, flush=True)
            return False
    print(f"seed {seed}: {len(result.faults)} faults, {result.seconds['solve']:.1f} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 4), metavar=("FIRST", "END"))
    parser.add_argument("--at-once", type=int, default=1)
    parser.add_argument("--backend", choices=SET_UPS, default="process")
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.at_once) as pool:
        outcomes = list(pool.map(partial(passes, arguments.backend), range(*arguments.seeds)))
    print(f"{sum(outcomes)} passed, {outcomes.count(False)} failed")
    return not all(outcomes)


if __name__ == "__main__":
    sys.exit(main())
