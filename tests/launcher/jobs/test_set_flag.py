"""--set goes by the keyword's annotation or default, and otherwise reads a literal."""

import json
import re
import shlex
from math import inf

import ohmesh
import pytest
from ohmesh.__main__ import main as command

SOURCE = """
from typing import *
import typing
HUB = "0"
Id = str
async def main(node, {}):
    await node.settled(0, got=repr(x), same={})
"""


def got(folder, keyword, text, body="0"):
    (file := folder / "mine.py").write_text(SOURCE.format(keyword, body))
    return ohmesh.run("path:2", file, [f"x={text}"], backend="sim").outputs[0]["got"]


@pytest.mark.parametrize(
    ("keyword", "text", "value"),
    [
        *(("x", text, value) for text, value in [("TRUE", True), ("false", False), ("None", None)]),
        *(("x", text, value) for text, value in [("007", 7), ("1e3", 1000.0), ("-inf", -inf)]),
        *(("x", text, text) for text in ["adam", "", "a,b", "2024-10-10", "1#2", "[1,", "a/b.csv"]),
        ("x", "'2'", "2"),
        ("x=None", "[1, none, (True, -inf), {1: 'a'}]", [1, None, (True, -inf), {1: "a"}]),
        ("x=400", "2", 2),
        ("x=-1", "2.5", 2.5),
        ("x=0.1", "2", 2.0),
        ("x=True", "fAlse", False),
        ("x=False", "1", True),
        ("x='relu'", "none", "none"),
        ("x=''", "007", "007"),
        ("x=HUB", "1", "1"),
        ("x=('0',)", "1,b", ("1", "b")),
        ("x=[0.5]", "[1,2]", [1.0, 2.0]),
        ("*, x: bool", "False", False),
        ("x: str = 1", "1.50", "1.50"),
        ("x: Id", "1", "1"),
        ("x: int", "1e6", 1_000_000),
        ("x: int", str(2**70), 2**70),
        ("x: float = 1", "3", 3.0),
        ("x: float = None", "none", None),
        ("x: float | None", "NONE", None),
        ("x: Optional[float]", "1", 1.0),
        ("x: typing.Optional['str']", "1", "1"),
        ("x: 'str | None'", "none", None),
        ("x: Union[str, int]", "1", 1),
        ("x: float | str", "auto", "auto"),
        ("x: Annotated[str, 'an id']", "1", "1"),
        ("x: Literal['1', 'none']", "none", "none"),
        ("x: Literal[1, None]", "none", None),
        ("x: list[str]", "[1, b, 'c,d', 1.50]", ["1", "b", "c,d", "1.50"]),
        ("x: list[str]", "007,1.50,'02'", ["007", "1.50", "02"]),
        ("x: dict[str, int]", "{01: 02}", {"01": 2}),
        ("x: Sequence[int]", "1,2", [1, 2]),
        ("x: List[List[float]] | None", "[[1], []]", [[1.0], []]),
        ("x: tuple[str, float]", "(1,2)", ("1", 2.0)),
        ("x: tuple[bool, ...]", "[true,false,true]", (True, False, True)),
        ("x: dict[str, float]", "{1: 2}", {"1": 2.0}),
        ("x: 'Unknown'", "2", 2),
        ("x: Any = 1", "a", "a"),
    ],
)
def test_a_text_becomes_what_main_asks_for(keyword, text, value, tmp_path):
    assert got(tmp_path, keyword, text) == repr(value)


@pytest.mark.parametrize(
    ("keyword", "text", "wanted"),
    [
        ("x: bool", "no", "true or false"),
        ("x=True", "2", "true or false"),
        ("x: int", "2.5", "a whole number"),
        ("x: int", "true", "a whole number"),
        ("x: float", "none", "a number"),
        ("x: float", "1j", "a number"),
        ("x=0.1", "0,2", "a number"),
        ("x=1", "", "a number"),
        ("x: Optional[float]", "auto", "a number or none"),
        ("x: Literal['a', 'b']", "c", "a or b"),
        ("x: list[int]", "[1,a]", "a list"),
        ("x: list[int]", "5", "a list"),
        ("x: tuple[int, int]", "1,2,3", "a tuple"),
    ],
)
def test_a_text_that_does_not_fit_is_refused(keyword, text, wanted, tmp_path):
    with pytest.raises(ohmesh.InputError, match=f"does not fit .*: give {wanted}"):
        got(tmp_path, keyword, text)


