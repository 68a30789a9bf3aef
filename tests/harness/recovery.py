"""What single faults cost after convergence, in messages, as shares of the first solve.

    python tests/harness/recovery.py GRAPH [--weight X --weight-is resistance] [--no-repair]

Counts come from the simulator, and do not depend on the machine.
"""

import argparse
from collections import defaultdict
from random import Random
from statistics import median

import ohmesh
from ohmesh.topologies import load
from truth import as_networkx, assert_certified, without


def spent(result):
    return result.messages["method"] + result.messages["overhead"]


def costs(source, count=40, seed=0, reading=None, **options):
    """The messages of the first solve, and (action, share of them) for each fault."""
    loaded, random = load(source, **(reading or {})), Random(seed)
    graph, found = as_networkx(loaded), []
    power = -1 if loaded.weights.endswith("resistances") else 1
    with ohmesh.Cluster(loaded, backend="sim", rate="max", seed=seed, **options) as cluster:
        first = before = spent(cluster.result())
        while len(found) < count:
            ends, node = random.choice(list(graph.edges)), random.choice(list(graph))
            changed = graph.copy()
            u, v = random.choice(list(graph.edges))
            changed.edges[u, v]["weight"] *= random.choice([0.1, 0.5, 2, 10])
            for action, words, left in (
                ("cut", ends, without(graph, edges=[ends])),
                ("heal", ends, graph),
                ("kill", [node], without(graph, [node])),
                ("restart", [node], graph),
                ("link", [u, v, changed.edges[u, v]["weight"] ** power], changed),
            ):
                getattr(cluster, action)(*words)
                result = cluster.result()
                assert_certified(result, left)
                found.append((action, (spent(result) - before) / first))
                before = spent(result)
            graph = changed
    return first, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph")
    for flag in "--weight", "--weight-is", "--method":
        parser.add_argument(flag)
    parser.add_argument("--no-repair", action="store_true")
    parser.add_argument("--faults", type=int, default=40)
    given = parser.parse_args()
    reading = {"weight": given.weight, "weight_is": given.weight_is}
    options = {"method": given.method, "no_repair": given.no_repair}
    first, found = costs(given.graph, given.faults, reading=reading, **options)
    shares = defaultdict(list)
    for action, share in found:
        shares[action].append(share)
    print(f"first solve: {first:,} messages")
    for name, own in {**shares, "all": [share for _, share in found]}.items():
        print(f"{name}: median {median(own):.3f}, worst {max(own):.3f}")


if __name__ == "__main__":
    main()
