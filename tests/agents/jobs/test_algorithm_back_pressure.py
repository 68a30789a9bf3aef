"""A fast sender waits, no queue grows without a bound, and a deadlock is still named."""

import time

import numpy as np
import ohmesh
import pytest
from networks import NETWORKS, simulating
from ohmesh.agents.jobs.algorithm import mailbox
from ohmesh.agents.protocol.epochs.node import EpochNode
from ohmesh.agents.protocol.links import interface

WINDOW, CREDIT = 100_000, 10_000
SIZE = 1000  # numbers in a message, so that about 13 fill the small window
FULL_SIZE = 100_000


@pytest.fixture(params=NETWORKS)
def peaks(monkeypatch, request):
    """Makes the simulator's window small, and records the longest queues, in messages."""
    monkeypatch.setattr(mailbox, "WINDOW_BYTES", WINDOW)
    monkeypatch.setattr(mailbox, "CREDIT_BYTES", CREDIT)
    for module in (mailbox, interface):
        monkeypatch.setattr(module, "TURNS_PER_RECEIPT", 16)
    found, stepped = {"mail": 0, "leaving": 0}, EpochNode.stepped

    def measured(self, work, awaited, now):
        leaving = len(work.net.outgoing)
        stepped(self, work, awaited, now)
        found["mail"] = max([found["mail"], *(len(link.mail) for link in self.links.all)])
        found["leaving"] = max(found["leaving"], len(self.links.delays.held) + leaving)

    monkeypatch.setattr(EpochNode, "stepped", measured)
    with simulating(request.param):
        yield found


async def stream(node, size, count=400, waker="0", stall_s=0):
    done = 0
    async for _ in node.wakeups(1e18, rate=node.id == waker):
        if node.id == "0":
            node.send("1", np.full(size, float(done)))
        else:
            assert (await node.receive("0"))[-1] == done
            time.sleep(stall_s * (not done))
        done += 1
        if done == count:
            break
    await node.settled(0, done=done)


async def unread(node, size, count):
    """Both send, with an `await` after each message, before either receives."""
    (other,) = node.neighbours
    for k in range(count):
        node.send(other, np.full(size, k))
        await node.sum(0)
    await node.settled(1)
    await node.settled(0, total=sum([(await node.receive(other))[0] for _ in range(count)]))


@pytest.mark.parametrize("waker", ["0", "1"])
@pytest.mark.parametrize("delay", [0, 0.5])
def test_a_fast_sender_waits(delay, waker, peaks):
    given = {"size": SIZE, "waker": waker}
    result = ohmesh.run("path:2", stream, given, backend="sim", rate="max", delay=delay)
    assert (result.status, result.outputs[1]) == ("converged", {"done": 400}), result.reason
    assert max(peaks.values()) <= (16 if waker == "0" else 40)


def test_ends_of_turns_that_nobody_reads_do_not_pile_up(peaks):
    async def main(node):
        async for _ in node.wakeups(1000, rate=node.id == "0"):
            pass
        await node.settled(0)

    assert ohmesh.run("path:2", main, backend="sim", rate="max", delay=0.1).status == "converged"
    assert peaks["mail"] == 1 and peaks["leaving"] <= 40


def test_all_may_send_more_than_a_window_at_once_and_then_receive(peaks):
    async def main(node, size):
        left, right = (node.members[(int(node.id) + k) % 3] for k in (-1, 1))
        total = 0
        for _ in range(3):
            for k in range(22):
                node.send(right, np.full(size, k))
            total += sum([(await node.receive(left))[0] for _ in range(22)])
        await node.settled(0, total=total)

    result = ohmesh.run("ring:3", main, {"size": SIZE}, backend="sim")
    assert result.outputs[0] == {"total": 3 * sum(range(22))}, result.reason


@pytest.mark.parametrize("delay", [0, 0.3])
def test_only_the_program_decides_whether_unread_mail_is_a_deadlock(delay, peaks):
    def run(count):
        given = {"size": SIZE, "count": count}
        return ohmesh.run("path:2", unread, given, backend="sim", delay=delay, jitter=delay)

    assert run(14).outputs[0] == {"total": sum(range(14))}
    failed = run(15)
    assert failed.status == "failed" and "a deadlock" in failed.reason
    assert "`await node.sum(0)`), to send more, as '1' has not received" in failed.reason


def test_an_exact_swap_frees_one_neighbour_while_it_waits_for_the_next(peaks):
    async def main(node, size):
        if node.id == "0":
            await node.settled(0, last=(await node.swap(None, exact=True))[1])
            return
        if node.id == "1":
            for _ in range(2):
                node.send("0", np.zeros(size))
            node.send("2", 7)
            await node.sleep(0)
            node.send("0", 0)
            await node.sleep(0)
            node.send("2", 8)
        else:
            node.send("0", await node.receive("1") + await node.receive("1"))
        await node.settled(0)

    result = ohmesh.run("ring:3", main, {"size": 10 * SIZE}, backend="sim")
    assert (result.status, result.outputs[0]) == ("converged", {"last": 15}), result.reason


def test_swaps_wait_for_a_neighbour_that_sends_and_never_receives(peaks):
    async def main(node, size):
        for _ in range(100):
            if node.id == "0":
                await node.swap(np.zeros(size))
            else:
                node.send("0", np.zeros(size))
                await node.sleep(1)

    reason = ohmesh.run("path:2", main, {"size": SIZE}, backend="sim").reason
    assert "to send more, as '1' has not received" in reason


def test_a_sender_that_waits_for_a_node_that_has_returned_is_named(peaks):
    async def main(node, size):
        async for _ in node.wakeups(100, rate=node.id == "0"):
            if node.id == "0":
                node.send("1", np.zeros(size))

    reason = ohmesh.run("path:2", main, {"size": SIZE}, backend="sim").reason
    assert "to send more" in reason and "main has returned at '1'" in reason


def test_a_new_epoch_frees_a_waiting_sender(peaks):
    given, faults = {"size": SIZE, "count": 100}, ["0.5 restart 1"]
    result = ohmesh.run(
        "path:2", stream, given, backend="sim", rate="max", delay=0.1, faults=faults
    )
    assert (result.status, result.outputs[1]) == ("converged", {"done": 100}), result.reason


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
def test_one_large_message_after_many_small_ones_is_no_flood(backend):
    async def main(node):
        (other,) = node.neighbours
        for k in range(600):
            node.send(other, k)
        node.send(other, np.ones(130_000))
        await node.settled(0, total=sum([np.sum(await node.receive(other)) for _ in range(601)]))

    result = ohmesh.run("path:2", main, backend=backend)
    assert result.outputs[0] == {"total": sum(range(600)) + 130_000}, result.reason


@pytest.mark.system
def test_real_nodes_stream_more_than_a_window_to_a_stalled_reader():
    given = {"size": FULL_SIZE, "stall_s": 5}
    result = ohmesh.run("path:2", stream, given, rate="max")
    assert (result.status, result.outputs[1]) == ("converged", {"done": 400}), result.reason
    assert [row["epoch"] for row in result.history] == [1]


@pytest.mark.system
def test_real_nodes_prove_a_deadlock_of_back_pressure():
    result = ohmesh.run("path:2", unread, {"size": FULL_SIZE, "count": 400})
    assert "a deadlock" in result.reason and "has not received the last 256 MiB" in result.reason
