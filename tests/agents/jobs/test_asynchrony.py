"""Lossy links, bandwidth, `receive_any`, `sleep` and `time`."""

import numpy as np
import ohmesh
import pytest
from truth import ohmesh as command

BOTH = pytest.mark.parametrize("backend", ["sim", "process"])


def simulate(graph, main, parameters=None, **options):
    return ohmesh.run(graph, main, parameters, backend="sim", **options)


async def lossy(node, count=1000):
    (other,) = node.neighbours
    for k in range(count):
        node.send(other, k, lossy=True)
    node.send(other, -1)
    heard = [await node.receive(other) for _ in range(count + 1)]
    assert heard.pop() == -1 and all(x in (k, None) for k, x in enumerate(heard))
    await node.settled(0, lost=[k for k, x in enumerate(heard) if x is None])


def test_the_seed_says_which_messages_are_lost_on_every_back_end():
    result = simulate("path:2", lossy, loss=0.3)
    one_way, back = (result.outputs[node]["lost"] for node in "01")
    assert 250 < len(one_way) < 350 and 250 < len(back) < 350 and one_way != back
    assert ohmesh.run("path:2", lossy, loss=0.3, jitter=1e-3).outputs == result.outputs
    assert simulate("path:2", lossy, loss=0.3, seed=1).outputs != result.outputs
    assert not result.notices
    assert (result.history[-1]["epoch"], result.bytes_sent) == (1, 2 * 8 * 1001)
    assert simulate("path:2", lossy).outputs[0]["lost"] == [] and not result.timing_dependent
    assert len(simulate("path:2", lossy, loss=1).outputs[0]["lost"]) == 1000


async def bulk(node, is_lossy=False):
    await node.sum(0)
    began = node.time
    for other in node.neighbours:
        for _ in range(4):
            node.send(other, bytes(25_000), exact=True, lossy=is_lossy)
    for other in node.neighbours * 4:
        await node.receive(other)
    await node.settled(0, took=node.time - began)


@BOTH
def test_bandwidth_holds_for_each_direction_of_each_link(backend):
    result = ohmesh.run("ring:3", bulk, backend=backend, bandwidth=1e5, link_timeout=0.8)
    assert result.outputs[0]["took"] > 0.9 and result.history[-1]["epoch"] == 1
    assert backend != "sim" or result.outputs[0]["took"] < 1.01


def test_a_lost_message_takes_its_time_and_a_straggler_s_end_takes_none_away():
    options = {"bandwidth": 1e5, "loss": 1, "faults": ["0.1 slow 0 0"]}
    result = simulate("path:2", bulk, {"is_lossy": True}, **options)
    assert result.outputs[1]["took"] == pytest.approx(1, abs=0.01)


async def tell_the_time(node):
    await node.settled(0, began=node.time)


def test_finding_the_tree_takes_no_bandwidth():
    free, slow = (simulate("ring:16", tell_the_time, bandwidth=b) for b in (None, 1000))
    assert slow.outputs == free.outputs


def test_bandwidth_slows_a_built_in_job_and_changes_no_bit():
    free, slow = (
        ohmesh.resistances("ring:6", backend="sim", rate="max", bandwidth=b) for b in (None, 100)
    )
    assert np.array_equal(free.resistance, slow.resistance)
    assert slow.seconds["solve"] > slow.bytes_sent / 12 / 100 > 10 * free.seconds["solve"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--loss", "0.1"], "never lost"),
        (["--bandwidth", "0"], "bytes a second"),
        (["--algorithm", "examples/push_sum.py", "--loss", "10"], "from 0 to 1"),
        (["--algorithm", "examples/push_sum.py", "--loss", "nan"], "from 0 to 1"),
    ],
)
def test_a_bad_link_is_refused(words, said):
    assert said in command("run", "ring:3", *words, expect=2).stderr


def test_loss_without_a_lossy_message_is_pointed_out():
    async def main(node):
        await node.swap(1)

    assert "lossy=True" in simulate("path:2", main, loss=0.5).notices[0]


@BOTH
def test_receive_any_takes_messages_in_the_order_of_their_arrival(backend):
    async def main(node):
        await node.sum(0)
        if node.id != "0":
            await node.sleep(0.25 * (4 - int(node.id)))
            node.send("0", np.nan, exact=True, lossy=True)
            node.send("0", int(node.id))
            return await node.settled(0)
        assert await node.receive_any(0) == await node.receive_any(0.01) == (None, None)
        heard = [await node.receive_any()]
        await node.sleep(1)
        heard += [await node.receive_any(0), await node.receive_any(timeout=5)]
        await node.settled(0, order=[f"{who}:{x}" for who, x in heard])

    result = ohmesh.run("star:4", main, backend=backend, loss=1)
    assert result.outputs[0] == {"order": ["3:3", "2:2", "1:1"]}, result.reason
    assert result.timing_dependent


