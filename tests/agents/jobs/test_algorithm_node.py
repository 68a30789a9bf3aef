"""The public `node`, member by member. Each algorithm is captured from this file."""

import dataclasses
import json
import math
import subprocess
import sys
from functools import lru_cache, partial, wraps
from math import pi
from typing import NamedTuple

import networkx as nx
import numpy as np
import ohmesh
import pytest
from ohmesh.__main__ import main as command
from ohmesh.topologies import load
from truth import as_networkx, networkx_resistances

simulate = partial(ohmesh.run, backend="sim")
SECRET = np.arange(3)


def test_what_a_node_knows():
    async def main(node: ohmesh.Node):
        assert isinstance(node, ohmesh.Node) and node.n == len(node.members)
        known = {"ids": " ".join(node.members), "around": " ".join(node.neighbours)}
        await node.settled(0, w=node.weights, v=node.values, **known, **node.data)

    edges = [("b", "a", 2.0), ("b", "10", 3.0), ("b", "9", 4.0), ("x", "y", 1.0)]
    data = {"node": ["b", "a", "b"], "p": [1, 2, 3]}
    result = simulate(edges, main, values=[[k, -k] for k in range(6)], data=data)
    own = {"w": [4, 3, 2], "v": [0, 0], "ids": "9 10 a b", "around": "9 10 a", "p": [1, 3]}
    assert result.outputs["b"] == own
    assert (result.outputs["x"]["ids"], result.outputs["x"]["p"]) == ("x y", [])


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_messages_are_copies_in_order_and_may_pass_a_sum(backend):
    async def main(node):
        (other,) = node.neighbours
        things = [1, 2.5, -np.inf, True, 1j, np.ones((2, 0, 3)), np.eye(3)[:2].T, [[1], [2]], 1e300]
        x = np.zeros(2)
        for thing in things:
            node.send(other, thing)
        for k in range(3000):
            x[:] = k
            node.send(other, x)
        assert node.members[await node.max(int(node.id))] == "1"
        assert await node.sum(0.5 if node.id == "0" else 1) == 1.5
        for thing in things:
            got = await node.receive(other)
            assert np.array_equal(got, thing) and got.dtype == np.asarray(thing).dtype
        for k in range(3000):
            got = await node.receive(other)
            got -= k
            assert not got.any()
        assert (await node.swap(np.ones((2, 3)))).shape == (1, 2, 3)
        await node.settled(np.inf, far=[1, np.inf])

    result = ohmesh.run("path:2", main, backend=backend)
    assert (result.status, result.reason, result.error) == ("finished", "", None)
    assert json.loads(result.to_json())["outputs"]["0"] == {"far": [1, None]}


def test_turns_come_in_one_order_at_their_rates():
    async def main(node):
        seen, heard = [], 0
        async for who in node.wakeups(300, rate=int(node.id)):
            seen.append(int(who))
            if who == node.id:
                for _ in range(len(seen) % 3):
                    node.send(node.neighbours[0], len(seen))
            else:
                while (count := await node.receive(who)) is not None:
                    assert count == len(seen)
                    heard += 1
        met = [int(who) async for who in node.meetings(300, node.weights * 4 * (node.id == "0"))]
        await node.settled(0, seen=seen, heard=heard, met=met)

    outputs = simulate("complete:3", main).outputs
    seen = outputs[0]["seen"]
    assert seen == outputs[1]["seen"] == outputs[2]["seen"]
    assert np.bincount(seen) == pytest.approx([0, 300, 600], rel=0.2)
    assert outputs[0]["heard"] == sum(k % 3 for k in range(1, len(seen) + 1))
    assert outputs[1]["met"] == [0] * outputs[0]["met"].count(1)
    assert len(outputs[1]["met"]) == pytest.approx(600, rel=0.2)


def test_break_ends_a_turn():
    async def main(node):
        async for who in node.wakeups(50, rate=node.id == "0"):
            if who != node.id:
                assert await node.receive(who) is None
            break
        await node.settled(0)

    assert simulate("path:2", main).status == "converged"


def test_wakeups_follow_the_wall_clock():
    async def main(node):
        async for _ in node.wakeups(100):
            pass

    assert simulate("path:3", main, rate=10).seconds["solve"] == pytest.approx(10, rel=0.1)


def test_memory_lasts_through_epochs_and_dies_with_the_process():
    async def main(node):
        node.memory["calls"] = node.memory.get("calls", 0) + 1
        await node.settled(0, calls=node.memory["calls"], draw=node.random.random())

    with ohmesh.Cluster("path:3", algorithm=main, backend="sim") as cluster:
        first = cluster.result().outputs
        cluster.kill(2)
        cluster.result()
        cluster.restart(2)
        last = cluster.result().outputs
    assert [last[k]["calls"] for k in range(3)] == [3, 3, 1]
    assert len({own["draw"] for own in (*first.values(), *last.values())}) == 6
    assert first == simulate("path:3", main).outputs != simulate("path:3", main, seed=1).outputs


def test_resistances_are_certified_and_counted_apart():
    async def main(node):
        await node.settled(1)
        await node.settled(0, r=await node.resistances())

    result, graph = simulate("karate", main), as_networkx(load("karate"))
    true = networkx_resistances(graph)
    for u in graph:
        around = sorted(map(int, graph[u]))
        assert result.outputs[u]["r"] == pytest.approx(true[int(u), around], rel=1e-6)
    assert result.messages["method"] == 0 < result.resistance_phase["messages"]["method"]
    assert result.between(0, 33) == pytest.approx(true[0, 33], rel=1e-6)


