"""What is kept of a long run, and the times that it gives each fault."""

import _thread
import copy
import json
import sys
from dataclasses import replace

import pytest
from ohmesh import Cluster, resistances
from ohmesh.agents.protocol.events import Checkpoint, Gap, LinkUp
from ohmesh.agents.protocol.journal import MAX_EVENTS
from ohmesh.agents.protocol.reports import Report, Traffic
from ohmesh.launcher.cluster.eta import Eta
from ohmesh.launcher.cluster.keeping.result_files import load_result
from ohmesh.launcher.cluster.knowledge import history
from ohmesh.launcher.cluster.knowledge.recovery_times import fault_rows
from ohmesh.launcher.model.faults import Link, Restart
from ohmesh.topologies import load
from truth import as_networkx, networkx_resistances, relative_error


def life(number, events=(), recorded=None, node="a"):
    """A report of a node that sends 5 messages in each life."""
    return Report(
        incarnation=number,
        started_at=1.0 + number,
        traffic={"gossip": Traffic(method=5)},
        rejected=1,
        events=[replace(event, node=node) for event in events],
        recorded=len(events) if recorded is None else recorded,
    )


def test_the_record_is_bounded_and_no_life_counts_twice():
    record, stale = {}, None
    for number in range(100):  # one command each
        one = history.History(record)
        one.absorb("a", life(number, [Gap(time=number + k / 200, peer="b") for k in range(200)]))
        one.merge_into(record)
        stale = stale or copy.deepcopy(one)
    stale.merge_into(record)  # a command that began long ago ends now
    kept = history.History(json.loads(json.dumps(record)))
    assert len(kept.lives) == history.MOST_LIVES + 1
    assert len(kept.events()) <= 2 * MAX_EVENTS + 200 * history.MOST_LIVES
    assert (kept.traffic("gossip")["a"].method, kept.rejected()) == (
        500,
        100,
    )
    assert kept.solving_since() == 1 < kept.forgot_until()


def test_a_long_run_keeps_the_span_of_its_checkpoints():
    kept = history.History({})
    first = Checkpoint(epoch=1, n=2, tick=0, phase="gossip", bound=1)
    for k in range(10):
        events = [replace(first, time=k * 3000 + j) for j in range(3000)]
        kept.absorb("a", life(0, events, recorded=3000 * (k + 1)))
    times = [event.time for event in kept.events()]
    assert len(times) <= 2 * MAX_EVENTS and times[0] < 100 and times[-1] == 29_999


def test_the_work_for_fault_times_grows_linearly():
    def lines_run(restarts):
        kept, count = history.History({}), [0]
        signs = (LinkUp(time=k + 0.5, peer="1") for k in range(restarts))
        kept.absorb("0", life(0, list(signs), node="0"))
        faults = [Restart(k, ("1",)) for k in range(restarts)]

        def trace(*_):
            count[0] += 1
            return trace

        graph, earlier = load("path:2"), sys.gettrace()
        sys.settrace(trace)
        try:
            rows = fault_rows(graph, faults, kept, ["0", "1"], 0)
        finally:
            sys.settrace(earlier)
        assert {row["detected_after"] for row in rows} == {0.5}
        return count[0]

    assert lines_run(800) < 4.2 * lines_run(200)


def test_a_cut_is_certified_when_its_last_side_has_finished(tmp_path):
    faults = ["0.5 kill 7", "2 cut 0 1", "8 heal"]
    cut = resistances("ring:8", backend="sim", faults=faults, out=tmp_path).faults[1]
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    (larger,) = (e for e in events if e["event"] == "finished" and e["n"] == 6)
    assert cut["seconds"] + cut["certified_after"] == pytest.approx(larger["seconds"], abs=1e-9)
    assert cut["certified_after"] > cut["detected_after"] + 0.01


def test_a_missing_time_has_its_true_reason():
    faults = ["0.5 pause 1", "0.6 resume 1", "1 kill 1", "2 kill 0", "3 cut 1 2"]
    pause, _, kill, lone_kill, cut = resistances("path:4", backend="sim", faults=faults).faults
    assert "undid" in pause["note"]
    assert kill["note"] == "" and kill["certified_after"] is not None
    assert lone_kill["note"] == cut["note"] == "it changed no link between running nodes"


def test_a_fault_at_the_very_start_has_its_times():
    (unlink,) = resistances("ring:4", backend="sim", faults=["0 unlink 0 1"]).faults
    assert unlink["note"] == "" and 0 < unlink["detected_after"] < unlink["certified_after"]


def test_a_fault_said_twice_keeps_its_times():
    faults = ["1 cut 0 1", "1.3 cut 0 1"]
    first, second = resistances("path:3", backend="sim", faults=faults).faults
    assert 2 < first["detected_after"] <= first["certified_after"] < 5
    assert second["detected_after"] is None


def test_a_later_heal_is_not_part_of_a_restart():
    faults = ["1 cut 2 3", "8 restart 3", "30 heal"]
    assert resistances("ring:4", backend="sim", faults=faults).faults[1]["certified_after"] < 10


def test_a_later_life_is_no_witness_of_a_new_weight():
    kept = history.History({})
    kept.absorb("0", life(5, [LinkUp(time=6.0, peer="1")], node="0"))
    (row,) = fault_rows(load("path:2"), [Link(1, ("0", "1"), 5)], kept, ["0", "1"], 0)
    assert row["detected_after"] is None


def raise_it():
    raise KeyboardInterrupt


@pytest.mark.parametrize("interrupt", [_thread.interrupt_main, raise_it])
@pytest.mark.parametrize("by_hand", [False, True])
def test_ctrl_c_in_python_saves_the_best_answer_and_is_raised(
    interrupt, by_hand, tmp_path, monkeypatch
):
    def look(self, faults_to_come):
        if "error" in self.describe():
            interrupt()
        return []

    monkeypatch.setattr(Eta, "look", look)
    options = {"method": "drk", "backend": "sim", "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        if by_hand:
            with Cluster("barbell:8", **options) as cluster:
                cluster.result()
        else:
            resistances("barbell:8", **options)
    saved = load_result(tmp_path)
    assert saved.status == "interrupted"
    true = networkx_resistances(as_networkx(load("barbell:8")))
    assert relative_error(saved.resistance, true) <= saved.error_bound


def test_what_a_paused_node_sees_later_is_no_part_of_a_kill():
    def kill(*more):
        faults = ["1 pause 0", "1.2 kill 1", *more]
        return resistances("ring:6", backend="sim", link_timeout=1, faults=faults).faults[1]

    assert kill("6 resume 0") == kill() and kill()["certified_after"] < 1


def test_a_restart_of_all_nodes_is_certified_when_they_finish(tmp_path):
    faults = ["1 kill 0 1 2", "2 restart 0 1 2", "3 kill 0 1 2", "4 restart 0 1 2"]
    restarts = resistances("path:3", backend="sim", faults=faults, out=tmp_path).faults[1::2]
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    ends = [event["seconds"] for event in events if event["event"] == "finished"]
    assert [row["seconds"] + row["certified_after"] for row in restarts] == pytest.approx(ends[1:])
    assert [row["note"] for row in restarts] == ["", ""]
