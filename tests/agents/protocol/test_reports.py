"""Requests and reports on the wire."""

from dataclasses import fields, replace

import msgpack
import pytest
from ohmesh.agents.jobs.resistances.parts import EdgeResistances, Row
from ohmesh.agents.protocol.events import LinkDown
from ohmesh.agents.protocol.links.link import Terms
from ohmesh.agents.protocol.links.parameters import REVISION
from ohmesh.agents.protocol.records import Rows
from ohmesh.agents.protocol.reports import AnswerSet, Preview, Report, Traffic, Waiting
from ohmesh.agents.protocol.requests import Contact, Piece, Request
from ohmesh.agents.protocol.wire import PeerError
from ohmesh.launcher.backends.sim.direct_network import DirectNetwork
from ohmesh.launcher.cluster.planning import make_plan
from truth import advance

REPORT = Report(
    incarnation=7,
    slots=["1"],
    blocked=[],
    waiting=Waiting("1", 3, "line 4"),
    listening=[Waiting("1", 3, "line 5")],
    traffic={"solve": Traffic(method=8)},
    events=[LinkDown(time=1.0, node="0", peer="1", reason="silent")],
    trace=[],
    records=Rows(0, [b"row"], 2),
    answer_set=AnswerSet([], [], {"1": 2.0}, {"seed": 2**70}),
    preview=Preview(None, [2.0]),
)
SENT = msgpack.unpackb(REPORT.pack())


def test_a_report_arrives_whole_with_its_types():
    assert list(SENT) == [each.name for each in fields(Report)]
    assert repr(Report.decode(SENT, "0")) == repr(REPORT)


def test_a_nodes_answers_and_its_preview_arrive():
    network = DirectNetwork(make_plan("path:2", {}))
    advance(network, 1)
    request = Request(answers=True, preview=True)
    report = network.hosts["0"].control.handle(b"operator", request, network.now)
    arrived = Report.decode(msgpack.unpackb(report.pack()), "0")
    best, small = arrived.answer_set.answers[-1], arrived.preview.answer
    assert best.part(Row) and not small.part(Row)
    for answer in (best, small):
        assert answer.part(EdgeResistances).resistances == pytest.approx([1])


@pytest.mark.parametrize(
    "damage",
    [
        {"traffic": 3},
        {"traffic": {"solve": {"other": 1}}},
        {"events": [{"event": "epoch", "time": 0}]},
        {"events": [{"event": "other", "time": 0}]},
        {"preview": 1},
        {"records": [1]},
        {"answer_set": {"answers": [], "settings": "{"}},
        {"revision": "text"},
        {"other": 1},
    ],
)
def test_nonsense_is_no_report(damage):
    with pytest.raises(PeerError):
        Report.decode(SENT | damage, "0")


@pytest.mark.parametrize("told", [{}, {"revision": REVISION + 1}])
def test_of_another_revision_only_that_and_the_serial_are_read(told):
    report = Report.decode({"serial": 5, "status": "converged", "traffic": 3, **told}, "0")
    assert report == Report(revision=told.get("revision", 0), serial=5, incarnation=0)


def test_every_field_of_a_request_arrives():
    contact = Contact("b", "127.0.0.1:7400", "key")
    request = Request(serial=5, probe=4, answers=True, preview=True, halt_s=1.0, stop=True)
    request = replace(request, known_rows=(7, 2), saved_rows=1, piece=Piece(1, 2, "x", 0))
    request = replace(request, block=[], slow_s=0.0, weights={"b": Terms(2, 0.5)})
    request = replace(request, invite=(contact,), accept=((contact, "invitation"),))
    sent = msgpack.unpackb(msgpack.packb(request.encode()))
    assert list(sent) == [each.name for each in fields(Request)]
    assert repr(Request.decode(sent)) == repr(request)


def test_the_request_to_stop_is_the_same_in_every_release():
    assert Request(serial=5, stop=True).encode() == {"serial": 5, "stop": True}
    assert Request.decode({"serial": 5, "stop": True, "other": 1}) == Request(serial=5, stop=True)


def test_requests_that_wait_are_merged_and_the_later_wins():
    merged = Request(serial=1, block=["a"], slow_s=1.0).merged(Request(serial=2, block=[]))
    assert merged == Request(serial=2, block=[], slow_s=1.0)
