"""What the live page would show of a simulated cluster, checked at every step."""

import json
from contextlib import contextmanager, suppress

import networkx as nx
import numpy as np
import pytest
from ohmesh import InputError
from ohmesh.agents.jobs.gossip.job import Values
from ohmesh.agents.jobs.resistances.parts import Row
from ohmesh.agents.protocol.events import Gap
from ohmesh.launcher.cluster.progress import Display
from ohmesh.launcher.cluster.run import Run
from ohmesh.launcher.model.random_faults import chaos
from ohmesh.launcher.watch.frames import PagePainter
from ohmesh.launcher.watch.page import page
from ohmesh.launcher.watch.timeline import Timeline, Untimed
from ohmesh.launcher.watch.tracker import Tracker
from truth import ROOT, as_networkx, without


@contextmanager
def tracking(graph, **options):
    operator = Run.checked(graph, {"backend": "sim", "rate": "max", **options}).launch(Display())
    try:
        yield Tracker(operator)
    finally:
        operator.down()


def frames_of(tracker):
    return PagePainter(tracker, page(tracker.operator).spots)


def look(tracker, wait_s=0.01):
    """Any resistance that is called current must be right for the graph as it is."""
    tracker.look(wait_s)
    tracker.update_model()
    operator, fault_state = tracker.operator, tracker.view.fault_state
    gone = [v for v, where in operator.runtime.states().items() if where.state != "running"]
    graph = without(
        as_networkx(fault_state.graph(operator.plan.graph)), gone, map(tuple, fault_state.cuts)
    )
    current = {ends: edge for ends, edge in tracker.model.edges.items() if edge.current}
    if current:
        green = np.linalg.pinv(nx.laplacian_matrix(graph).toarray(), hermitian=True)
        place = {node: k for k, node in enumerate(graph)}
    for (u, v), edge in current.items():
        assert graph.has_edge(u, v)
        i, j = place[u], place[v]
        true = green[i, i] + green[j, j] - 2 * green[i, j]
        assert edge.resistance == pytest.approx(true, rel=edge.bound + 1e-10)
    return graph, current


def settle(tracker):
    for _ in range(20_000):
        graph, current = look(tracker, 0.2)
        if tracker.model.calm and len(current) == len(graph.edges):
            found = {frozenset(part.members) for part in tracker.model.components}
            assert found == set(map(frozenset, nx.connected_components(graph)))
            return
    raise AssertionError("it never settled")


@pytest.mark.parametrize("seed", range(4))
def test_no_resistance_is_current_for_another_graph(seed):
    with tracking("small-world:7,9", method="cg", seed=seed) as tracker:
        operator, frames = tracker.operator, frames_of(tracker)
        settle(tracker)
        for k, fault in enumerate(chaos(operator.plan.graph, 10, seed)):
            with suppress(InputError):
                operator.carry_out(fault)
            for _ in range(8):
                look(tracker)
            if k % 2:
                settle(tracker)
            assert len(json.loads(frames.draw()["edges"])) == len(tracker.model.edges)
        settle(tracker)
        assert tracker.outside_faults.dated([]) == []


def test_a_silent_cut_makes_only_its_own_component_stale_until_it_is_noticed():
    with tracking(nx.disjoint_union(nx.cycle_graph(4), nx.cycle_graph(3))) as tracker:
        settle(tracker)
        tracker.operator.inject("cut", ["0", "1"])
        _, current = look(tracker)
        assert {node for ends in current for node in ends} == {"4", "5", "6"}
        assert tracker.model.edges["2", "3"].resistance == pytest.approx(3 / 4)
        waiting = ("cut 0, 1", Untimed.NOT_YET, Untimed.NOT_YET, ())
        assert Timeline(tracker).recoveries[0][1:] == waiting
        frame = frames_of(tracker).draw()
        assert "cut 0, 1; not noticed yet, not right again yet." in frame["last-fault"]
        assert frame["faults"].count('"not yet"') == 2
        settle(tracker)
        assert tracker.model.edges["2", "3"].resistance == pytest.approx(1)
        (row,) = Timeline(tracker).recoveries
        assert 2 < row.noticed <= row.right_again


