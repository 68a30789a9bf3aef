"""Messages, sums and outputs that need frames."""

import json
import struct
from random import Random

import numpy as np
import ohmesh
import pytest
from networks import NETWORKS, simulating
from ohmesh.agents.protocol import wire
from ohmesh.agents.protocol.epochs.node import EpochNode
from ohmesh.agents.protocol.links import frames
from truth import ohmesh as command
from truth import wait_until


async def swaps(node, megabytes, rounds=1, ready=""):
    import os

    x = np.arange(megabytes * 250_000, dtype=np.float32)
    if ready:
        open(os.path.join(ready, node.id), "w").close()
    for k in range(rounds):
        x[0] = k + int(node.id)
        for other, theirs in zip(node.neighbours, await node.swap(x, exact=True), strict=True):
            assert theirs[0] == k + int(other) and np.array_equal(theirs[1:], x[1:])
    await node.settled(0, heard=node.neighbours)


@pytest.mark.parametrize("backend", [*NETWORKS, pytest.param("process", marks=pytest.mark.system)])
@pytest.mark.parametrize("delay", [0, 0.01])
def test_large_and_small_messages_keep_their_order_beside_sums_and_turns(backend, delay):
    async def main(node):
        (other,), sizes = node.neighbours, [1, 262_138, 262_139, 3, 1_500_000, 2]
        for size in sizes:
            node.send(other, np.arange(size) / 2)
        total = await node.sum(np.full((700, 1000), 1 + int(node.id)))
        assert total.shape == (700, 1000) and (total == 3).all()
        for size in sizes:
            theirs = await node.receive(other)
            theirs *= 2
            assert np.array_equal(theirs, np.arange(size))
        async for who in node.wakeups(2):
            if who == node.id:
                node.send(other, np.ones(400_000, np.float32))
            else:
                assert (await node.receive(who)).sum() == 400_000
                assert await node.receive(who) is None
        assert (await node.swap(np.ones((600, 600)))).shape == (1, 600, 600)
        await node.settled(0)

    with simulating(backend if backend in NETWORKS else "direct"):
        backend = "sim" if backend in NETWORKS else backend
        result = ohmesh.run("path:2", main, backend=backend, delay=delay, rate="max")
    assert (result.status, result.rejected, result.notices) == ("converged", 0, []), result.reason


def test_only_a_window_of_frames_is_on_its_way(monkeypatch):
    longest, stepped = [0], EpochNode.stepped

    def measured(self, work, awaited, now):
        stepped(self, work, awaited, now)
        longest[0] = max(longest[0], sum(len(data) for _, data in self.links.outbox))

    monkeypatch.setattr(EpochNode, "stepped", measured)
    with simulating("wire"):
        assert ohmesh.run("path:2", swaps, {"megabytes": 30}, backend="sim").status == "converged"
    assert 0 < longest[0] < 1.01 * frames.WINDOW_FRAMES * frames.FRAME_BYTES


@pytest.mark.parametrize("size", [10, 600_000])
def test_large_rows_of_a_swap_are_stacked_by_numpy_which_lets_heartbeats_go_on(size):
    async def main(node, size):
        rows = await node.swap(np.ones(size))
        await node.settled(0, total=rows.sum(), by_numpy=rows.flags.owndata)

    result = ohmesh.run("ring:3", main, {"size": size}, backend="sim")
    assert result.outputs[0] == {"total": 2 * size, "by_numpy": size > 10}


def test_a_node_that_has_returned_still_finishes_sending():
    async def main(node):
        if node.id == "0":
            node.send("1", bytes(40_000_000), exact=True)
        else:
            node.record(size=len(await node.receive("0")))

    assert ohmesh.run("path:2", main, backend="sim").records[0]["size"] == 40_000_000


@pytest.mark.parametrize("fault", ["kill 2", "restart 2", "cut 0 1"])
@pytest.mark.parametrize("links", NETWORKS)
def test_a_fault_in_mid_message_leaves_the_others_right(fault, links):
    options = {"bandwidth": 1e9} if links == "direct" else {}  # or it would take no time
    with simulating(links):
        result = ohmesh.run(
            "ring:3", swaps, {"megabytes": 30}, backend="sim", faults=[f"0.007 {fault}"], **options
        )
    assert result.status == "converged", result.reason
    assert [row["epoch"] for row in result.history] != [1] and result.history[0]["epoch"] > 1
    assert result.bytes_sent > (2 if "kill" in fault else 4) * 30e6  # some were sent twice


@pytest.mark.system
def test_three_processes_swap_100_mb_each_way_in_one_epoch():
    result = ohmesh.run("ring:3", swaps, {"megabytes": 100}, link_timeout=2)
    assert result.status == "converged", result.reason
    assert [row["epoch"] for row in result.history] == [1]


@pytest.mark.system
def test_a_process_is_killed_in_mid_message(tmp_path):
    given = {"megabytes": 100, "rounds": 3, "ready": str(tmp_path)}
    with ohmesh.Cluster("ring:3", algorithm=swaps, parameters=given, link_timeout=2) as cluster:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 3, "all have begun")
        cluster.kill(2)
        result = cluster.result()
    assert result.outputs == {"0": {"heard": ["1"]}, "1": {"heard": ["0"]}}, result.reason
    assert [row["nodes"] for row in result.history] == [2]


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_large_outputs_reach_the_result_and_the_folder(backend, tmp_path):
    async def main(node):
        for k in range(3):
            large = np.arange(1_300_000.0) + k + int(node.id)
            await node.settled(0, first=1, large=large, listed=np.arange(300_000), last="x")

    result = ohmesh.run("path:2", main, backend=backend, out=tmp_path)
    for found in result, ohmesh.load_result(tmp_path):
        assert list(found.outputs[1]) == ["first", "large", "listed", "last"]
        assert np.array_equal(found.outputs[1]["large"], np.arange(1_300_000) + 3)
        assert found.outputs[1]["listed"] == list(range(300_000))
    described = json.loads(result.to_json())["outputs"]["1"]["large"]
    assert described == {"file": "outputs.npz", "shape": [1_300_000]}
    assert "only the shape" in result.notices[-1] and "1300000" in result._repr_html_()
    command("report", tmp_path)
    (tmp_path / "outputs.npz").write_bytes(b"PK")
    with pytest.raises(ohmesh.InputError, match="damaged"):
        ohmesh.load_result(tmp_path)


@pytest.mark.parametrize("call", ["send", "swap", "sum", "settled"])
def test_more_than_a_gibibyte_is_refused_at_once(call):
    async def main(node, call):
        x = np.broadcast_to(np.float32(1), 2**27 + 1)
        if call == "send":
            node.send(node.neighbours[0], x)
        await (node.settled(0, x=x) if call == "settled" else getattr(node, call)(x))

    reason = ohmesh.run("path:2", main, {"call": call}, backend="sim").reason
    assert f"node.{call}" in reason and "the limit is 1 GiB" in reason


def test_frames_out_of_place_are_refused():
    random, taken = Random(0), 0
    for _ in range(3000):
        link = frames.Frames()
        with pytest.raises(wire.PeerError):
            while True:
                kind = random.choice([wire.MAIL] * 9 + [wire.STEP, wire.FRAME])
                place = kind, random.choice([8, 8, 8, 12, 2**62]), random.choice([0, 4])
                frame = struct.pack("<QQQ", *place) + b"abcd"
                if whole := link.take(frame[: random.choice([28] * 9 + [24, 12])]):
                    assert whole[1] == b"abcdabcd"
                    taken += 1
    assert taken > 20
