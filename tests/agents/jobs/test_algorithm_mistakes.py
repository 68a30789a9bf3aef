"""A mistake ends the run as failed, at the user's own line."""

import re
from textwrap import indent

import ohmesh
import pytest
from truth import ohmesh as command

# The body of main, in which "# here" marks the line to blame; and what the reason must say.
LISTED = {
    "exception": ("if node.id == '1':\n    1 / 0  # here\nawait node.sum(1)", "'1'.*ZeroDivision"),
    "NaN": ("await node.swap(np.ones(3) * np.nan)  # here", "NaN"),
    "stranger": ("node.send('9', 1)  # here", "'9', which is no neighbour"),
    "await": ("while not node.settled(1):  # here\n    pass", "`await` is missing"),
    "sum": ("await node.sum(np.ones(2 + (node.id == '2')))  # here", r"disagree.*\(3,\)"),
    "checkpoint": ("await (node.settled if node.id == '2' else node.sum)(1)  # here", "disagree"),
    "deadlock": ("await node.receive(node.neighbours[0])  # here", "deadlock"),
}
OTHERS = {
    "NaN sent": ("node.send(node.neighbours[0], np.zeros(2) / 0)  # here", "NaN"),
    "NaN error": ("await node.settled(np.nan)  # here", "NaN"),
    "NaN output": ("await node.settled(0, x=[1, np.nan])  # here", r"settled\(x=.*NaN"),
    "NaN made": ("await node.sum(np.inf * (-1) ** int(node.id))  # here", "NaN"),
    "index": ("node.send(0, 1)  # here", "Ids are strings"),
    "itself": ("await node.receive(node.id)  # here", "no neighbour"),
    "text": ("node.send(node.neighbours[0], node.id)  # here", "node.members"),
    "ragged": ("await node.swap((1, np.ones(2)))  # here", "different shapes"),
    "huge": ("node.send(node.neighbours[0], np.broadcast_to(0.0, 2**28))  # here", "1 GiB"),
    "flood": (
        "while True:\n    node.send(node.neighbours[0], np.zeros(9999))  # here",
        "without end",
    ),
    "dropped": ("node.settled(0)  # here", "`await` is missing before node.settled"),
    "kept": ("x = node.sum(1)  # here\nawait node.max(1)", "`await` is missing before node.sum"),
    "used": ("x = node.sum(1)  # here\nx / 2", "`await` is missing"),
    "array": ("x = node.sum(1)  # here\nnp.ones(2) + x", "`await` is missing"),
    "passed on": (
        "x = node.sum(1)  # here\nnode.send(node.neighbours[0], x)",
        "`await` is missing",
    ),
    "helper": ("async def f():\n    await node.sum(1)\nf()  # here", "missing before f"),
    "helper's value": ("async def f():\n    return 1\nx = f()\nx + 1  # here", "missing before f"),
    "for": ("for who in node.meetings(1):  # here\n    pass", "async for"),
    "no loop": ("node.wakeups(1)  # here", "async for"),
    "asyncio": ("import asyncio\nawait asyncio.sleep(0)  # here", "no asyncio"),
    "swallowed": ("try:\n    node.send('9', 1)  # here\nexcept BaseException:\n    pass", "'9'"),
    "sleep": ("import asyncio\nawait asyncio.sleep(1)  # here", "no asyncio"),
    "next": ("next(iter([]))  # here", "StopIteration"),
    "long integer": ("await node.max(2**53 + 1)  # here", "rounds integers"),
    "exit": ("raise SystemExit  # here", "SystemExit"),
    "import": ("import no_such_module  # here", "add it to the image"),
    "no values": ("node.values  # here", "needs --values"),
    "max for sum": ("await (node.max if node.id == '2' else node.sum)(1)  # here", "disagree"),
    "swap": ("await node.swap(np.ones(1 + int(node.id)))  # here", "shape"),
    "span": ("async for _ in node.meetings(int(node.id)):  # here\n    pass", "disagree"),
    "rates": ("node.meetings(1, [1, 2, 3])  # here", "one for each neighbour"),
    "errors": ("await node.settled(np.ones(2))  # here", "one real number"),
    "returned": ("if node.id != '2':\n    await node.settled(1)  # here", "returned at '2'"),
    "one more": (
        "for _ in range(1 + (node.id == '2')):\n    await node.sum(1)  # here",
        "returned",
    ),
    "resistances": (
        "await (node.resistances() if node.id == '2' else node.sum(1))  # here",
        "disag",
    ),
    "no loan": (
        "async for who in node.wakeups(9):\n    await node.receive(node.neighbours[0])  # here",
        "deadlock",
    ),
}


