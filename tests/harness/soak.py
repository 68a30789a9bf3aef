"""Seeded runs of the simulator under mixed faults, judged against NetworkX and NumPy.

    python tests/harness/soak.py --job resistances --seeds 0 10000

Everything about a run is drawn from its seed: the graph, the method, the faults and the weather.
Every certificate that is ever issued is checked, and then the final answer.
"""

import argparse
import sys
from collections import Counter
from importlib import import_module
from random import Random

import networkx as nx
import numpy as np
from ohmesh.agents.jobs.gossip import MIXINGS
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.launcher.backends.virtual_network import VirtualNetwork, Weather
from ohmesh.launcher.cluster.options import make_plan
from truth import laplacian, random_graph, relative_error, without

TIMEOUT_S = 0.25
STORM_S = 0.6
"""Faults fall in this much virtual time: a few link timeouts, and about one solve."""
MOST_STEPS = 300
STEP_EVENTS = 5000
"""With MOST_STEPS, the budget after which a run counts as stuck."""


def draw_resistances(random, method):
    """A graph, and the options of a run on it."""
    method = method or random.choice([*METHODS, "accelerated", "accelerated", "cg"])
    if method in ("accelerated", "cg"):
        n, decades, tol = random.randint(2, 8), 2, 1e-6
    else:  # these pay the square of the condition number
        n, decades, tol = random.randint(2, 3 if method == "extra" else 5), 0.2, 1e-3
    graph = random_graph(random, n, decades, random.randint(0, 2 * n))
    return graph, {"method": method, "tol": tol}


def judge_resistances(plan, graph, answers, bound):
    """`graph` is one component, and `answers` are its nodes', in the same order."""
    green = np.linalg.pinv(laplacian(graph), hermitian=True, rcond=1e-10)
    true = np.diag(green)[:, None] + np.diag(green) - 2 * green
    np.fill_diagonal(true, 0)
    x = np.array([answer["row"] for answer in answers])
    drop = np.diag(x)[:, None] - x.T
    error = relative_error(drop + drop.T, true)
    assert error <= bound + 1e-11, f"the error is {error:.3g} and the bound {bound:.3g}"


def draw_gossip(random, method):
    n = random.randint(2, 7)
    graph = random_graph(random, n, 1, random.randint(0, 2 * n))
    values = {v: [random.gauss(0, 100), random.choice([1, 1, 2])] for v in graph}
    mixing = method or random.choice(MIXINGS)
    return graph, {"values": values, "mixing": mixing, "resistance_tol": 1e-2}


def judge_gossip(plan, graph, answers, bound):
    inputs = np.array([plan.inputs[node]["values"] for node in graph])
    error = np.abs([answer["values"] for answer in answers] - inputs.mean(axis=0))
    assert (error <= bound * np.ptp(inputs, axis=0) + 1e-12).all(), f"off by {error.max():.3g}"


def job_parts(job):
    module = import_module("soak_optimize") if job == "optimize" else sys.modules[__name__]
    return getattr(module, f"draw_{job}"), getattr(module, f"judge_{job}")


