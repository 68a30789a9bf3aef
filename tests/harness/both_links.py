"""Seeded runs without faults on both kinds of links, which must give the same bits and counts.

python tests/harness/both_links.py --seeds 0 1000
"""

import argparse
import json
import sys
import warnings
from collections import Counter
from random import Random

import numpy as np
import ohmesh
from networks import simulating
from soak import JOBS
from soak_jobs import draw_graph

TIMES = {"seconds", "mean_late_s", "max_late_s", "behind", "rate", "heartbeat"}
"""The keys in a result that tell of time or of heartbeats."""


async def medley(node, calls, size):
    """Makes these calls in turn, and scribbles on all that it has sent or received."""

    def absorb(array):
        nonlocal x
        x = (x + np.resize(array, size)) / 2
        array *= 0

    x = node.random.random(size)
    for call in calls:
        mine = x.copy()
        if call == "swap":
            absorb((await node.swap(mine)).mean(0))
        elif call == "swap and scribble":
            waiting = node.swap(mine.reshape(1, -1))
            mine[:] = np.nan
            absorb(await waiting)
        elif call == "swap mixed":
            absorb(await node.swap(int(node.id) if int(node.id) % 2 else 0.5) * 1.0)
        elif call == "exact":
            for theirs in await node.swap({"x": mine.astype("f4"), "id": [node.id]}, exact=True):
                absorb(theirs["x"])
                assert theirs["id"].pop() in node.neighbours
        elif call in ("send", "lossy"):
            for other in node.neighbours:
                node.send(other, mine, lossy=call == "lossy")
            mine[:] = np.nan
            for other in node.neighbours:
                if (theirs := await node.receive(other)) is not None:
                    absorb(theirs)
        elif call == "sum":
            absorb(await node.sum(mine) / node.n)
        elif call == "meetings":
            async for other in node.meetings(2):
                node.send(other, x)
                absorb(await node.receive(other))
        elif call == "wakeups":
            async for who in node.wakeups(2):
                if who == node.id:
                    node.send(node.random.choice(node.neighbours), x)
                elif (theirs := await node.receive(who)) is not None:
                    absorb(theirs)
        else:
            await node.sleep(node.random.random())
        node.record(first=x[0])
    await node.settled(0, x=x[:100], total=x.sum())


CALLS = (
    *("swap", "swap", "swap and scribble", "swap mixed", "exact", "send", "lossy", "sum"),
    *("meetings", "wakeups", "sleep"),
)


def draw(seed):
    random = Random(f"both links {seed}")
    name = random.choice([*JOBS, "medley", "medley", "medley"])
    if name == "medley":
        size = random.choices([1, 10, 600, 40_000, 300_000], [8, 8, 8, 2, 1])[0]
        parameters = {"calls": random.choices(CALLS, k=8), "size": size}
        options = {"job": "algorithm", "algorithm": medley, "parameters": parameters, "loss": 0.3}
        graph = draw_graph(random, 6, 1, False)
    else:
        method = random.choice(["push_sum", "resistance_gossip"]) if name == "algorithm" else None
        graph, options = JOBS[name].draw(random, method, False)
        options = {"job": name} | options
    options |= {"seed": seed, "rate": random.choice(["max", "auto", 100])}
    if random.random() < 0.3:
        options |= {"delay": random.choice([0, 1e-3]), "jitter": random.choice([0, 0.02])}
    if random.random() < 0.15:
        options["bandwidth"] = 1e7
    return name, graph, options


def without_times(fields):
    return {name: value for name, value in fields.items() if name not in TIMES}


def outcome(graph, options, links):
    with simulating(links), ohmesh.Cluster(graph, backend="sim", **options) as cluster:
        result = cluster.result()
    assert result.status in ("converged", "stalled", "failed"), result.status
    kept = json.loads(result.to_json(), object_hook=without_times)
    if options["job"] == "algorithm":
        rows = (without_times(row) for row in result.records)
        kept["records"] = sorted(rows, key=lambda row: row["node"])
    return kept


def check(seed):
    """Returns the job and its status."""
    name, graph, options = draw(seed)
    wire, direct = (outcome(graph, options, links) for links in ("wire", "direct"))
    differing = [field for field in wire if wire[field] != direct[field]]
    assert not differing, f"seed {seed}, {name}: {[(k, wire[k], direct[k]) for k in differing]}"
    assert name != "medley" or wire["status"] == "converged", wire["reason"]
    return name, wire["status"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100), metavar=("FIRST", "END"))
    warnings.simplefilter("ignore", ohmesh.Notice)
    tally = Counter()
    for seed in range(*parser.parse_args().seeds):
        try:
            tally.update(["the same", *check(seed)])
        except AssertionError as error:
            tally["different"] += 1
            print(str(error)[:300], flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(tally.items())))
    return bool(tally["different"])


if __name__ == "__main__":
    sys.exit(main())
