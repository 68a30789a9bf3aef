"""A dropped `main` is closed in order, and no node changes what other code sees."""

import decimal
import warnings

import numpy as np
import ohmesh
import pytest

BACKENDS = ["sim", pytest.param("process", marks=pytest.mark.system)]
FRAME = """
import contextlib, decimal, time, warnings
import numpy as np

async def main(node):
    log = node.memory.setdefault("log", [])
    if node.n == 3:
        await first(node, log)
    await node.settled(0, log=log, around=await node.swap(7))

async def endless(node):
    while True:
        await node.swap(1)
"""
# What runs until node 2 is killed, and the log that Python's rules give when it is closed.
CASES = {
    "with and finally": (
        """
async def first(node, log):
    with contextlib.ExitStack() as stack:
        stack.callback(log.append, "with")
        try:
            await endless(node)
        except GeneratorExit:
            log.append("except")
            raise
        finally:
            log.append("finally")
""",
        ["except", "finally", "with"],
    ),
    "async generators": (
        """
async def inner(node, log):
    try:
        async for who in node.meetings(1e18):
            node.send(who, 1)
            yield await node.receive(who)
            await endless(node)
    finally:
        log.append("waiting")

async def idle(log, name):
    try:
        yield
    finally:
        log.append(name)

async def first(node, log):
    cycle = [idle(log, "in a cycle")]
    cycle.append(cycle)
    await anext(cycle[0])
    node.memory["kept"] = idle(log, "kept")
    await anext(node.memory["kept"])
    try:
        async for _ in idle(log, "idle"):
            async for _ in inner(node, log):
                pass
    finally:
        log.append("main")
""",
        ["waiting", "idle", "main", "in a cycle"],
    ),
    "sends, awaits and raises": (
        """
async def first(node, log):
    try:
        try:
            await endless(node)
        finally:
            log.append("inner")
            node.send(node.neighbours[0], 666)
            await node.settled(5, log="late")
            log.append("never")
    finally:
        log.append("outer")
        raise SystemExit
""",
        ["inner", "outer"],
    ),
    "swallows": (
        """
async def first(node, log):
    while True:
        try:
            await node.swap(1)
        except BaseException:
            log[:] = ["swallowed"]
""",
        ["swallowed"],
    ),
}


def run(folder, source, graph="complete:3", **options):
    (path := folder / "mine.py").write_text(source)
    return ohmesh.run(graph, path, **{"backend": "sim", "timeout": 60} | options)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", CASES)
def test_a_dropped_main_is_closed_before_the_next(name, backend, tmp_path):
    source, log = CASES[name]
    kill = "0.05 kill 2" if backend == "sim" else "0.7 kill 2"
    result = run(tmp_path, FRAME + source, backend=backend, faults=[kill])
    assert result.status == "converged", result.reason
    assert result.outputs[0] == result.outputs[1] == {"log": log, "around": [7]}


@pytest.mark.system
def test_an_epoch_that_ends_in_mid_step_is_closed_after_that_step(tmp_path):
    source = """
import threading
async def first(node, log):
    try:
        time.sleep(2.5)
        log.append("step")
        await endless(node)
    finally:
        log.append(threading.current_thread().name)
"""
    result = run(tmp_path, FRAME + source, backend="process", faults=["0.7 kill 2"])
    assert result.outputs[0]["log"] == ["step", "MainThread"]


def test_settings_held_across_an_await_stay_with_their_node(tmp_path):
    source = """
import decimal, warnings
import numpy as np

decimal.getcontext().prec = 9

async def main(node):
    k, at_start = int(node.id), decimal.getcontext().prec
    with np.errstate(under=["raise", "warn", "print"][k]), decimal.localcontext(prec=3 + k):
        with warnings.catch_warnings():
            warnings.simplefilter(["error", "ignore", "always"][k])
            await node.resistances()
            seen = [np.geterr()["under"], str(decimal.Decimal(1) / 3), warnings.filters[0][0]]
            await node.settled(0, seen=seen, at_start=at_start)
            while node.n == 3:
                await node.swap(1)
"""
    before = np.geterr(), decimal.getcontext().prec, list(warnings.filters)
    result = run(tmp_path, source, faults=["0.05 kill 2"])
    assert result.outputs[0] == {"seen": ["raise", "0.333", "error"], "at_start": 9}
    assert result.outputs[1] == {"seen": ["warn", "0.3333", "ignore"], "at_start": 9}
    assert (np.geterr(), decimal.getcontext().prec, warnings.filters) == before


def test_a_simulation_closes_a_killed_node_and_at_its_end_the_others(tmp_path, capsys):
    source = """
import decimal
async def main(node):
    try:
        with decimal.localcontext(prec=3):
            while True:
                await node.settled(1)
    finally:
        print("closed among", node.n)
"""
    with decimal.localcontext(prec=11):
        run(tmp_path, source, faults=["0.05 kill 2"], timeout=0.3, out=tmp_path / "out")
        assert decimal.getcontext().prec == 11
    logs = [(tmp_path / f"out/logs/node-{k}.log").read_text() for k in (0, 2)]
    assert logs == ["closed among 3\nclosed among 2\n", "closed among 3\n"]
    assert "closed" not in capsys.readouterr().out


def test_an_await_that_nothing_can_wait_for_is_a_mistake(tmp_path):
    source = """
async def rounds(node):
    try:
        yield
    finally:
        await node.sum(1)

async def main(node):
    async for _ in rounds(node):
        break
    await node.settled(0)
"""
    result = run(tmp_path, source)
    assert result.status == "failed" and "line 6" in result.reason and "aclosing" in result.reason


@pytest.mark.parametrize("backend", BACKENDS)
def test_what_a_finally_block_saves_is_there_for_the_next_epoch(backend, tmp_path):
    source = """
async def main(node):
    steps = node.memory.get("steps", 0)
    try:
        for _ in range(10**9 if node.n == 4 else 5):
            await node.swap(1.0)
            steps += 1
            node.memory["true"] = node.memory.get("true", 0) + 1
    finally:
        node.memory["steps"] = steps
    await node.settled(0, steps=steps, true=node.memory["true"])
"""
    result = run(tmp_path, source, "ring:4", backend=backend, delay=0.002, faults=["0.5 kill 3"])
    assert [own["steps"] == own["true"] > 10 for own in result.outputs.values()] == [True] * 3