def draw_faults(random, simulation, graph):
    """(time, kind, action). All are mended but some crashes, pauses and partitions."""
    faults = []
    for _ in range(random.randint(1, 5)):
        # Some fall in start-up and discovery, some after convergence.
        start = random.choice([0.004, 0.05, STORM_S, STORM_S]) * random.random()
        end = start + random.choice([0.01, 0.2, STORM_S]) * random.random()
        node, (u, v) = random.choice(list(graph)), random.choice(list(graph.edges))
        side = set(random.sample(list(graph), len(graph) // 2))
        split = {(a, b) for a in side for b in graph[a] if b not in side}
        severed = {
            "cut": {(u, v), (v, u)},
            "one-way cut": {random.choice([(u, v), (v, u)])},
            "partition": split | {(b, a) for a, b in split},
            "one-way partition": split,
        }
        kind = random.choice(["crash", "crash", "silent crash", "pause", "weather", *severed])
        if kind in severed:
            injure = simulation.severed.update, severed[kind]
            mend = simulation.severed.difference_update, severed[kind]
        elif kind == "pause":
            injure, mend = (simulation.pause, node), (simulation.resume, node)
        elif kind == "weather":
            chances = (random.choice([0, 0.01, 0.1]) for _ in range(3))
            weather = Weather(random.choice([0, 0.002, 0.05]), *chances)
            injure = setattr, simulation, "weather", weather
            mend = setattr, simulation, "weather", None
        else:
            injure = simulation.kill, node, kind == "silent crash"
            mend = simulation.restart, node
        faults.append((start, kind, injure))
        if kind == "weather" or random.random() < 0.6:
            faults.append((end, f"end of {kind}", mend))
    return sorted(faults, key=lambda fault: fault[0])


class Soak:
    def __init__(self, job, seed, method=None):
        random = Random(f"{job} {seed}")
        draw, self.judge = job_parts(job)
        self.graph, options = draw(random, method)
        rate = random.choice(["max", "auto", 100])
        common = {"job": job, "seed": seed, "rate": rate, "link_timeout": TIMEOUT_S}
        self.plan = make_plan(self.graph, common | options)
        self.simulation = VirtualNetwork(self.plan, drift=random.choice([0, 0.001, 0.1]))
        self.faults = draw_faults(random, self.simulation, self.graph)
        self.steps = self.certificates = 0
        self._issued = {}

    def run(self):
        for moment, _, (action, *arguments) in self.faults:
            self._advance(moment)
            action(*arguments)
        self._advance(self.simulation.now + 2 * TIMEOUT_S)
        while not self._settled():
            assert self.simulation.now < 1000, "deadlock: only heartbeats are moving"
            self._advance(self.simulation.now + TIMEOUT_S)
        return self

    def _advance(self, until):
        simulation = self.simulation
        while simulation.now < until:
            simulation.run(until, STEP_EVENTS)
            self.steps += not simulation.noteworthy and simulation.now < until
            assert self.steps < MOST_STEPS, "livelock: it works and never finishes"
            for host in simulation.noteworthy:
                if host.node:
                    host.control.news(simulation.now)
                    self._check_certificate(host.node)
            simulation.noteworthy.clear()

    def _check_certificate(self, node):
        """Once every member of an epoch has finished, judge it on the graph that they held."""
        if node.outcome.status in ("starting", "solving"):
            return
        members = node.outcome.members
        assert node.outcome.status == "converged", f"{node.id} ended as {node.outcome.status}"
        finished = self._issued.setdefault((node.epoch, *members), {})
        if finished.get(node.id, [None])[0] is node.outcome:
            return
        finished[node.id] = node.outcome, node.net.neighbours
        if len(finished) == len(members):
            self._judge({v: finished[v] for v in members})

    def _judge(self, finished):
        held = nx.Graph()
        held.add_nodes_from(finished)
        for node, (_, neighbours) in finished.items():
            assert all(node in finished[other][1] for other in neighbours), "a one-sided link"
            held.add_edges_from((node, v, self.graph.edges[node, v]) for v in neighbours)
        assert nx.is_connected(held)
        answers = [outcome.answers[-1] for outcome, _ in finished.values()]
        (bound,) = {answer["bound"] for answer in answers}
        assert bound <= self.plan.settings.tol
        self.judge(self.plan, held, answers, bound)
        self.certificates += 1

    def _settled(self):
        """Every node that runs has converged, on its component of the true surviving graph."""
        hosts = self.simulation.hosts
        gone = [v for v, host in hosts.items() if not host.node or host.backlog is not None]
        true = without(self.graph, gone, self.simulation.severed)
        nodes = {v: hosts[v].node for v in true}
        if not all(
            node.outcome.status == "converged"
            and set(node.net.neighbours) == set(true[v])
            and all(nodes[other].epoch == node.epoch for other in true[v])
            for v, node in nodes.items()
        ):
            return False
        for component in nx.connected_components(true):
            (members,) = {tuple(nodes[v].outcome.members) for v in component}
            assert set(members) == component
            self._judge({v: (nodes[v].outcome, nodes[v].net.neighbours) for v in members})
        return True


def soak(job, seed, method=None):
    try:
        return Soak(job, seed, method).run()
    except Exception as error:
        only = f" --method {method}" if method else ""
        replay = f"python tests/harness/soak.py --job {job} --seeds {seed} {seed + 1}{only}"
        raise AssertionError(f"{error!r}\nreplay with: {replay}") from error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", default="resistances")
    parser.add_argument("--method", help="for gossip, the mixing; default: drawn for each seed")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    tally, seeds = Counter(), range(*arguments.seeds)
    for seed in seeds:
        try:
            done = soak(arguments.job, seed, arguments.method)
        except AssertionError as error:
            if len(seeds) == 1:
                raise
            tally["failed"] += 1
            print(error, flush=True)
            continue
        options = done.plan.settings.options
        variant = options.get("optimizer") or options.get("mixing") or done.plan.settings.method
        tally.update([variant, *(kind for _, kind, _ in done.faults if "end" not in kind)])
        tally["certificates checked"] += done.certificates
    print(", ".join(f"{name}: {count}" for name, count in sorted(tally.items())))
    print(f"{len(seeds) - tally['failed']} passed, {tally['failed']} failed")
    return bool(tally["failed"])


if __name__ == "__main__":
    sys.exit(main())
