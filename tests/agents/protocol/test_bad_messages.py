"""What an admitted peer can send, by accident, without harm."""

import json
from random import Random

import msgpack
import numpy as np
import ohmesh
import pytest
import zmq
from hand_cluster import encode, hand_cluster
from networks import WireNetwork, simulating
from ohmesh.agents.jobs.resistances.methods import METHODS
from ohmesh.agents.jobs.resistances.parts import EdgeResistances
from ohmesh.agents.protocol import wire
from ohmesh.agents.protocol.epochs.neighbourhood import Neighbourhood
from ohmesh.agents.protocol.links.wire_links import MAX_INBOX
from ohmesh.agents.protocol.requests import Request
from ohmesh.agents.sockets.dialer import ROUTE_BYTES
from ohmesh.launcher.cluster.planning import make_plan
from truth import advance, wait_until
from zmq.utils.monitor import recv_monitor_message

SAMPLES = [
    (wire.HEARTBEAT, 5, 0, 1, 0, 0.0, wire.NOTHING),
    (wire.DISCOVER, 5, 6, 2, 1, 1.0, b"bytes that discovery checks"),
    (wire.STEP, 5, 6, 3, 1, 2.5, np.array([1.0, -2e-300, 3e100])),
]


def decode(data):
    _, kind, *header = wire.read_header(data)
    is_raw = kind == wire.DISCOVER or kind >= wire.FIRST_RAW_KIND
    return (
        kind,
        *header,
        data[wire.HEADER_BYTES :]
        if is_raw
        else np.frombuffer(data, wire.REALS, -1, wire.HEADER_BYTES),
    )


def test_messages_survive_the_wire():
    for packet in SAMPLES:
        *header, body = decode(encode(*packet))
        assert (tuple(header), list(body)) == (packet[:6], list(packet[6]))
        assert isinstance(body, bytes) or encode(*packet).endswith(wire.pack_vector(body))


@pytest.mark.parametrize("number", [np.nan, -np.nan, np.inf, -np.inf, 1e300, -1e240])
def test_numbers_that_would_poison_a_node_are_refused(number):
    with pytest.raises(wire.PeerError):
        decode(encode(wire.STEP, 5, 6, 3, 1, 2.5, np.array([1.0, number, 1.0])))


def test_fuzzed_bytes_are_refused_or_come_out_sound():
    random, accepted = Random(0), 0
    for _ in range(20_000):
        data = bytearray(encode(*random.choice(SAMPLES)))
        for _ in range(random.randint(1, 4)):
            at = random.randrange(len(data) + 1)
            nasty = [b"", b"\xff" * 8, b"\xdd\xff\xff\xff\xff", b"\x91" * 2000, b"\x81\x01\x01"]
            data[at : at + random.choice([0, 1, 8])] = random.choice([random.randbytes(1), *nasty])
        try:
            *_, tick, body = decode(bytes(data))
        except wire.PeerError:
            continue
        accepted += 1
        assert np.isfinite(tick)
        assert isinstance(body, bytes) or np.isfinite(body).all()
    assert 100 < accepted < 10_000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_stale_repeated_and_misshapen_messages_do_no_lasting_harm(method, seed):
    random = Random(seed)
    options = {"method": method, "seed": seed, "tol": 1e-4, "link_timeout": 0.5, "rate": "max"}
    simulation = WireNetwork(make_plan("complete:3", options))
    host = simulation.hosts["1"]
    node = host.node
    for _ in range(60):
        advance(simulation, random.choice([0, 0.001, 0.01]))
        link = random.choice(node.links.all)
        kind = random.randrange(wire.KINDS)
        body = np.ones(random.choice([1, 17, 50]))
        if kind == wire.DISCOVER:
            numbers = [random.choice([0, 1, 2, 3, 4, 2**31]) for _ in range(random.choice([2, 5]))]
            body = np.array(numbers, "<u4").tobytes() + random.choice([b"", b"\x00\x010", b"\xff"])
        sequence = max(0, link.received + random.choice([-5, 0, 1, 1, 2, 1000]))
        connection = max(0, link.connection + random.choice([-1, 0, 0, 0, 3]))
        sender = random.choice([link.incarnation or 1] * 3 + [77])
        packet = (
            kind,
            sender,
            node.incarnation,
            sequence,
            connection,
            random.choice([0, 0, 7]),
            body,
        )
        node.links.hear(link.slot, encode(*packet), simulation.now)
        simulation.attend(host)
    # A forgery with the very next sequence number hides the real message, until a gap shows.
    simulation.sever(silenced := {("0", "1"), ("2", "1")})
    advance(simulation, 0.3)
    simulation.mend(silenced)
    advance(simulation, 10)
    assert node.journal.rejected
    assert (node.outcome.status, node.outcome.n) == ("converged", 3)
    assert node.outcome.answers[-1].part(EdgeResistances).resistances == pytest.approx(
        [2 / 3, 2 / 3], rel=1e-4
    )


