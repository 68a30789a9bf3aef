"""A simulated node has its own generators, thread-local modes and logging, as a real one has."""

import logging
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import ohmesh
import psutil
import pytest
from ohmesh.agents.jobs.shared_state import SharedState, reached_by
from own_state import in_new_python, install, run

BACKENDS = ["sim", pytest.param("process", marks=pytest.mark.system)]
DRAWING = """
{imports}
async def main(node):
    drawn = []
    for _ in range(3):
        drawn.append(float({draw}))
        await node.swap(1)
    await node.settled(0, drawn=drawn, seed=node.seed)
"""
DRAWS = {
    "random": ("import random", "random.random()"),
    "from random": ("from random import random as draw", "draw()"),
    "cached gauss": ("import random", "random.gauss()"),
    "numpy": ("import numpy as np", "np.random.rand()"),
    "cached normal": ("from numpy.random import randn", "randn()"),
    "getattr": ("import numpy as np", "getattr(np, 'random').rand()"),
    "top level": ("import numpy as np; TOP = np.random.randn()", "TOP + np.random.randn()"),
    "own seed": ("import numpy as np; np.random.seed(3)", "np.random.randn()"),
    "statistics": ("import statistics", "statistics.NormalDist().samples(1)[0]"),
    "scipy": ("import scipy.stats", "scipy.stats.norm.rvs()"),
    "pandas": ("import pandas as pd", "pd.Series(range(999)).sample(1).iloc[0]"),
    "networkx": ("import networkx as nx", "nx.gnp_random_graph(40, 0.5).size()"),
    "sklearn": ("from sklearn.utils import shuffle", "shuffle(range(999))[0]"),
}
MODE = """
import threading
mode = threading.local()
"""


def generators():
    return random.getstate(), [np.asarray(part).tolist() for part in np.random.get_state()]


def alone(imports, draw, seed):
    """What the code draws in a program that has seeded its generators, and runs nothing else."""
    scope = {}
    exec(imports, {})  # so that its libraries are loaded
    random.seed(seed)
    np.random.seed(seed)
    exec(imports, scope)
    return [float(eval(draw, scope)) for _ in range(3)]


@pytest.mark.parametrize("name", DRAWS)
def test_generators_start_from_the_node_s_seed_and_the_caller_s_stay(name, tmp_path):
    imports, draw = DRAWS[name]
    random.gauss(), np.random.randn()
    before = generators()
    outputs = run(tmp_path, DRAWING.format(imports=imports, draw=draw), jitter=0.01).outputs
    assert generators() == before
    assert len({own["seed"] for own in outputs.values()}) == 3
    for own in outputs.values():
        assert own["drawn"] == alone(imports, draw, own["seed"])


@pytest.mark.parametrize("backend", BACKENDS)
def test_loading_a_library_moves_no_generator_but_loading_a_module_of_one_s_own_does(
    backend, tmp_path, monkeypatch
):
    install(
        tmp_path, monkeypatch, noisy="import random, numpy; random.seed(1); numpy.random.rand()"
    )
    draw = "random.gauss() + np.random.randn()"
    imports = f"import random, numpy as np\nFIRST = {draw}"
    (tmp_path / "helper.py").write_text(f"{imports}\nimport noisy\ndef draw(): return {draw}")
    source = DRAWING.format(imports="import helper", draw="helper.draw()")
    for own in run(tmp_path, source, backend=backend).outputs.values():
        assert own["drawn"] == alone(imports, draw, own["seed"])


def test_a_node_with_no_neighbours_has_its_own_state_too(tmp_path):
    before = generators()
    source = DRAWING.format(imports="import random; print('hello')", draw="random.random()")
    own = run(tmp_path, source, "path:1", out=tmp_path / "out").outputs["0"]
    assert generators() == before
    assert own["drawn"] == alone(*DRAWS["random"], own["seed"])
    assert (tmp_path / "out/logs/node-0.log").read_text() == "hello\n"


@pytest.mark.parametrize("backend", BACKENDS)
def test_generators_go_on_through_epochs_and_start_over_with_a_restart(backend, tmp_path):
    source = """
    import random
    async def main(node):
        drawn = node.memory.setdefault("drawn", [])
        drawn.append(random.random())
        await node.settled(0, drawn=drawn, seed=node.seed)
    """
    outputs = run(tmp_path, source, backend=backend, faults=["0.5 kill 2", "1 restart 2"]).outputs
    assert len(outputs["0"]["drawn"]) > len(outputs["2"]["drawn"])
    for own in outputs.values():
        generator = random.Random(own["seed"])
        assert own["drawn"] == [generator.random() for _ in own["drawn"]]


