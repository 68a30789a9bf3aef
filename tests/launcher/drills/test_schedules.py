"""Drawing schedules and shrinking them, with no run made."""

from collections import Counter
from itertools import pairwise
from random import Random

import networkx as nx
import pytest
from chaos import surviving
from ohmesh.launcher.drills.schedules import Timing, draw_schedule
from ohmesh.launcher.drills.shrinking import Shrinker
from ohmesh.launcher.model.fault_schedule import make_schedule
from ohmesh.launcher.model.fault_state import FaultState
from ohmesh.launcher.model.faults import ACTIONS
from ohmesh.topologies import load
from truth import as_networkx

TIMING = Timing(solve_s=0.1, link_timeout_s=4.0)


def drawn(graph, actions=ACTIONS, count=400):
    return [draw_schedule(graph, actions, TIMING, Random(seed)) for seed in range(count)]


@pytest.mark.parametrize("name", ["path:2", "ring:6", "star:5", "complete:5", "karate"])
def test_every_schedule_is_one_that_a_user_could_give(name):
    graph = load(name)
    for schedule in drawn(graph):
        assert schedule and make_schedule(graph, [("", str(f)) for f in schedule]) == schedule


def test_the_live_graph_is_the_one_that_networkx_is_left_with():
    graph = load("ring:6")
    for schedule in drawn(graph, ("kill", "restart", "pause", "resume", "cut", "unlink")):
        left = surviving(as_networkx(graph), "\n".join(map(str, schedule)))
        assert nx.utils.graphs_equal(
            as_networkx(FaultState.after(schedule).live_graph(graph)), left
        )


def test_faults_are_of_every_kind_and_land_within_the_work():
    graph, seen = load("ring:6"), Counter()
    for schedule in drawn(graph):
        parts = FaultState.after(schedule).live_graph(graph).components()
        gaps = [b.seconds - a.seconds for a, b in pairwise(schedule)]
        seen.update({fault.action for fault in schedule})
        seen["in the run"] += schedule[0].seconds <= TIMING.solve_s
        seen["partition"] += sum(len(part) > 1 for part in parts) > 1
        seen["lone node"] += min(map(len, parts)) == 1
        seen["together"] += 0 in gaps
        seen["in a recovery"] += any(0 < gap < TIMING.solve_s for gap in gaps)
        seen["once a silence is noticed"] += any(4 < gap < 4 + TIMING.solve_s for gap in gaps)
    assert len(seen) == len(ACTIONS) + 6 and min(seen.values()) >= 10, seen
    assert seen["in the run"] > 360


@pytest.mark.parametrize("actions", [["kill"], ["cut"], ["link"], ["pause", "resume"], ["slow"]])
def test_only_the_given_actions_are_drawn(actions):
    schedules = drawn(load("ring:6"), actions, 50)
    assert all(schedules) and {f.action for each in schedules for f in each} == set(actions)


def shrunk(lines, fails):
    graph = load("ring:6")
    schedule = tuple(make_schedule(graph, [("", line) for line in lines]))

    def first_failing(candidates):
        return next((each for each in candidates if fails(each)), None)

    return list(map(str, Shrinker(graph, ACTIONS, TIMING, 0, True).shrink(schedule, first_failing)))


def test_shrinking_drops_faults_and_nodes_and_digits():
    def fails(schedule):
        return any(
            "3" in f.nodes and f.action == "kill" and 0.02 < f.seconds < 0.04 for f in schedule
        )

    lines = ["0.001 cut 0 1", "0.031234 kill 2 3 4", "0.05 heal", "0.06 restart 2", "1 slow 0 1"]
    assert shrunk(lines, fails) == ["0.03 kill 3"]


def test_a_silent_fault_gives_way_to_a_plain_one():
    def fails(schedule):
        cut = [f.nodes for f in schedule if f.action in ("cut", "unlink")] == [("0", "1")]
        return cut and len(schedule) == 2 and schedule[1].action in ("heal", "link")

    assert [line.split()[1] for line in shrunk(["1 cut 0 1", "9 heal"], fails)] == [
        "unlink",
        "link",
    ]
