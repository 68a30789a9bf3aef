"""The one view of a cluster, told by hand what its nodes report; and the events that it keeps."""

import json
import sys
from random import Random

import pytest
from ohmesh import Cluster, load_result, resistances
from ohmesh.agents.protocol.reports import Report
from ohmesh.launcher.backends.base import NodeState
from ohmesh.launcher.cluster.knowledge.view import ClusterView
from ohmesh.launcher.model.faults import Cut, Heal, Link, Unlink
from ohmesh.topologies import load


def report(node, links, **changes):
    """Node k's first life has the incarnation k + 1."""
    usual = {"incarnation": int(node) + 1, "epoch": 1, "status": "converged"}
    return Report(**usual | {"links": {other: int(other) + 1 for other in links}} | changes)


def settled(spec):
    graph = load(spec)
    view = ClusterView(graph)
    view.take_states(dict.fromkeys(graph.nodes, NodeState("running")))
    for node, neighbours in graph.neighbours.items():
        view.take_report(node, report(node, neighbours))
    assert view.has_ended() and view.agree_on(graph.nodes) and view.live_graph() == live(graph)
    return view


def live(graph):
    return type(graph)(graph.nodes, graph.edges)


@pytest.mark.parametrize("change", [{"epoch": 2}, {"incarnation": 99}, {"links": {"2": 3}}])
def test_a_neighbour_s_new_report_ends_the_agreement_of_just_its_neighbours(change):
    view = settled("path:4")
    view.take_report("1", Report(**vars(view.reports["1"]) | change))
    assert not view.agrees("0") and view.agrees("3")


def test_a_cut_that_nobody_has_noticed_is_no_agreement():
    view = settled("ring:4")
    view.take_faults([Cut(1, ("0", "1"))])
    assert [view.agrees(node) for node in "0123"] == [False, False, True, True]
    assert len(view.live_graph().edges) == 3 and not view.lacks_a_link("0123")
    view.take_faults([Heal(2, ())])
    assert view.agree_on("0123")


def test_a_new_weight_counts_once_both_ends_have_its_version():
    view = settled("path:2")
    view.take_faults([Link(1, ("0", "1"), 5.0)])
    view.take_report("0", report("0", "1", versions={"1": 1}))
    assert view.agrees("0") and not view.agrees("1")
    assert view.wrong_weights("0", {"1": 1.0}) == ["1"] and not view.wrong_weights("0", {"1": 5})


def test_nodes_that_still_list_a_dead_one_do_not_agree():
    view = settled("path:3")
    view.take_states({**view.states, "2": NodeState("dead")})
    assert view.has_ended() and not view.agree_on(view.running)


def test_a_node_that_fails_alone_ends_its_own_component_only():
    view = settled("path:4")
    for node, links in zip("0123", "1032", strict=True):
        view.take_report(node, report(node, links, status="solving"))
    view.take_report("0", report("0", "1", status="failed", alone=True))
    assert not view.has_ended() and view.has_ended(silent=["2", "3"])


def test_a_copy_is_not_changed_by_later_faults():
    view = settled("ring:4")
    copy = view.with_only(view.reports, view.states)
    view.take_faults([Cut(1, ("0", "1")), Unlink(1, ("2", "3"))])
    assert copy.faults == [] and len(copy.live_graph().edges) == 4


@pytest.mark.parametrize("seed", range(5))
def test_what_is_kept_up_equals_what_is_worked_out_afresh(seed):
    random, view = Random(seed), settled("small-world:6,9")
    graph, seen = view.first_graph, set()
    for moment in range(400):
        node, (u, v, _) = random.choice(graph.nodes), random.choice(graph.edges)
        if (chance := random.random()) < 0.05:
            view.take_faults([random.choice([Cut, Heal, Heal])(moment, (u, v))])
        elif chance < 0.1:
            view.forget_report(node)
        elif chance < 0.15:
            view.take_states({**view.states, node: NodeState(random.choice(["dead", "running"]))})
        else:
            links = [other for other in graph.neighbours[node] if random.random() < 0.95]
            odd = random.choice([{"epoch": 2}, {"status": "solving"}, {"alone": True}, *[{}] * 12])
            view.take_report(node, report(node, links, **odd))
        afresh = view.with_only(view.reports, view.states)
        found = view.has_ended(), *map(view.agrees, graph.nodes)
        assert found == (afresh.has_ended(), *map(afresh.agrees, graph.nodes))
        seen.add(found[:2])
    assert len(seen) == 4


def lines_run(action):
    count, earlier = [0], sys.gettrace()

    def trace(frame, *_):
        count[0] += "launcher" in frame.f_code.co_filename
        return trace

    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(earlier)
    return count[0]


def test_a_report_costs_the_same_in_a_larger_graph():
    def cost(view):
        news = report("1", "02", status="solving", epoch=2)
        return lines_run(lambda: (view.take_report("1", news), view.has_ended()))

    assert cost(settled("ring:5")) == cost(settled("ring:500"))


def test_a_fault_runs_no_more_code_for_those_that_came_before():
    with Cluster("ring:4", backend="sim") as cluster:

        def cost_after(faults):
            for _ in range(faults):
                cluster.slow(0, 0)
            return lines_run(lambda: cluster.slow(0, 0))

        assert cost_after(10) == cost_after(100)


def test_the_events_have_both_lives_when_all_nodes_restart(tmp_path):
    faults = ["1 kill 0 1 2", "2 restart 0 1 2"]
    resistances("path:3", backend="sim", faults=faults, out=tmp_path)
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    told = [e.get("action", e["event"]) for e in events if e["event"] != "checkpoint"]
    assert told == ["epoch", "finished", "kill", "restart", "epoch", "finished"]
    assert {row["epoch"] for row in load_result(tmp_path).history} == {1}


def test_lone_nodes_end_apart_and_begin_no_second_epoch(tmp_path):
    (tmp_path / "graph.txt").write_text("a b\nb c\nd\ne\n")
    resistances(tmp_path / "graph.txt", backend="sim", out=tmp_path / "run")
    events = map(json.loads, (tmp_path / "run/events.jsonl").read_text().splitlines())
    told = [(e["event"], e.get("n")) for e in events if e["event"] != "checkpoint"]
    assert told == [("epoch", None), ("finished", 1), ("finished", 1), ("finished", 3)]


def test_the_record_of_faults_keeps_what_others_write_in_it(tmp_path):
    with Cluster([("a]}", "b"), ("b", "é")], backend="sim", out=tmp_path) as cluster:
        cluster.kill("a]}")
        cluster.result()
        cluster.link("b", "é", 2.5)
        state = json.loads((tmp_path / ".cluster/state.json").read_text())
    assert (state["format"], state["saved_after_faults"], state["launched_at"]) == (1, 1, 0)
    assert [fault[1:] for fault in state["faults"]] == [
        ["kill", ["a]}"], None],
        ["link", ["b", "é"], 2.5],
    ]


def test_two_halves_with_the_same_bound_each_have_their_end(tmp_path):
    resistances("path:4", backend="sim", method="cg", faults=["1 unlink 1 2"], out=tmp_path)
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    _, one, other = (event for event in events if event["event"] == "finished")
    assert (one["n"], one["bound"]) == (other["n"], other["bound"]) and one["n"] == 2