def test_clusters_that_are_alive_together_or_on_two_threads_do_not_mix(tmp_path):
    source = DRAWING.format(imports="import random", draw="random.random()")
    source = source.replace("range(3)", "range(300)")
    apart = [run(tmp_path, source, seed=seed).outputs for seed in (0, 1)]
    options = {"algorithm": tmp_path / "mine.py", "backend": "sim"}
    before = generators()
    with (
        ohmesh.Cluster("ring:3", seed=0, **options) as first,
        ohmesh.Cluster("ring:3", seed=1, **options) as second,
        ThreadPoolExecutor(2) as pool,
    ):
        assert list(pool.map(lambda cluster: cluster.result().outputs, (first, second))) == apart
        assert generators() == before


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_library_s_thread_local_mode_stays_with_its_node(backend, tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, modal=MODE)
    from modal import mode

    source = """
    from modal import mode
    async def main(node):
        found = getattr(mode, "name", "none")
        mode.name = node.id
        await node.sum(1)
        await node.settled(0, found=found, kept=mode.name)
    """
    mode.name, threads = "the caller's", threading.enumerate()
    outputs = run(tmp_path, source, backend=backend).outputs
    assert outputs == {node: {"found": "none", "kept": node} for node in "012"}
    assert (mode.name, threading.enumerate()) == ("the caller's", threads)


@pytest.mark.slow
def test_ten_thousand_nodes_may_each_have_a_thread(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, modal=MODE)
    source = """
    from modal import mode
    async def main(node):
        mode.name = node.id
        await node.swap(1)
        await node.settled(0, kept=mode.name)
    """
    outputs = run(tmp_path, source, "small-world:10000,20000", timeout=280).outputs
    assert [own["kept"] for own in outputs.values()] == list(outputs)


def test_a_lack_of_threads_is_refused_in_plain_words(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, modal=MODE)
    start, threads = threading.Thread.start, threading.enumerate()

    def start_only_two(thread):
        if thread.name == "node 2":
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_only_two)
    with pytest.raises(ohmesh.InputError, match="a thread for each simulated node"):
        run(tmp_path, "import modal\nasync def main(node): await node.settled(0)")
    assert threading.enumerate() == threads


@pytest.mark.system
@pytest.mark.parametrize("library", ["random", "modal"])
@pytest.mark.parametrize("busy", ["pass", "time.sleep(1000)"])
def test_a_second_ctrl_c_ends_a_step_and_gives_the_caller_its_state(
    library, busy, tmp_path, monkeypatch
):
    install(tmp_path, monkeypatch, modal=MODE)
    (tmp_path / "mine.py").write_text(f"""
import logging, os, random, signal, time, {library}
async def main(node):
    logging.disable(), random.random()
    await node.sum(1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGINT)
    while True:
        {busy}
""")
    script = """
    import logging, random, threading, ohmesh
    before = random.getstate()
    try:
        ohmesh.run("ring:3", "mine.py", backend="sim")
    except KeyboardInterrupt:
        logging.warning("heard")
        print(random.getstate() == before, threading.active_count())
    """
    done = in_new_python(tmp_path, script)
    is_stuck = library == "modal" and busy != "pass"
    assert done.stdout == f"True {1 + is_stuck}\n" and "heard" in done.stderr


