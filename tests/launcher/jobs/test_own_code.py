"""A node does what the user's own Python would do with their code, or the run is refused."""

import importlib
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import ohmesh
import pytest
from differential import pieces
from truth import ROOT

simulate = partial(ohmesh.run, "path:2", backend="sim")
BACKENDS = ["sim", pytest.param("process", marks=pytest.mark.system)]


def written(folder, **files):
    for name, text in files.items():
        (path := folder / f"{name}.py").parent.mkdir(exist_ok=True)
        path.write_text(text)
    return folder / "alg.py"


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param([], marks=pytest.mark.system, id="sim"),
        pytest.param(
            ["--backend", "process", "pickle and"],
            marks=pytest.mark.system,
            id="one on processes",
        ),
        pytest.param(
            ["--backend", "process"],
            marks=[pytest.mark.slow, pytest.mark.timeout(900)],
            id="all on processes",
        ),
    ],
)
def test_ordinary_python_gives_the_same_at_a_node_or_is_refused(arguments):
    assert len(list(pieces())) >= 60
    command = [sys.executable, ROOT / "tests/harness/differential.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and " 0 surprises" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_package_is_shared_with_no_node_caller_or_later_run(backend, tmp_path, monkeypatch):
    source = (
        "import own_lib\nasync def main(node):\n    own_lib.seen.append(node.id)\n"
        "    await node.sum(0)\n    import own_lib as again\n"
        "    await node.settled(0, seen=again.seen)\n"
    )
    path = written(tmp_path, alg=source, **{"own_lib/__init__": "seen = []"})
    monkeypatch.syspath_prepend(tmp_path)
    ours, finders = importlib.import_module("own_lib"), list(sys.meta_path)
    ours.seen.append("caller")
    for _ in range(2):
        outputs = ohmesh.run("path:2", path, backend=backend).outputs
        assert outputs == {"0": {"seen": ["0"]}, "1": {"seen": ["1"]}}
    assert sys.modules.pop("own_lib") is ours and ours.seen == ["caller"]
    assert sys.meta_path == finders and not [m for m in sys.modules if m.startswith("__algorithm")]


def test_a_file_with_the_name_of_a_standard_module_is_refused(tmp_path):
    path = written(tmp_path, alg="import statistics\nasync def main(node): pass", statistics="")
    with pytest.raises(ohmesh.InputError, match=r"statistics\.py has the name of .* rename it"):
        simulate(path)


def test_what_only_the_script_imports_stays_behind(tmp_path):
    source = "async def main(node): await node.settled(0)\nif __name__ == '__main__': import plots"
    assert simulate(written(tmp_path, alg=source, plots="not python")).status == "converged"


def test_a_class_variable_is_no_field():
    @dataclass
    class Cfg:
        step: float = 0.5
        rate: ClassVar[float] = 2.0
        decay: float = 0.9

    async def main(node):
        own = Cfg(0.1, 0.2)
        await node.settled(0, y=[own.step, own.rate, own.decay], text=repr(own))

    assert simulate(main).outputs[0] == {"y": [0.1, 2.0, 0.2], "text": repr(Cfg(0.1, 0.2))}


def test_a_definition_may_name_what_its_enclosing_function_defines():
    def twice(f):
        return lambda: 2 * f()

    class Unit:
        pass

    @dataclass
    class Length:
        unit: Unit | None = None
        size: int = 3

    @twice
    def size():
        return Length().size

    async def main(node):
        await node.settled(0, x=size())

    assert simulate(main).outputs[0] == {"x": 6}


def test_a_refusal_names_what_differs():
    def step(table={}):  # noqa: B006
        return table.get("k", 1)

    async def main(node, a=1):
        await node.settled(0, x=a * step())

    assert simulate(main).outputs[0] == {"x": 1}
    step.__defaults__[0]["k"] = 5
    with pytest.raises(ohmesh.InputError, match=r"your step\.__defaults__\[0\]\. .* in a file"):
        simulate(main)
    main.__defaults__ = (9,)
    with pytest.raises(ohmesh.InputError, match=r"your main\.__defaults__\[0\]\. "):
        simulate(main)


@pytest.mark.parametrize("edited", ["edited_main", "edited_helper"])
def test_a_file_that_was_edited_after_its_import_is_refused(edited, tmp_path, monkeypatch):
    files = {
        "edited_main": "import edited_helper as h\nasync def main(node):\n"
        "    await node.settled(0, x=h.f(5) + 1)\n",
        "edited_helper": "def f(x):\n    return x + 1\n",
    }
    written(tmp_path, **files)
    monkeypatch.syspath_prepend(tmp_path)
    main = importlib.import_module("edited_main").main
    try:
        assert simulate(main).outputs[0] == {"x": 7}
        written(tmp_path, **{edited: files[edited].replace("+ 1", "- 1") + "\n"})
        with pytest.raises(ohmesh.InputError, match="edited"):
            simulate(main)
    finally:
        for name in files:
            del sys.modules[name]


@pytest.mark.system
@pytest.mark.parametrize(
    ("backend", "start"), [("process", "fork"), ("process", "forkserver"), ("sim", "fork")]
)
def test_a_process_pool_runs_the_user_s_functions(backend, start, tmp_path):
    source = (
        "import concurrent.futures as futures, multiprocessing, cubes\n"
        "def square(x): return x * x\n"
        "async def main(node, start):\n"
        "    with futures.ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:\n"
        "        x = [*pool.map(square, [2, 3]), pool.submit(cubes.cube, 2).result()]\n"
        "    await node.settled(0, x=x)\n"
    )
    path = written(tmp_path, alg=source, cubes="def cube(x): return x**3")
    result = ohmesh.run("path:2", path, {"start": start}, backend=backend, timeout=60)
    assert result.outputs == {"0": {"x": [4, 9, 8]}, "1": {"x": [4, 9, 8]}}, result.reason


@pytest.mark.parametrize(
    ("line", "is_noticed"),
    [
        ("np.random.default_rng(0).normal(size=3)", False),
        ("np.random.Generator(np.random.PCG64(7)).random()", False),
        ("random = node.random; random.normal()", False),
        ("np.random.default_rng().normal()", True),
        ("np.random.default_rng(None)", True),
        ("from numpy.random import rand as draw; draw()", False),
        ("import random; random.seed(1); random.random()", False),
        ("from random import Random as Own; Own().random()", True),
    ],
)
def test_only_randomness_without_a_seed_gets_a_notice(line, is_noticed, tmp_path):
    source = f"import numpy as np\nasync def main(node):\n    {line}\n    await node.settled(0)"
    result = simulate(written(tmp_path, alg=source))
    assert result.status == "converged"
    assert any("Use node.random" in notice for notice in result.notices) == is_noticed