def test_faults_from_outside_are_listed():
    with tracking("ring:4") as tracker:
        settle(tracker)
        for action in ("kill", "restart", "pause", "resume"):
            tracker.operator.runtime.signal(action, "2")
            for _ in range(20):
                tracker.look(0.2)
            settle(tracker)
        rows = Timeline(tracker).recoveries
        assert [row.text for row in rows] == ["2 died", "restart 2", "pause 2", "resume 2"]
        assert all(
            "not ordered" in "".join(row.notes) and isinstance(row.right_again, float)
            for row in rows
        )


def pass_time(tracker, seconds):
    end = tracker.clock.now() + seconds
    while tracker.clock.now() < end:
        tracker.look(0.2)


def test_a_restart_between_two_looks_is_listed_once():
    with tracking("ring:4") as tracker:
        settle(tracker)
        for inject in (tracker.operator.runtime.signal, tracker.operator.inject) * 2:
            inject("restart", "2")
            pass_time(tracker, 5)
            settle(tracker)
        rows = Timeline(tracker).recoveries
        assert [row.text for row in rows] == ["restart 2"] * 4
        assert ["not ordered" in "".join(row.notes) for row in rows] == [True, False] * 2
        assert all(isinstance(row.right_again, float) for row in rows)


@pytest.mark.parametrize(("loss", "back"), [("kill", "restart"), ("pause", "resume")])
def test_a_node_whose_process_is_out_of_sight_is_listed_by_its_silence(loss, back, monkeypatch):
    with tracking("ring:4") as tracker:
        settle(tracker)
        runtime, states = tracker.operator.runtime, tracker.view.states
        monkeypatch.setattr(runtime, "states", lambda: states)
        moments = []
        for action, nodes in ((loss, 3), (back, 4)):
            moments.append(runtime.clock.now())
            runtime.signal(action, "2")
            pass_time(tracker, 3 if action == "kill" else 9)
            tracker.update_model()
            assert [(len(c.members), c.state) for c in tracker.model.components] == [
                (nodes, "certified")
            ]
        timeline = Timeline(tracker)
        assert [row.text for row in timeline.recoveries] == ["no answer from 2", "2 answers again"]
        for row, moment in zip(timeline.recoveries, moments, strict=True):
            assert 0 <= timeline.began + row.seconds - moment <= 4.1  # the link timeout
            assert isinstance(row.right_again, float)


def test_a_node_that_answers_late_for_the_first_time_is_no_fault(monkeypatch):
    with tracking("ring:4") as tracker:
        channel = tracker.operator.runtime.channel
        ask, replies = channel.ask, channel.replies
        with monkeypatch.context() as patch:
            patch.setattr(channel, "ask", lambda v, request: v == "2" or ask(v, request))
            patch.setattr(channel, "replies", lambda s: [r for r in replies(s) if r[0] != "2"])
            tracker.look(0.2)
            tracker.look(0.2)
            tracker.update_model()
            assert "3 of 4 nodes running, 1 yet to answer" in frames_of(tracker).draw()["verdict"]
            pass_time(tracker, 15)
            tracker.update_model()
            assert tracker.model.nodes["2"].state == "unreachable"
        settle(tracker)
        pass_time(tracker, 3)
        assert Timeline(tracker).recoveries == []


def test_lives_with_the_same_epochs_are_drawn_and_told_apart():
    with tracking("ring:4") as tracker:
        settle(tracker)
        for action in ("kill", "restart"):
            tracker.operator.inject(action, list("0123"))
            pass_time(tracker, 3)
        settle(tracker)
        assert frames_of(tracker).draw()["error"].count("epoch 1, 4 nodes") == 2 * 2  # line and dot
        told = [text for _, text in Timeline(tracker).latest()]
        assert told.count("epoch 1 began") == told.count("4 nodes converged in epoch 1") == 2


@pytest.mark.parametrize(("seed", "tol"), [(0, 1e-6), (1, 1e-6), (2, 1e-6), (3, 1e-17)])
def test_a_timeline_that_goes_on_from_the_last_is_the_same_as_a_new_one(seed, tol):
    with tracking("small-world:7,9", method="cg", seed=seed, tol=tol) as tracker:
        timeline = None
        for k, fault in enumerate(chaos(tracker.operator.plan.graph, 14, seed)):
            with suppress(InputError):
                tracker.operator.carry_out(fault)
            for step in [look] * 5 + [settle] * (k % 3 > 0):
                step(tracker)
                timeline, new = Timeline(tracker, timeline), Timeline(tracker)
                assert (timeline.recoveries, timeline.events) == (new.recoveries, new.events)
                assert timeline.latest() == new.latest()