@lru_cache
def is_even(k):
    return k == 0 or is_odd(k - 1)


def is_odd(k):
    return k != 0 and is_even(k - 1)


@dataclasses.dataclass
class Circle:
    radius: float

    def area(self):
        return pi * np.square(self.radius)


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_a_function_brings_the_helpers_and_modules_that_it_names(backend):
    double = lambda x: 2 * x  # noqa: E731

    async def main(node, scale, table, power=math.e):
        values = [is_even(4), is_odd(4), Circle(2).area(), double(power), scale * table["a"].sum()]
        await node.settled(0, values=values)

    result = ohmesh.run("path:2", main, {"scale": 2, "table": {"a": np.ones(3)}}, backend=backend)
    assert result.outputs[1]["values"] == [1, 0, 4 * pi, 2 * math.e, 6], result.reason


def test_a_function_that_captures_data_is_refused():
    graph = nx.path_graph(3)

    def helper():
        return SECRET

    async def by_closure(node):
        return graph

    async def by_helper(node):
        return helper()

    async def by_default(node, x=SECRET):
        pass

    for main in (by_closure, by_helper, by_default, partial(by_default, x=1)):
        with pytest.raises(ohmesh.InputError, match=r"`values` or `data`.*`parameters`"):
            simulate(graph, main)


def test_a_file_brings_the_modules_beside_it_and_nodes_share_no_global(tmp_path):
    (tmp_path / "tally.py").write_text("calls = []\n")
    (tmp_path / "mine.py").write_text(
        "from tally import calls\n"
        "async def main(node, on=True):\n"
        "    calls.append(node.id)\n"
        "    await node.sum(0)\n"
        "    await node.settled(1, calls=len(calls), on=on)\n"
        "if __name__ == '__main__':\n"
        "    raise SystemExit\n"
    )
    for backend in ("sim", "process"):
        result = ohmesh.run("path:3", tmp_path / "mine.py", ["on=False"], backend=backend)
        assert (result.status, result.outputs[2]) == ("finished", {"calls": 1, "on": False})


def test_a_script_given_with_c_runs():
    code = "import ohmesh\nasync def f(node):\n await node.settled(0, n=node.n)\n"
    code += "print(ohmesh.run('path:2', f, backend='sim').outputs[0])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{'n': 2}\n"


def test_only_nodes_run_the_source(tmp_path, capsys):
    mark = tmp_path / "mark"
    (path := tmp_path / "mine.py").write_text(
        f"import os\nopen({str(mark)!r}, 'a').write(f'{{os.getpid()}} ')\n"
        "async def main(node): pass"
    )
    out = str(tmp_path / "out")
    assert command(["run", "path:2", "--algorithm", str(path), "--out", out]) == 0
    assert "Finished" in capsys.readouterr().out
    flags = ["--algorithm", str(path), "--target", "hosts", "--hosts", str(tmp_path / "hosts.csv")]
    (tmp_path / "hosts.csv").write_text("node,address\n0,127.0.0.1:7401\n1,127.0.0.1:7402\n")
    assert command(["deploy", "path:2", *flags, "--out", str(tmp_path / "deployed")]) == 0
    assert command(["result", out]) == command(["report", out]) == 0
    assert ohmesh.load_result(out).outputs == {"0": {}, "1": {}}
    assert len(set(mark.read_text().split())) == len(mark.read_text().split()) == 2


def test_what_was_changed_after_its_definition_is_refused(tmp_path, monkeypatch):
    (tmp_path / "knobs.py").write_text("STEP = 1\nTABLE = {}\nTABLE['a'] = 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    import knobs

    class Knobs:
        step = 1

    class Pair(NamedTuple):
        a: int
        b: int = 2

    async def main(node):
        await node.settled(False, steps=Pair(Knobs.step + knobs.STEP), ids=node.members, no=None)

    @wraps(main)
    async def wrapper(node):
        pass

    assert simulate("path:2", main).outputs[0] == {"steps": [2, 2], "ids": ["0", "1"], "no": None}
    with pytest.raises(ohmesh.InputError, match="wrapped"):
        simulate("path:2", wrapper)
    for owner, name in ((Knobs, "step"), (Knobs, "new"), (knobs, "STEP")):
        with monkeypatch.context() as patch, pytest.raises(ohmesh.InputError, match="set after"):
            patch.setattr(owner, name, 5, raising=False)
            simulate("path:2", main)


def test_a_keyword_that_stands_for_an_id_stays_text():
    async def main(node, source: str, sink="0", step=1):
        await node.settled(0, found=node.id == source, sink=sink, step=step)

    for given in (["source=1", "sink=1", "step=1"], {"source": "1", "sink": "1", "step": 1}):
        assert simulate("path:2", main, given).outputs[1] == {"found": True, "sink": "1", "step": 1}


def test_unread_mail_and_a_returned_value_get_notices():
    async def main(node):
        node.send(node.neighbours[0], 1)
        return await node.swap(2)

    unread, returned = simulate("path:2", main).notices
    assert "2 messages" in unread and "settled" in returned


def test_a_file_that_starts_a_run_is_told_to_guard_it(tmp_path):
    source = "import ohmesh\nasync def main(node): pass\nohmesh.run('path:2', main)"
    (tmp_path / "mine.py").write_text(source)
    assert "__main__" in simulate("path:2", tmp_path / "mine.py").reason
