"""The folders are the architecture: see docs/architecture.md."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from truth import ROOT

# From the top down. A part may import from the lines below its own, and from nowhere else.
LAYERS = {
    "": ["launcher", "agents topologies"],
    "agents": ["sockets", "jobs", "protocol"],
    "launcher": [
        "compare_api",
        "commands",
        "watch",
        "comparison report reproduce deploy",
        "api",
        "cluster",
        "jobs",
        "results",
        "backends",
        "model",
        "text",
    ],
    "topologies": [
        "loading",
        "objects generators",
        "formats",
        "rules",
        "tables",
        "limits keywords",
        "graph",
    ],
}
PURE = ("agents/protocol", "agents/jobs")
# All that they may import. None of it reaches a socket, a file or a clock.
HARMLESS = {
    *("__future__", "abc", "array", "collections", "contextlib", "dataclasses", "difflib"),
    *("functools", "heapq", "itertools", "json", "math", "random", "struct", "types"),
    *("typing", "zlib", "msgpack", "numpy", "reprlib"),
    *("ast", "builtins", "importlib", "sys", "traceback"),  # to load and to blame a user's code
}


def sources(folder):
    return {path.relative_to(ROOT): path.read_text() for path in (ROOT / folder).rglob("*.py")}


def imports(path, text):
    """The full name of everything that a file imports, wherever in it."""
    package = ".".join(("ohmesh", *path.parent.parts))
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def upward_imports(files):
    for path, text in files.items():
        own = path.with_suffix("").parts
        for name in imports(path, text):
            top, *other = name.split(".")
            if top != "ohmesh" or other == ["__version__"] or own[1] == "__init__":
                continue
            within, ours, theirs = (
                (own[0], own[1], other[1]) if own[0] == other[0] else ("", own[0], other[0])
            )
            depth = {part: k for k, line in enumerate(LAYERS[within]) for part in line.split()}
            if ours != theirs and depth.get(theirs, -1) <= depth[ours]:
                yield f"{path} imports {name}"


def impure_imports(files):
    for path, text in files.items():
        for name in imports(path, text):
            if name.split(".")[0] not in {"ohmesh", *HARMLESS}:
                yield f"{path} imports {name}"


@pytest.mark.parametrize("folder", ["agents", "launcher", "topologies"])
def test_no_folder_imports_from_one_above_it(folder):
    assert not list(upward_imports(sources(folder)))


@pytest.mark.parametrize("folder", PURE)
def test_the_protocol_and_the_jobs_touch_no_socket_and_no_clock(folder):
    assert not list(impure_imports(sources(folder)))


@pytest.mark.parametrize(
    ("check", "path", "text"),
    [
        (upward_imports, "agents/protocol/node.py", "from ..jobs import registry"),
        (upward_imports, "agents/jobs/gossip.py", "def f():\n from ..sockets.shell import Shell"),
        (upward_imports, "agents/sockets/shell.py", "import ohmesh.topologies"),
        (upward_imports, "launcher/model/plan.py", "from .. import Cluster"),
        (upward_imports, "launcher/report/page.py", "from ..reproduce import figures"),
        (upward_imports, "topologies/graph.py", "from ..launcher.text import names"),
        (impure_imports, "agents/jobs/gossip.py", "from time import monotonic"),
        (impure_imports, "agents/protocol/node.py", "import zmq"),
    ],
)
def test_the_checks_can_fail(check, path, text):
    assert list(check({(ROOT / path).relative_to(ROOT): text}))


def test_a_node_needs_only_three_libraries():
    tops = {name.split(".")[0] for file in sources("agents").items() for name in imports(*file)}
    assert tops - sys.stdlib_module_names == {"ohmesh", "msgpack", "numpy", "zmq"}


def test_no_top_folder_has_more_than_eight_loose_files():
    for folder in ROOT.iterdir():
        assert len(list(folder.glob("*.py"))) <= 8, folder.name


def test_only_the_jobs_know_their_names():
    """The API and the table of commands offer each job by name, and ask nothing."""
    for path, text in sources("launcher").items():
        if path.parts[1] != "jobs":
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.Compare | ast.Match | ast.Subscript):
                    words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                    assert not words & {"gossip", "optimize"}, f"{path}, line {node.lineno}"


def loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ohmesh", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_loads_no_numpy():
    loaded = loaded_by("--help")
    assert "ohmesh.launcher.commands.cli" in loaded and "numpy" not in loaded


def test_a_node_loads_no_launcher():
    loaded = loaded_by("agent", "--config", "no-such-file")
    assert "ohmesh.agents.sockets.driver" in loaded
    assert not {"ohmesh.launcher", "ohmesh.topologies"} & loaded