@pytest.mark.system
def test_a_node_on_its_own_thread_may_fork_debug_and_leave_children(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, modal=MODE)
    (tmp_path / "mine.py").write_text("""
import modal, os, subprocess, sys
async def main(node):
    if not (pid := os.fork()):
        sys.exit(7)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    child = subprocess.Popen(["sleep", "100"]).pid
    if node.id == "1":
        breakpoint()
    await node.settled(0, child=child)
""")
    script = (
        "import ohmesh; print(ohmesh.run('path:2', 'mine.py', backend='sim').outputs[0]['child'])"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(
        command, cwd=tmp_path, input="p code * 6\nc\n", capture_output=True, text=True
    )
    assert "Node '1'" in done.stdout and "(Pdb) 42\n" in done.stdout, done.stderr
    child = int(done.stdout.split()[-1])
    if psutil.pid_exists(child) and psutil.Process(child).status() != psutil.STATUS_ZOMBIE:
        os.kill(child, signal.SIGKILL)
        pytest.fail("a child has outlived the simulation")


LOGGING = """
import logging, logging.config
log = logging.getLogger("app.part")

async def main(node, folder):
    if node.id == "0":
        logging.basicConfig(level=logging.INFO, format="zero %(message)s")
    elif node.id == "1":
        file = {"class": "logging.FileHandler", "filename": f"{folder}/one.txt"}
        app = {"handlers": ["file"], "level": "DEBUG", "propagate": False}
        config = {"version": 1, "handlers": {"file": file}, "loggers": {"app": app}}
        logging.config.dictConfig(config)
    elif node.id == "2":
        logging.disable()
        logging.setLogRecordFactory(None)
    await node.sum(1)
    for level in (logging.DEBUG, logging.INFO, logging.WARNING):
        log.log(level, "said %s %s", node.id, level)
    await node.settled(0)
"""


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_node_configures_its_own_logging(backend, tmp_path, caplog):
    mine = logging.FileHandler(tmp_path / "callers.txt", "w")
    logging.getLogger("app").addHandler(mine)
    caplog.set_level(logging.DEBUG, "app")
    handlers = list(logging.root.handlers)
    try:
        for out in (tmp_path / "first", tmp_path / "second"):
            run(tmp_path, LOGGING, "ring:4", {"folder": str(tmp_path)}, backend=backend, out=out)
            logs = [(out / f"logs/node-{k}.log") for k in range(4)]
            texts = [log.read_text() if log.exists() else "" for log in logs]
            said = [[line for line in text.splitlines() if "said" in line] for text in texts]
            assert said == [["zero said 0 20", "zero said 0 30"], [], [], ["said 3 30"]]
        logging.getLogger("app.part").debug("the caller's")
    finally:
        logging.getLogger("app").removeHandler(mine)
        mine.close()
    assert (tmp_path / "one.txt").read_text() == 2 * "said 1 10\nsaid 1 20\nsaid 1 30\n"
    assert (tmp_path / "callers.txt").read_text() == "the caller's\n"
    assert caplog.messages == ["the caller's"] and logging.root.handlers == handlers
    assert not any(file.path.endswith("one.txt") for file in psutil.Process().open_files())


def test_a_library_logs_for_whoever_calls_it(tmp_path, monkeypatch, capsys):
    library = """
    import logging
    log = logging.getLogger("chatty")
    log.addHandler(logging.StreamHandler())
    """
    install(tmp_path, monkeypatch, chatty=library)
    source = """
    from chatty import log
    async def main(node):
        log.warning("node %s", node.id)
        await node.settled(0)
    """
    run(tmp_path, source, out=tmp_path / "out")
    sys.modules["chatty"].log.warning("the caller")
    sys.modules["chatty"].log.handlers.clear()
    logs = [(tmp_path / f"out/logs/node-{k}.log").read_text() for k in range(3)]
    assert logs == ["node 0\n", "node 1\n", "node 2\n"]
    assert capsys.readouterr().err == "the caller\n"


def test_another_thread_of_the_caller_keeps_its_logging_during_a_step(
    tmp_path, monkeypatch, caplog
):
    install(tmp_path, monkeypatch, bridge="pool = None")
    import bridge

    source = """
    import bridge, logging
    async def main(node):
        logging.disable()
        bridge.pool.submit(logging.getLogger("app").warning, "heard").result()
        await node.settled(0)
    """
    with ThreadPoolExecutor(1) as bridge.pool:
        bridge.pool.submit(int).result()
        run(tmp_path, source)
    assert caplog.messages == ["heard"] * 3


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_node_has_its_own_folder_and_environment(backend, tmp_path, monkeypatch):
    source = """
    import os
    async def main(node):
        found = os.environ.get("RANK", "none")
        os.environ["RANK"] = node.id
        os.mkdir(node.id)
        os.chdir(node.id)
        await node.sum(1)
        print("here")
        await node.settled(0, seen=[found, os.environ["RANK"], os.getcwd()])
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RANK", raising=False)
    outputs = run(tmp_path, source, backend=backend, out="out").outputs
    assert outputs == {node: {"seen": ["none", node, str(tmp_path / node)]} for node in "012"}
    assert os.getcwd() == str(tmp_path) and "RANK" not in os.environ
    assert "here" in (tmp_path / "out/logs/node-1.log").read_text()


NOTHING, LIBRARIES, THREAD = SharedState(), SharedState(True), SharedState(True, True)


@pytest.mark.parametrize(
    ("source", "reached"),
    [
        ("import math, numpy as np, ohmesh; np.linalg.norm(node.values)", NOTHING),
        ("import numpy; rng = node.random; rng.random(); self.node.random.normal()", NOTHING),
        ("import numpy as np; np.random.default_rng(node.seed).random()", NOTHING),
        ("from numpy.random import default_rng", NOTHING),
        ("import helper; from . import other", NOTHING),
        ("import numpy as np; r = np.random", LIBRARIES),
        ("from numpy import *; random.rand()", LIBRARIES),
        ("from numpy import random as r", LIBRARIES),
        ("import numpy.matlib", LIBRARIES),
        ("import numpy; getattr(numpy, name)", LIBRARIES),
        ("import logging", LIBRARIES),
        ("import scipy.linalg", LIBRARIES),
        ("from scipy.special import errstate", THREAD),
        ("def f():\n import torch", THREAD),
        ("__import__('torch')", THREAD),
        ("import sys; sys.modules['torch']", THREAD),
        ("from contextlib import chdir", SharedState(folder=True)),
    ],
)
def test_an_algorithm_pays_only_for_what_it_can_reach(source, reached):
    helper = {"file": "helper.py", "source": "import math", "module": "helper"}
    found = reached_by([{"file": "mine.py", "source": source}, helper])
    assert replace(found, interpreter=False) == reached


@pytest.mark.parametrize(
    ("source", "reaches"),
    [
        ("import math, numpy as np\nasync def main(node): return [await x for x in node]", False),
        ("def numbers(): yield 1", False),
        ("import warnings", True),
        ("import pickle", True),
        ("import numpy as np; np.testing.suppress_warnings()", True),
        ("class Model: pass", True),
        ("async def numbers(): yield 1", True),
        ("async def main(node): return (x async for x in node.wakeups(1))", True),
        ("async def main(node): return (await x for x in node)", True),
        ("eval('1')", True),
    ],
)
def test_the_interpreter_s_state_is_kept_apart_unless_the_source_is_plain(source, reaches):
    assert reached_by([{"file": "mine.py", "source": source}]).interpreter == reaches


def test_numpy_can_pickle_what_a_simulated_node_has_defined(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "import collections, numpy as np\n"
        "State = collections.namedtuple('State', 'x')\n"
        "async def main(node):\n"
        "    await node.settled(0, size=len(np.array({'state': State(1)}).dumps()))\n"
    )
    result = ohmesh.run("path:2", file, backend="sim")
    assert result.status == "converged", result.reason


def test_a_function_reaches_what_it_names_from_outside():
    async def main(node):
        await node.sum(1)
        await node.settled(0, x=np.random.rand() + random.random(), seed=node.seed)

    before = generators()
    outputs = ohmesh.run("ring:3", main, backend="sim").outputs
    assert generators() == before
    for own in outputs.values():
        seed = own["seed"]
        assert own["x"] == np.random.RandomState(seed).rand() + random.Random(seed).random()


@pytest.mark.parametrize("backend", BACKENDS)
def test_checking_a_function_against_its_source_leaves_the_caller_alone(
    backend, tmp_path, monkeypatch
):
    install(tmp_path, monkeypatch, modal=MODE)
    (tmp_path / "settings.py").write_text("""
import logging, random, modal, numpy as np
logging.basicConfig(level=logging.INFO, force=True)
logging.getLogger("app").addHandler(logging.NullHandler())
random.seed(1), np.random.seed(1), np.seterr(under="raise")
modal.mode.name = "imported"
STEP = 2
""")
    script = f"""
    import logging, random, modal, numpy as np, ohmesh, settings

    async def main(node):
        await node.settled(0, step=settings.STEP)

    def state():
        handlers = logging.root.handlers + logging.getLogger("app").handlers
        modes = modal.mode.name, np.geterr(), logging.root.level
        return handlers, modes, random.getstate(), np.random.get_state()[1].tolist()

    random.seed(2), np.random.seed(2), np.seterr(under="ignore"), logging.root.setLevel(5)
    modal.mode.name = "changed"
    before = state()
    assert ohmesh.run("path:2", main, backend={backend!r}).outputs[0] == {{"step": 2}}
    assert state() == before
    """
    in_new_python(tmp_path, script)
