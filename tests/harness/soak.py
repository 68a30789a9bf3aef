"""Seeded runs of the whole product on the simulator, judged by the result that a user would get.

    python tests/harness/soak.py --seeds 0 5000 --links wire

All about a run is drawn from its seed: the job, the graph, the settings, the faults that ohmesh is
asked for, and those that it is not told of. Each certificate on the way is judged too, once.
"""

import argparse
import json
import sys
from collections import Counter
from functools import partial
from random import Random
from unittest.mock import patch

import networkx as nx
from networks import NETWORKS, Weather
from ohmesh.launcher.backends.sim import backend as sim
from ohmesh.launcher.cluster.eta import PATIENCE_S
from ohmesh.launcher.cluster.interruption import Interruption
from ohmesh.launcher.cluster.planning import make_plan
from ohmesh.launcher.cluster.progress import Display
from ohmesh.launcher.cluster.starting import launch
from ohmesh.launcher.cluster.waiting import wait_for_answer
from ohmesh.launcher.jobs.summary import exit_status, summary
from ohmesh.launcher.model.fault_state import FaultState
from ohmesh.launcher.model.faults import KINDS, Fault, from_stored
from soak_columns import Sketch, Solve
from soak_jobs import MARGIN, Algorithm, Gossip, Optimize, Resistances, rounding_floor
from soak_world import World
from truth import without

JOBS = {
    "resistances": Resistances,
    "gossip": Gossip,
    "optimize": Optimize,
    "algorithm": Algorithm,
    "solve": Solve,
    "sketch": Sketch,
}
HARD_BUDGET_S = 70
"""On the world's clock. A hard seed may outrun it, and must then have said so."""
EASY_BUDGET_S = 10_000
"""An easy seed that outruns this is stuck."""


class Screen(Display):
    line = advice = ""
    is_early = False
    """Whether the latest epoch is too young for any advice to be due."""

    def update(self, eta):
        self.line, self.is_early = eta.describe(), eta.elapsed_s - eta._epoch_at < PATIENCE_S

    def advise(self, text):
        self.advice = text