@pytest.mark.parametrize("kind", [wire.AGREE, wire.SHARE, wire.MAIL, wire.VECTOR])
@pytest.mark.parametrize("size", [1, 5, 6, 9, 47])
def test_a_message_cut_short_is_not_blamed_on_a_user_s_algorithm(kind, size, monkeypatch):
    async def main(node):
        (other,) = node.neighbours
        node.send(other, np.ones(9))
        node.send(other, "a" * 50, exact=True)
        sizes = [len(await node.receive(other)) for _ in range(2)]
        await node.settled(0, total=(await node.sum(np.resize(sizes, 9)))[:2])

    send_bytes = Neighbourhood.send_bytes

    def spoilt(net, j, own_kind, body, tick=0.0):
        is_spoilt = (own_kind, net.id, net.epoch) == (kind, "1", 1)
        send_bytes(net, j, own_kind, body[:size] if is_spoilt else body, tick)

    monkeypatch.setattr(Neighbourhood, "send_bytes", spoilt)
    with simulating("wire"):
        result = ohmesh.run("path:2", main, backend="sim")
    assert (result.status, result.rejected) == ("converged", 1), result.reason
    assert list(result.outputs[0]["total"]) == [18, 100]


def test_a_flood_fills_neither_memory_nor_the_log():
    simulation = WireNetwork(make_plan("path:2", {}))
    advance(simulation, 1)
    node = simulation.hosts["0"].node
    (link,) = node.links.all
    first = link.incarnation
    logged = node.journal.recorded
    for _ in range(5000):
        node.links.hear(
            0, encode(wire.STEP, link.incarnation, node.incarnation, 1, 1, 0.0, wire.NOTHING), 1
        )
    assert node.journal.rejected == 5000
    assert node.journal.recorded - logged == 13
    for _ in range(5000):
        header = (wire.STEP, first, node.incarnation, link.received + 1, link.connection)
        node.links.hear(0, encode(*header, 0.0, wire.NOTHING), 1)
        assert len(link.ordered) <= MAX_INBOX


@pytest.mark.parametrize(
    "request_",
    [
        None,
        7,
        [],
        {"serial": "x"},
        {"probe": 1e30},
        {"block": 3},
        {"slow_s": -1},
        {"accept": 1},
        {"weights": {"1": [1, -1, 0]}},
        {"weights": {"1": [1, 1]}},
    ],
)
def test_a_malformed_request_is_refused(request_):
    with pytest.raises(wire.PeerError):
        Request.decode(request_)


@pytest.mark.parametrize("routing_id", [None, b"r" * ROUTE_BYTES])
def test_a_real_node_drops_counts_and_logs_a_neighbour_s_garbage(routing_id, tmp_path):
    with hand_cluster("path:2", tmp_path) as cluster:
        wait_until(lambda: cluster.status("0")["status"] == "converged", "it converges")
        before = cluster.status("0", answers=True)
        dealer, events = cluster.client("0", cluster.keys.nodes["1"], routing_id)
        header = (before["links"]["1"], before["incarnation"], 1, 1, 0.0)
        garbage = [
            [b""],
            [b"\xff" * 100],
            [b"two", b"parts"],
            # Well-formed parts, and parts that look like the routing id of another message.
            [encode(wire.HEARTBEAT, 9, 0, 1, 9, 0.0, wire.NOTHING), b"r" * ROUTE_BYTES],
            [b"r" * ROUTE_BYTES] * 4,
            [msgpack.packb({"stop": True})],
            [encode(wire.STEP, *header, np.array([np.nan]))],
            [encode(wire.STEP, *header, np.ones(2))],  # a sequence number long past
            [bytes(wire.MAX_MESSAGE_BYTES + 8)],
        ]
        for parts in garbage:
            dealer.send_multipart(parts)
        wait_until(lambda: cluster.status("0")["rejected"] == len(garbage), "all are counted")
        dealer.send(bytes(4 * wire.MAX_MESSAGE_BYTES))  # too large even to be read
        while recv_monitor_message(events)["event"] != zmq.EVENT_DISCONNECTED:
            assert events.poll(30_000)
        after = cluster.status("0", answers=True)
        assert (after["epoch"], after["answer_set"]["answers"]) == (
            1,
            before["answer_set"]["answers"],
        )
    log = [json.loads(line) for line in (tmp_path / "0.log").read_text().splitlines()]
    assert [e["count"] for e in log if e["event"] == "rejected"] == [1, 2, 4, 8]
    assert {e["peer"] for e in log if e["event"] == "rejected"} == {"1"}


def test_surplus_parts_in_mid_solve_cost_no_other_neighbour_a_message(tmp_path):
    route = b"r" * ROUTE_BYTES
    with hand_cluster("complete:3", tmp_path, method="extra", tol=1e-300, rate=200) as cluster:
        wait_until(lambda: cluster.status("0")["status"] == "solving", "it solves")
        dealer, _ = cluster.client("0", cluster.keys.nodes["1"], route)
        for count in range(1, 31):
            dealer.send_multipart([b"\xff" * 100, *[route] * (count % 4)])
            wait_until(
                lambda count=count: cluster.status("0")["rejected"] >= count, "it is counted"
            )
        assert cluster.status("0")["epoch"] == 1
