"""Real clusters: timers, failure detection, pace, size and memory."""

from __future__ import annotations

import csv
import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median, quantiles

import networkx as nx
import numpy as np
import psutil
from ohmesh.launcher import Cluster, Node, Result, resistances, run, solve


def _processes(cluster: Cluster) -> list[psutil.Process]:
    return [psutil.Process(row["pid"]) for row in cluster.status()]


def _cpu_s(processes: list[psutil.Process]) -> float:
    """From the scheduler's own count: times in whole ticks would miss so little work."""
    tasks = (task for p in processes for task in Path(f"/proc/{p.pid}/task").iterdir())
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def _links_lost(folder: str) -> int:
    lines = Path(folder, "events.jsonl").read_text().splitlines()
    return sum(json.loads(line)["event"] == "link-down" for line in lines)


def _true_error(result: Result) -> float:
    green = np.linalg.pinv(nx.laplacian_matrix(result.to_networkx()).toarray(), hermitian=True)
    true = np.diag(green)[:, None] + np.diag(green) - 2 * green
    apart = ~np.eye(len(true), dtype=bool)
    return float(np.abs(result.resistance[apart] / true[apart] - 1).max())


def lateness() -> None:
    """How late the timers fire at --rate 25."""
    for name, method in (
        ("small-world:10,18", "drk"),
        ("small-world:10,36", "drk"),
        ("small-world:20,76", "accelerated"),
        ("small-world:20,76", "drk-normalized"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            result = resistances(name, method=method, rate=25, trace=True, out=folder)
            with Path(folder, "wakeups.csv").open() as file:
                late = [1e3 * (float(r["fired"]) - float(r["due"])) for r in csv.DictReader(file)]
        asked = 25 * len(result.nodes) * result.messages["method"] / result.wakeups
        print(
            f"{name}, {method}, asking for {asked:,.0f} messages/s: least {min(late):.3f} ms, "
            f"median {median(late):.2f} ms (target < 5), 99% {quantiles(late, n=100)[-1]:.1f} ms"
        )


def detection() -> None:
    """From a fault to the first neighbour that notices it."""
    with Cluster("small-world:20,40") as cluster:
        for node in range(5):  # the first kill falls in mid-solve
            for verb in (cluster.kill, cluster.restart, cluster.pause, cluster.resume):
                verb(node)
                faults = cluster.result().faults
    for action, target in (("kill", 1), ("pause", 5)):
        times = [fault["detected_after"] for fault in faults if fault["action"] == action]
        print(
            f"{action}: median {median(times):.3f} s, worst {max(times):.3f} s (target < {target})"
        )


def saturated() -> None:
    """100 nodes while two busy loops a core compete with them."""
    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for _ in range(2 * (psutil.cpu_count() or 1)):
            hog = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(hog.kill)
        result = resistances("small-world:100,300", out=folder)
        print(
            f"{result.status} in {result.seconds['solve']:.1f} s; "
            f"{_links_lost(folder)} links declared dead (target 0)"
        )


def pace() -> None:
    """The time to solve at the default rate, over that at --rate max."""
    for name, repeats in (
        ("small-world:20,76", 5),
        ("small-world:100,300", 3),
        ("small-world:500,1500", 1),
    ):
        runs = [(resistances(name), resistances(name, rate="max")) for _ in range(repeats)]
        ratio = median(a.seconds["solve"] / b.seconds["solve"] for a, b in runs)
        paced, fastest = (
            median(r.seconds["solve"] for r in part) for part in zip(*runs, strict=True)
        )
        behind = sum(paced.timers["fell_behind"] for paced, _ in runs)
        print(
            f"{name}: {paced:.2f} s against {fastest:.2f} s, ratio {ratio:.2f} (target ≤ 2); "
            f"the timers fell behind in {behind} of {repeats}"
        )


def idle() -> None:
    """The processor time of a converged cluster of 100 nodes."""
    with Cluster("small-world:100,300", method="cg") as cluster:
        cluster.result()
        processes = _processes(cluster)
        processes.append(processes[0].parent())
        time.sleep(3)
        before, began = _cpu_s(processes), time.perf_counter()
        time.sleep(15)
        share = (_cpu_s(processes) - before) / (time.perf_counter() - began)
    print(f"{share:.3f} of a core (target < 0.1)")


def scale() -> None:
    """1,000 processes, beside 100; and one column on them, beside all pairs."""
    startup = {}
    for n in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            with Cluster(f"small-world:{n},{3 * n}", out=folder) as cluster:
                result = cluster.result()
                pss = [p.memory_full_info().pss / 1e6 for p in _processes(cluster)]
            startup[n] = result.seconds["startup"] / n
            print(
                f"{n} nodes: {result.status}, error {_true_error(result):.1e} ≤ bound "
                f"{result.error_bound:.1e}; {1e3 * startup[n]:.1f} ms a node to start, "
                f"{result.seconds['solve']:.1f} s to solve; PSS {np.mean(pss):.1f} MB a node, "
                f"at most {max(pss):.1f} (target ≤ 8); {_links_lost(folder)} links declared dead"
            )
    print(f"start-up a node, 1000 / 100: {startup[1000] / startup[100]:.2f} (target ≤ 2)")
    column = solve("small-world:1000,3000", pairs=[(0, 500)])
    assert np.isclose(column.between(0, 500), result.between(0, 500), rtol=2e-6)
    one_s, all_s = column.seconds["solve"], result.seconds["solve"]
    print(f"one column: {one_s:.1f} s, {one_s / all_s:.2f} of all pairs' (target ≤ 0.25)")


def messages() -> None:
    """Messages to certify 1e-6, overhead included. The simulator's counts are the cluster's."""
    for name, target in (
        ("small-world:20,76", None),
        ("karate", 18_000),
        ("barbell:20", 350_000),
        ("ring:50", None),
    ):
        counts = {}
        for method in ("accelerated", "cg", "tree-cg"):
            sent = resistances(name, method=method, backend="sim", rate="max").messages
            counts[method] = sent["method"] + sent["overhead"]
        aim = f" (target ≤ {target:,})" if target else ""
        print(
            f"{name}: accelerated {counts['accelerated']:,}{aim}, cg {counts['cg']:,}, "
            f"tree-cg {counts['tree-cg']:,}"
        )


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


async def _stream(node: Node, count: int, size: int) -> None:
    """Node 0 sends an array at each wake-up. Node 1 stalls for 5 s, and then reads 100 MB/s."""
    before_mb, done = _peak_mb(), 0
    async for _ in node.wakeups(1e18, rate=node.id == "0"):
        if node.id == "0":
            node.send("1", np.full(size, float(done)))
        else:
            assert (await node.receive("0"))[-1] == done
            time.sleep(8 * size / 1e8 if done else 5)
        done += 1
        if done == count:
            break
    await node.sum(0)
    await node.settled(0, grown_mb=_peak_mb() - before_mb)


def memory() -> None:
    """How much each node's peak memory grows, when 2 GB are offered to a slow receiver."""
    for size in (100_000, 260_000):
        for delay_s in (0, 1):
            given = {"count": int(np.ceil(2e9 / 8 / size)), "size": size}
            result = run("path:2", _stream, given, rate="max", delay=delay_s)
            assert result.status == "converged", result.reason
            sender, receiver = (result.outputs[node]["grown_mb"] for node in "01")
            print(
                f"messages of {8 * size / 1e6:.1f} MB, --delay {delay_s}: the sender grew by "
                f"{sender:.0f} MB and the receiver by {receiver:.0f} MB (target <= 400)",
                flush=True,
            )
