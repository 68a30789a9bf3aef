"""Requests and reports keep their names on the wire, so a launcher can talk to earlier nodes."""

import msgpack
import numpy as np
import pytest
from ohmesh.agents.jobs.resistances.parts import EdgeResistances, Row
from ohmesh.agents.protocol.events import Checkpoint, LinkDown
from ohmesh.agents.protocol.reports import Report
from ohmesh.agents.protocol.requests import Contact, NewWeight, Request
from ohmesh.agents.protocol.wire import PeerError
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.cluster.planning import make_plan
from truth import advance

COUNTS = {"method": 8, "overhead": 5, "heartbeat": 2, "reals": 16, "wakeups": 4, "behind": 0}
CHECKPOINT = {"epoch": 1, "n": 2, "tick": 6.0, "phase": "resistances", "checkpoint": 2, "bound": 0}
OF_RELEASE_0_1 = {
    "incarnation": 7,
    "epoch": 1,
    "status": "converged",
    "reason": "",
    "links": {"1": 9},
    "blocked": [],
    "silence_s": 0.25,
    "started_at": 1.0,
    "finished_at": 2.0,
    "rate": None,
    "counts": {"resistances": COUNTS | {"late_s": 0.0, "max_late_s": 0.0}},
    "rejected": 0,
    "recorded": 1,
    "events": [{"time": 1.5, "event": "checkpoint", **CHECKPOINT}],
    "trace_from": 0,
    "trace": [],
    "serial": 3_000_000,
}
ADDED_BY_0_2 = {"alone", "slow", "slots", "versions", "proved"}


def test_a_report_of_release_0_1_is_brought_up_to_date():
    report = Report.decode(OF_RELEASE_0_1, "0")
    assert (report.can_change_edges, report.alone, report.preview) == (False, False, None)
    assert report.proved == 2_750_000  # it last heard its neighbour 0.25 s before it was asked
    assert report.events == [Checkpoint(time=1.5, node="0", **CHECKPOINT)]
    assert report.traffic["resistances"].messages == 15


def test_what_a_later_release_adds_is_passed_over():
    lines = [
        {"time": 1.0, "event": "link-down", "peer": "1", "reason": "silent", "bytes": 5},
        {"time": 2.0, "event": "metric", "loss": 0.5},
    ]
    report = Report.decode(OF_RELEASE_0_1 | {"events": lines, "added": 1}, "0")
    assert report.events[0] == LinkDown(time=1.0, node="0", peer="1", reason="silent")
    assert report.events[1].encode() == lines[1]


@pytest.mark.parametrize("damage", [{"counts": 3}, {"events": [{"event": "epoch"}]}, {"glance": 1}])
def test_nonsense_is_no_report(damage):
    with pytest.raises(PeerError):
        Report.decode(OF_RELEASE_0_1 | damage, "0")


def test_a_report_keeps_its_names():
    network = DirectNetwork(make_plan("path:2", {}))
    advance(network, 1)
    request = Request.decode({"serial": 5, "answers": True, "glance": True})
    report = network.hosts["0"].control.handle(b"operator", request, network.now)
    sent = msgpack.unpackb(report.pack())
    asked_for = {"answers", "samples", "config", "glance"}
    assert sent.keys() == {*OF_RELEASE_0_1, *ADDED_BY_0_2, *asked_for}
    common = {"phase", "checkpoint", "bound", "resistances", "resistance_bound", "are_estimates"}
    assert sent["answers"][-1].keys() == {*common, "row"}
    assert sent["glance"].keys() == {*common, "conductances"}
    assert np.frombuffer(sent["glance"]["resistances"], "<f8") == pytest.approx([1])
    best = Report.decode(sent, "0").answer_set.answers[-1]
    assert best.part(EdgeResistances).resistances == pytest.approx([1]) and best.part(Row)


def test_a_request_has_the_names_that_release_0_2_reads():
    contact = Contact("b", "127.0.0.1:7400", "key")
    request = Request(
        serial=5,
        probe=4,
        answers=True,
        preview=True,
        stop=True,
        block=[],
        slow_s=0.0,
        weights={"b": NewWeight(2, 0.5)},
        invite=(contact,),
        accept=((contact, "invitation"),),
    )
    sent = msgpack.unpackb(msgpack.packb(request.encode()))
    where = {"id": "b", "address": "127.0.0.1:7400", "public_key": "key"}
    assert sent == {
        **{"serial": 5, "probe": 4, "answers": True, "glance": True, "stop": True, "block": []},
        **{"slow": 0, "weights": {"b": [2, 0.5]}, "invite": [where]},
        "accept": [[where, "invitation"]],
    }
    assert Request.decode(sent) == request


def test_requests_that_wait_are_merged_and_the_later_wins():
    merged = Request(serial=1, block=["a"], slow_s=1.0).merged(Request(serial=2, block=[]))
    assert merged == Request(serial=2, block=[], slow_s=1.0)