def test_time_is_virtual_in_the_simulator_and_only_reading_it_is_marked():
    async def main(node, look=True):
        marks = [node.time if look else 0]
        await node.sleep(100)
        await node.sleep(0)
        if look:
            marks.append(node.time)
            await node.receive_any(7)
            marks.append(node.time)
        await node.settled(0, gaps=np.diff(marks), start=marks[0])

    result = simulate("path:2", main)
    assert result.outputs[0]["gaps"] == pytest.approx([100, 7]) and result.outputs[0]["start"] < 0.1
    assert result.timing_dependent and result.history[-1]["epoch"] == 1
    assert not simulate("path:2", main, {"look": False}).timing_dependent


def test_time_goes_on_while_a_process_computes():
    async def main(node):
        import time

        began = node.time
        time.sleep(0.2)
        await node.settled(0, took=node.time - began)

    assert ohmesh.run("path:2", main).outputs[0]["took"] >= 0.2


@BOTH
@pytest.mark.parametrize("wait", ["receive_any", "sleep"])
def test_a_loop_that_only_looks_lets_time_pass_and_messages_come(backend, wait):
    async def main(node, wait):
        if node.id == "0":
            await node.sleep(0.05)
            node.send("1", 5)
        elif wait == "sleep":
            end = node.time + 0.05
            while node.time < end:
                await node.sleep(0)
        else:
            while await node.receive_any(0) != ("0", 5):
                pass
        await node.settled(0)

    assert ohmesh.run("path:2", main, {"wait": wait}, backend=backend).status == "converged"


async def listens(node, returns=(), sleeper="", timeout=None):
    if node.id == sleeper:
        await node.sleep(30)
    if node.id != sleeper and node.id not in returns:
        await node.receive_any(timeout)
    for other in node.neighbours if node.id not in returns else ():
        node.send(other, 0)


@BOTH
@pytest.mark.parametrize(
    ("returns", "said"),
    [([], "waits for any neighbour"), (["0", "2"], "receive_any a timeout")],
)
def test_nodes_that_wait_for_anybody_are_proved_deadlocked(backend, returns, said):
    result = ohmesh.run("path:3", listens, {"returns": returns}, backend=backend)
    assert result.status == "failed" and "a deadlock" in result.reason
    assert said in result.reason


@pytest.mark.parametrize("given", [{"sleeper": "3", "returns": ["0"]}, {"timeout": 30}])
def test_one_neighbour_that_may_yet_send_is_no_deadlock(given):
    result = simulate("path:4", listens, given)
    assert (result.status, result.notices) == ("finished", []), result.reason


def test_a_lone_node_cannot_wait_for_anybody():
    assert "has none" in simulate([[0]], listens).reason


@pytest.mark.parametrize("seconds", [-1, "soon", None, "nan"])
def test_a_bad_time_is_named(seconds):
    async def sleeps(node, seconds):
        await node.sleep(float(seconds) if seconds == "nan" else seconds)

    assert "seconds must be finite" in simulate("path:2", sleeps, {"seconds": seconds}).reason


def test_an_id_is_no_timeout():
    assert "use receive(who)" in simulate("path:2", listens, {"timeout": "1"}).reason


def test_members_share_one_generator_also_after_a_restart():
    async def main(node):
        await node.settled(0, shared=node.shared_random.random(), own=node.random.random())

    runs = [simulate("ring:3", main, **o) for o in ({}, {"seed": 1}, {"faults": ["1 restart 1"]})]
    drawn = [{own["shared"] for own in run.outputs.values()} for run in runs]
    assert list(map(len, drawn)) == [1, 1, 1] and drawn[0] != drawn[1]
    assert drawn[0].isdisjoint(own["own"] for own in runs[0].outputs.values())


async def floods(node, forgets=False):
    """The greatest id, by lossy messages at random times. With `forgets`, a dead node's stays."""
    best = max(int(node.id), node.memory.get("best", 0) * forgets)
    while not await node.settled(await node.max(best) + await node.max(-best), best=best):
        end = node.time + 0.02
        for other in node.neighbours:
            node.send(other, best, lossy=True)
        while (left := end - node.time) > 0:
            _, theirs = await node.receive_any(left)
            best = node.memory["best"] = max(best, theirs or 0)


def test_a_drill_knows_an_algorithm_that_depends_on_timing():
    passed = ohmesh.drill("ring:5", algorithm=floods, loss=0.3, runs=20)
    passed.assert_passed()
    assert any("depend on timing" in notice for notice in passed.notices)
    found = ohmesh.drill("ring:5", algorithm=floods, parameters={"forgets": True}, loss=0.3)
    assert found.status == "failed" and "best" in found.failure["reason"]