class Soak:
    def __init__(self, seed, job=None, method=None, links="wire"):
        self.links, self.is_wire = links, links == "wire"
        random = self.random = Random(f"soak {seed}")
        name = job or random.choices(list(JOBS), [8, 5, 4, 2, 5, 2])[0]
        self.name, self.job = name, JOBS[name]
        self.hard_problem, self.hard_timing = random.random() < 0.3, random.random() < 0.15
        self.graph, options = self.job.draw(random, method, self.hard_problem)
        if self.hard_timing:  # all that is allowed
            self.timeout_s = 10 ** random.uniform(-1.99, 5.99)
            rate = random.choice(["max", "auto", 10 ** random.uniform(-5.99, 11.99), 1])
        else:
            self.timeout_s = random.choice([0.25, 0.5, 0.5, 4, 4, 30])
            rate = random.choice(["max", "auto", 10, 100])
        common = {"job": name, "seed": seed, "rate": rate, "link_timeout": self.timeout_s}
        extras = Random(f"extras {seed}")
        if extras.random() < 0.2:
            common |= {"delay": extras.choice([0, 1e-3]), "jitter": extras.choice([0, 1e-3, 0.02])}
        if Random(f"bandwidth {seed}").random() < 0.1:
            common["bandwidth"] = 1e6
        common["no_repair"] = extras.random() < 0.1
        self._extras = extras
        self.plan = make_plan(self.graph, common | options)
        self.kinds, self.statuses = Counter(), []
        self.certificates = 0
        self._issued = {}

    def run(self):
        random = self.random
        drift = random.choice([0, 0, 0, 0.001, 0.1]) * self.is_wire
        network = partial(NETWORKS[self.links], **({"drift": drift} if drift else {}))
        fields = {"make_network": network, "on_news": self._check_certificate}
        fields = {name: staticmethod(function) for name, function in fields.items()}
        with patch.object(sim, "SimRuntime", type("World", (World,), fields)):
            self.operator = launch(self.plan, "sim", None, False)
        try:
            self._weather_it(drift)
        finally:
            self.operator.down()
        return self

    def _weather_it(self, drift):
        random, world = self.random, self.operator.runtime
        self.world, self.network = world, world.network
        if random.random() < 0.25 and self.is_wire:
            self.kinds["slow nodes"] += 1
            for host in random.sample(list(self.network.hosts.values()), 2):
                self.network.step_s[host.id] = self._step_s
        # A schedule counts from the nodes' own start, so it needs their clocks to be right.
        schedule = (
            [] if drift else sorted(self._draw_schedule() + self._draw_changes(), key=Fault.stored)
        )
        world.storm = self._draw_storm(
            unplanned=not self._planned(schedule) and random.random() < 0.8
        )
        unplanned = any(kind != "sleep" for _, kind, _ in world.storm)
        world.blind = unplanned and random.random() < 0.3
        self.kinds.update(kind for _, kind, _ in world.storm if kind)
        self.kinds.update(f"planned {fault.action}" for fault in schedule)

        result = self._wait(schedule, probe=False, must_be_current=not unplanned)
        if not unplanned and all(fault.action == "slow" for fault in schedule):
            epochs = {host.node.epoch for host in self.network.hosts.values()}
            assert epochs == {1}, f"a healthy cluster reached epoch {max(epochs)}"
        if not unplanned or result.status == "timeout":
            return
        while world.storm:  # the user comes back when it is over, or at once after its last blow
            moment, _, action = world.storm.pop(0)
            world.sleep(moment - world.now())
            action()
        self._wait([], probe=True, must_be_current=True, hurried=True)
        self._wait([], probe=True, must_be_current=True)

    # Drawing

    def _step_s(self):
        chance = self.random.random()
        return (
            5 * self.timeout_s * self.random.random() if chance < 0.004 else 1e-4 * (chance < 0.2)
        )

    def _span(self, random=None):
        """A start and an end. Some fall in discovery, some in solving, and some after it."""
        random, long_s = random or self.random, 2.5 * self.timeout_s
        start = random.choice([0.004, 0.05, 0.6, long_s]) * random.random()
        return start, start + random.choice([0.01, 0.2, long_s]) * random.random()

    def _draw_schedule(self):
        random, faults = self.random, []
        taken = {random.choice(list(self.graph))}  # one node is spared
        for _ in range(random.choice([0, 0, 0, 1, 2, 4])):
            inject, mend = random.choice(
                [("kill", "restart"), ("pause", "resume"), ("cut", "heal")]
            )
            target = random.choice(list(self.graph.edges if inject == "cut" else self.graph))
            if target not in taken:
                taken.add(target)
                nodes, (start, end) = target if inject == "cut" else (target,), self._span()
                faults += [KINDS[inject](start, nodes), KINDS[mend](end, nodes)][
                    : random.randint(1, 2)
                ]
        return sorted(faults, key=Fault.stored)

    def _draw_changes(self):
        """They meet any storm. One that finds no edge to unlink is passed over."""
        random, faults = self._extras, []
        weights = [weight for *_, weight in self.graph.edges(data="weight")]
        for _ in range(random.choice([0, 0, 0, 1, 2, 4])):
            ends, moments = tuple(random.sample(list(self.graph), 2)), self._span(random)
            kind = random.choice(["slow", "link", "link", "unlink", "both"])
            if kind == "slow":
                seconds = min(random.choice([0.01, 3 * self.timeout_s]), 3600)
                changes = [("slow", ends[:1], seconds), ("slow", ends[:1], 0.0)]
            else:
                link, unlink = ("link", ends, random.choice(weights)), ("unlink", ends)
                changes = {"link": [link], "unlink": [unlink], "both": [unlink, link]}[kind]
                changes = changes if self.graph.has_edge(*ends) else changes[::-1]
            faults += [
                from_stored(at, *change) for at, change in zip(moments, changes, strict=False)
            ]
        return faults

    @staticmethod
    def _planned(schedule):
        return [fault for fault in schedule if fault.action not in ("link", "unlink", "slow")]

    def _draw_storm(self, unplanned):
        random, network, graph, storm = self.random, self.network, self.graph, []
        if random.random() < 0.3:
            seconds = random.choice([4, 12, 5 * self.timeout_s])
            storm.append((self._span()[0], "sleep", partial(self.world.sleep, seconds)))
        for _ in range(random.randint(1, 5) * unplanned):
            start, end = self._span()
            node, (u, v) = random.choice(list(graph)), random.choice(list(graph.edges))
            side = random.sample(list(graph), len(graph) // 2)
            split = {(a, b) for a in side for b in graph[a] if b not in side}
            severed = {
                "cut": {(u, v), (v, u)},
                "one-way cut": {random.choice([(u, v), (v, u)])},
                "partition": split | {(b, a) for a, b in split},
                "one-way partition": split,
            }
            kind = random.choice(["crash", "crash", "silent crash", "pause", "weather", *severed])
            if kind in severed:
                inject = partial(network.sever, severed[kind])
                mend = partial(network.mend, severed[kind])
            elif kind == "pause":
                inject, mend = partial(network.pause, node), partial(network.resume, node)
            elif kind == "weather" and not self.is_wire:  # all links lose what is sent for a moment
                every = {*graph.to_directed().edges}
                inject, mend = partial(network.sever, every), partial(network.mend, every)
                end = min(end, start + 0.001)
            elif kind == "weather":
                chances = (random.choice([0, 0.01, 0.1]) for _ in range(3))
                weather = Weather(random.choice([0, 0.002, 0.05]), *chances)
                inject, mend = (partial(setattr, network, "weather", w) for w in (weather, None))
                end = min(end, start + 1)
            else:
                inject = partial(network.kill if kind == "crash" else network.crash_silently, node)
                mend = partial(network.restart, node)
            storm.append((start, kind, inject))
            if kind == "weather" or random.random() < 0.6:
                storm.append((end, "", mend))
        return sorted(storm, key=lambda blow: blow[0])

    # Judging

    def _wait(self, schedule, *, probe, must_be_current, hurried=False):
        hard, screen = self.hard_problem or self.hard_timing, Screen()
        budget_s = 1e-9 if hurried else HARD_BUDGET_S if hard else EASY_BUDGET_S
        result = wait_for_answer(
            self.operator,
            budget_s,
            schedule,
            probe=probe,
            display=screen,
            interruption=Interruption(),
        ).result
        self.statuses.append("hurried" if hurried else result.status)
        assert json.loads(result.to_json()) and summary(result)
        named = nx.Graph()
        named.add_nodes_from(result.nodes)
        named.add_weighted_edges_from((e["u"], e["v"], e["conductance"]) for e in result.edges)
        parts = [_part(named, members) for members in result.components]
        bound = getattr(result, self.job.measure)
        if self.job.has_answer(result) or result.status == "converged":
            for part in parts:
                self.job.judge(self.plan, part, self.job.of_result(result, list(part)), bound)
        if must_be_current and (bound is not None or result.status != "timeout"):
            self._check_graph(result, named)
        if result.status == "converged":
            assert bound <= self.plan.settings.tol
        elif result.status == "stalled":
            assert any(self.job.may_stall(self.plan, part) for part in parts), "a false stall"
        elif result.status == "failed":
            assert self._may_fail(result, parts), f"it failed: {result.reason}"
        elif not hurried:
            large_and_moving = len(self.graph) == 40 and "left" in screen.line
            assert hard or large_and_moving, f"it never finishes: {screen.line}"
            fault_to_come = self.world.storm or any(
                f.seconds >= result.seconds["solve"] for f in schedule
            )
            said = screen.advice or "left" in screen.line or screen.is_early or fault_to_come
            assert said, f"it outran its budget and said only: {screen.line}"
        return result

    def _check_graph(self, result, named):
        faults, hosts = self.operator.view.faults, self.network.hosts
        fault_state = FaultState.after(faults)
        gone = {v for v, host in hosts.items() if not host.node or host.is_paused}
        changed = self.graph.copy()
        for _, action, ends, weight in map(Fault.stored, faults):
            if action == "link":
                changed.add_edge(*ends, weight=weight)
            elif action == "unlink":
                changed.remove_edge(*ends)
        planned = without(
            changed, fault_state.killed | fault_state.paused, map(tuple, fault_state.cuts)
        )
        true = without(planned, gone, self.network.severed)
        assert nx.utils.graphs_equal(named, true), (
            f"the result is for {list(named)} with {list(named.edges)}, "
            f"and the graph has {list(true)} with {list(true.edges)}"
        )
        if result.status == "converged":
            assert exit_status(result) == (0 if nx.utils.graphs_equal(true, planned) else 4)

    def _may_fail(self, result, parts):
        if not parts:
            return result.reason == "no node is running"
        if any(self.job.may_fail(self.plan, part, result.reason) for part in parts):
            return True
        beyond_float64 = any(MARGIN * rounding_floor(part) > 1 for part in parts)
        return beyond_float64 and ("overflowed" in result.reason or "float64" in result.reason)

    def _check_certificate(self, node):
        """Once every member of an epoch has converged, judge it on the graph that they held."""
        if node is None or node.outcome.status != "converged":
            return
        finished = self._issued.setdefault(node._discovery._tree_id, {})
        if finished.get(node.id, [None])[0] is node.outcome:
            return
        finished[node.id] = (
            node.outcome,
            dict(zip(node.net.neighbours, node.net.weights, strict=True)),
        )
        if len(finished) < node.outcome.n:
            return
        members = sorted(finished, key=int)
        held = nx.Graph()
        held.add_nodes_from(members)
        for name, (_, neighbours) in finished.items():
            for other, weight in neighbours.items():
                assert finished[other][1].get(name) == weight, "a one-sided link"
                held.add_edge(name, other, weight=weight)
        assert nx.is_connected(held)
        answers = [finished[name][0].answers[-1] for name in members]
        (bound,) = {answer.bound for answer in answers}
        assert bound <= self.plan.settings.tol
        self.job.judge(self.plan, held, self.job.of_nodes(answers), bound)
        self.certificates += 1


def _part(graph, members):
    part = nx.Graph()
    part.add_nodes_from(members)
    part.add_edges_from(graph.edges(members, data=True))
    return part


def soak(seed, job=None, method=None, links="wire"):
    try:
        return Soak(seed, job, method, links).run()
    except Exception as error:
        only = f" --job {job}" * bool(job) + f" --method {method}" * bool(method)
        replay = f"python tests/harness/soak.py --seeds {seed} {seed + 1} --links {links}{only}"
        raise AssertionError(f"{error!r}\nreplay with: {replay}") from error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--job", choices=JOBS, help="default: drawn for each seed")
    parser.add_argument("--method", help="with --job; for gossip, the mixing")
    parser.add_argument("--links", choices=NETWORKS, default="wire")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    tally, seeds = Counter(), range(*arguments.seeds)
    for seed in seeds:
        try:
            done = soak(seed, arguments.job, arguments.method, arguments.links)
        except AssertionError as error:
            if len(seeds) == 1:
                raise
            tally["failed"] += 1
            print(error, flush=True)
            continue
        tally.update([done.name, f"ended {done.statuses[-1]}", *done.kinds])
        tally.update({"certificates": done.certificates, "40 nodes": int(len(done.graph) == 40)})
    print(", ".join(f"{name}: {count}" for name, count in sorted(tally.items())))
    print(f"{len(seeds) - tally['failed']} passed, {tally['failed']} failed")
    return bool(tally["failed"])


if __name__ == "__main__":
    sys.exit(main())
