"""The rounds of swap.py in plain SimPy: a process for each node, and a store for each direction of
each link. A message is a timeout with a callback, which is cheaper than a process of its own.
Nothing is encoded, checked or reported.

    python swap_simpy.py EDGES.json
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import simpy

LATENCY_S, ROUNDS = 5e-4, 50


def send(env, store, x):
    env.timeout(LATENCY_S).callbacks.append(lambda _: store.put(x))


def node(env, name, outboxes, inboxes, outputs):
    x = np.array([float(name)])
    for _ in range(ROUNDS):
        for store in outboxes:
            send(env, store, x)
        theirs = []
        for store in inboxes:
            theirs.append((yield store.get()))
        x = (x + np.array(theirs).sum(axis=0)) / (1 + len(theirs))
    outputs[name] = x.tolist()


def main():
    env, outputs = simpy.Environment(), {}
    outboxes, inboxes = defaultdict(list), defaultdict(list)
    for u, v in json.loads(Path(sys.argv[1]).read_text()):
        for sender, receiver in (u, v), (v, u):
            store = simpy.Store(env)
            outboxes[sender].append(store)
            inboxes[receiver].append(store)
    for name in outboxes:
        env.process(node(env, name, outboxes[name], inboxes[name], outputs))
    env.run()
    print(json.dumps(outputs))


if __name__ == "__main__":
    main()