def test_a_frame_reads_old_events_again_only_if_one_came_late(monkeypatch):
    with tracking("ring:6", method="cg") as tracker:
        history, frames, read = tracker.operator.history, frames_of(tracker), []
        events = history.events
        monkeypatch.setattr(history, "events", lambda after: read.append(events(after)) or read[-1])
        for weight in range(2, 12):
            settle(tracker)
            frames.draw()
            tracker.operator.inject("link", ["0", "1", str(weight)])
        assert len(read) == 10 and sum(map(len, read)) <= len(events())
        life = next(iter(history.lives.values()))
        life.add_events([Gap(time=life.events[-1].time, node=life.node, peer="3")])
        settle(tracker)
        assert "missed a message from 3" in frames.draw()["events"]


def test_nodes_that_stall_are_not_right_again():
    with tracking("ring:5", tol=1e-17) as tracker:
        settle(tracker)
        tracker.operator.inject("kill", ["0"])
        settle(tracker)
        line = frames_of(tracker).draw()["last-fault"]
        assert "the nodes stalled after" in line and "right again" not in line


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-11])
def test_a_resistance_as_it_is_printed_is_within_the_bound_beside_it(tol):
    with tracking("small-world:7,12", method="cg", tol=tol) as tracker:
        settle(tracker)
        graph = as_networkx(tracker.operator.plan.graph)
        nodes = list(graph)
        for u, v, _, _, facts, _ in json.loads(frames_of(tracker).draw()["edges"]):
            shown, worth = dict(facts)["Resistance"].removesuffix(")").split(" (")
            true = nx.resistance_distance(graph, nodes[u], nodes[v])
            assert abs(float(shown) / true - 1) <= float(worth.split()[-1]) <= 1.1 * tol


def test_what_a_dead_node_told_only_the_watcher_is_saved():
    with tracking("ring:4") as tracker:
        settle(tracker)
        tracker.operator.runtime.signal("kill", "2")
        pass_time(tracker, 3)
        settle(tracker)
        tracker.save_history_of_dead_nodes()
        lives = tracker.operator.folder.read("history")["lives"].values()
        assert {life["node"] for life in lives if life["events"]} == set("0123")


def test_a_stream_of_faults_neither_puts_off_the_polls_nor_hurries_them(monkeypatch):
    with tracking("ring:6") as tracker:
        settle(tracker)
        channel, asked = tracker.operator.runtime.channel, []
        ask = channel.ask
        monkeypatch.setattr(channel, "ask", lambda v, request: (asked.append(v), ask(v, request)))
        tracker.polls.set_interval(5.0, watched=True)
        for k in range(20):
            tracker.operator.inject("slow", ["0", str(0.001 * (k + 1))])
            pass_time(tracker, 1)
        assert 4 <= asked.count("3") <= 5


def test_values_are_shown_as_they_converge_and_a_preview_is_light():
    values = {str(k): [float(k)] * 40 for k in range(4)}
    with tracking("path:4", job="gossip", values=values, rate=20) as tracker:
        shown = set()
        while not tracker.model.components or not tracker.model.calm:
            look(tracker, 0.2)
            shown.update(list(tracker.model.nodes["0"].numbers.values())[:1])
        assert len(shown) > 3 and max(shown) == pytest.approx(1.5, abs=1e-5)
        assert [row[1] for row in json.loads(frames_of(tracker).draw()["nodes"])] == ["1.5"] * 4
        preview = tracker.view.reports["0"].preview.answer
        assert preview.part(Row) is None and len(preview.part(Values).values) == 16
        assert max(rate for _, rate in tracker.rate.samples) > 20


def test_a_model_is_shown_by_its_features_and_is_not_called_certified():
    data = ROOT / "topologies/examples/houses.csv"
    with tracking(
        "barbell:3", job="optimize", data=data, target="price", intercept=True
    ) as tracker:
        settle(tracker)
        assert [part.state for part in tracker.model.components] == ["converged"]
        assert list(tracker.model.nodes["0"].numbers) == tracker.operator.plan.details["features"]