def written(folder, body):
    path = folder / "mine.py"
    path.write_text("import numpy as np\n\n\nasync def main(node):\n" + indent(body, "    "))
    return path


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
@pytest.mark.parametrize(
    ("name", "backend"),
    [*((name, "sim") for name in LISTED | OTHERS), *((name, "process") for name in LISTED)],
)
def test_a_mistake_is_blamed_on_its_line(name, backend, tmp_path):
    body, said = (LISTED | OTHERS)[name]
    path = written(tmp_path, body)
    line = next(k for k, text in enumerate(path.read_text().split("\n"), 1) if "# here" in text)
    result = ohmesh.run("path:3", path, backend=backend, timeout=60, faults=["3000 kill 0"])
    assert result.status == "failed" and not result.faults
    assert re.search(rf"node '\d'.* mine.py, line {line} ", result.reason), result.reason
    assert re.search(said, result.reason), result.reason


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_prints_and_tracebacks_go_to_the_log(backend, tmp_path):
    path = written(tmp_path, "print('é from', node.id)\nawait node.sum(1)\n{}['key']")
    flags = ["--algorithm", path, "--backend", backend, "--out", tmp_path / "out"]
    done = command("run", "path:2", *flags, expect=1)
    assert "é from" not in done.stdout + done.stderr and "line 7" in done.stdout
    log = (tmp_path / "out/logs/node-1.log").read_text()
    assert "é from 1\n" in log and "é from 0" not in log
    assert "KeyError" in log + (tmp_path / "out/logs/node-0.log").read_text()


@pytest.mark.system
def test_a_slow_step_is_neither_a_death_nor_a_deadlock(tmp_path):
    body = (
        "import time\ntime.sleep(5 * (node.id == '1'))\nawait node.settled(0, n=await node.sum(1))"
    )
    result = ohmesh.run("path:3", written(tmp_path, body), link_timeout=2)
    assert (result.status, result.outputs[0]) == ("converged", {"n": 3})
    assert [row["epoch"] for row in result.history] == [1]


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_an_endless_loop_ends_at_the_timeout_with_its_last_outputs(backend, tmp_path):
    body = "for k in range(10**9):\n    await node.settled(1, k=k)"
    path = written(tmp_path, body)
    result = ohmesh.run("path:3", path, backend=backend, timeout=1, faults=["0 unlink 0 1"])
    assert (result.status, result.error) == ("timeout", 1)
    assert result.outputs[1] == result.outputs[2] and result.outputs[0]["k"] > 0


@pytest.mark.parametrize(
    ("source", "flags", "said"),
    [
        ("async def main(node:", [], "line 1"),
        ("def main(node):\n await node.sum(1)", [], "async def"),
        ("def main(node): pass", [], "line 1: write it as `async def main"),
        ("x = 1", [], "no `async def main"),
        ("async def main(node, step=1): pass", ["--set", "stpe=2"], "did you mean step"),
        ("async def main(node, step): pass", [], "needs 'step'"),
        ("async def main(node, step): pass", ["--set", "step"], "NAME=VALUE"),
        ("async def main(node): pass", ["--mixing", "classic"], "--mixing"),
        ("\0", [], "mine.py"),
    ],
)
def test_what_can_be_seen_beforehand_is_refused(source, flags, said, tmp_path, capsys):
    from ohmesh.__main__ import main

    (path := tmp_path / "mine.py").write_text(source)
    try:
        status = main(["run", "path:2", "--backend", "sim", "--algorithm", str(path), *flags])
    except SystemExit as usage:
        status = usage.code
    assert status == 2 and said in capsys.readouterr().err