@pytest.mark.parametrize(
    ("keyword", "text", "body", "fix"),
    [
        ("x", "1", "node.id == x", "`x: str`"),
        ("x=0", "1", "x in node.neighbours", "`x: str`"),
        ("x=None", "1.5", "x in node.members", "`x: str`"),
        ("x: list", "[0,1]", "node.id in x", "`x: list[str]`"),
    ],
)
def test_a_number_that_is_compared_with_ids_needs_an_annotation(keyword, text, body, fix, tmp_path):
    with pytest.raises(ohmesh.InputError, match=re.escape(fix)):
        got(tmp_path, keyword, text, body)


def test_an_annotation_or_a_word_settles_what_is_compared_with_ids(tmp_path):
    for keyword, text, value in ("x: str", "1", "1"), ("x: int", "1", 1), ("x", "bern", "bern"):
        assert got(tmp_path, keyword, text, "node.id == x") == repr(value)


@pytest.mark.parametrize(
    "source",
    [
        "from library import train as main",
        "import library\nmain = library.train",
        "from library import *\nmain = train",
        "from library import train\nmain = train",
        "import library\n@(lambda f: f)\nasync def main(node, x: str):\n"
        "    await library.train(node, x)",
        "import library\nasync def main(node, **given: str):\n"
        "    await library.train(node, **given)",
    ],
)
def test_the_annotation_is_found_without_running_anything(source, tmp_path):
    (tmp_path / "library.py").write_text(
        f"open({str(tmp_path / 'runs')!r}, 'a').write('.')\n"
        "async def train(node, x: str):\n    await node.settled(0, got=x)\n"
    )
    (file := tmp_path / "mine.py").write_text(source)
    assert ohmesh.run("path:2", file, ["x=1"], backend="sim").outputs[0] == {"got": "1"}
    assert (tmp_path / "runs").read_text() == ".."  # once at each node


@pytest.fixture
def strict(tmp_path):
    """A file that fails unless it is given "01" and False."""
    (file := tmp_path / "strict.py").write_text(
        "async def main(node, *, hub: str, on: bool, clip=0.5, least=0):\n"
        "    assert (hub, on) == ('01', False)\n"
        "    assert node.n >= least\n"
        "    await node.settled(0, clip=clip)\n"
    )
    return ["--algorithm", str(file), "--set", "hub=01"]


@pytest.mark.parametrize("backend", ["sim", pytest.param("process", marks=pytest.mark.system)])
def test_run_reads_it(strict, backend, capsys):
    flags = ["--set", "on=FALSE", "--backend", backend, "--json"]
    assert command(["run", "path:2", *strict, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"] == {"hub": "01", "on": False}


@pytest.mark.system
def test_up_reads_it(strict, tmp_path):
    assert (
        command(["up", "path:2", *strict, "--set", "on=false", "--out", str(tmp_path / "r")]) == 0
    )
    try:
        assert command(["result", str(tmp_path / "r")]) == 0
    finally:
        command(["down", str(tmp_path / "r")])


def test_a_comparison_reads_the_shared_settings_and_each_try_s_own(strict):
    tries = ["--try", "--set on=false", "--try", "--set on=0 --set hub=01"]
    assert command(["compare", "path:2", *strict, *tries, "--backend", "sim"]) == 0
    assert command(["compare", "path:2", *strict, "--try", "--set on=off"]) == 2


def test_a_deployment_s_configs_hold_what_was_read(strict, tmp_path):
    flags = ["--set", "on=false", "--target", "compose", "--out", str(tmp_path / "d")]
    assert command(["deploy", "path:2", *strict, *flags]) == 0
    config = json.loads((tmp_path / "d/nodes/node-0.json").read_text())
    assert config["settings"]["options"]["parameters"] == {"hub": "01", "on": False}


@pytest.mark.system
def test_a_drill_and_its_replay_read_it(strict, capsys):
    flags = ["--set", "on=false", "--set", "least=3", "--actions", "kill"]
    assert command(["drill", "ring:3", *strict, *flags]) == 1
    replay = re.search(r"ohmesh (run .*)", capsys.readouterr().out)[1]
    assert command([*shlex.split(replay), "--json"]) == 1
    assert "node.n >= least" in json.loads(capsys.readouterr().out)["reason"]
