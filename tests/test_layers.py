"""The folders are the architecture: see docs/architecture.md."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from ohmesh.agents.jobs.registry import JOBS as JOBS_AT_NODES
from ohmesh.launcher.backends import STARTABLE, TARGETS
from ohmesh.launcher.jobs.registry import JOBS
from truth import ROOT

# From the top down. A part may import from the lines below its own, and from nowhere else.
LAYERS = {
    "": ["launcher", "agents topologies", "inputs"],
    "agents": ["sockets", "jobs", "protocol"],
    "launcher": [
        "commands",
        "watch",
        "reproduce deploy",
        "api",
        "drills",
        "report",
        "comparison",
        "cluster",
        "jobs",
        "results",
        "options",
        "backends",
        "model",
        "text",
    ],
    "topologies": [
        "loading",
        "objects generators",
        "formats",
        "rules",
        "graph",
    ],
    "inputs": ["tables", "limits options", "errors"],
}
PURE = ("agents/protocol", "agents/jobs")
# All that they may import. None of it reaches a socket, a file or a clock.
HARMLESS = {
    *("contextvars", "gc", "warnings", "weakref"),  # to keep a user's code apart, and to close it
    *("__future__", "abc", "array", "collections", "contextlib", "dataclasses", "difflib"),
    *("base64", "bisect", "hashlib", "re"),
    *("functools", "heapq", "itertools", "json", "math", "random", "struct", "types"),
    *("typing", "zlib", "msgpack", "numpy", "operator", "reprlib"),
    *("ast", "builtins", "importlib", "sys", "traceback"),  # to load and to blame a user's code
}
MAY_IMPORT = {
    # Any job may have found resistances, so every log, result and page can show them.
    "agents/sockets/": ["agents.jobs.resistances.parts.EdgeResistances"],
    "launcher/cluster/": [
        "agents.jobs.resistances.parts.",
        "agents.jobs.resistances.sketch.standard_error",
    ],
    "launcher/watch/": [
        "agents.jobs.resistances.parts.EdgeResistances",
        "agents.jobs.resistances.sketch.standard_error",
    ],
    "launcher/__init__": ["agents.jobs.algorithm.node.Node"],  # it is public
    # These are about one job or one back end, and never meet another.
    "launcher/reproduce/": ["agents.jobs.", "launcher.jobs."],
    "launcher/commands/inspect": ["agents.jobs.resistances.", "launcher.jobs.resistances."],
    "launcher/commands/image": ["launcher.backends.docker."],
    "launcher/deploy/demo": ["launcher.backends.docker."],
}
"""The only imports from one job's or one back end's own folder."""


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


def questions(files, home, names, families):
    """Where code outside the folders called `home` tells one of these names from the others, or
    reaches into one of their `families` of modules."""
    for path, text in files.items():
        if path.parts[1] == home:
            continue
        for node in ast.walk(ast.parse(text)):
            if asked := names.intersection(_words_tested_by(node)):
                yield f"{path}, line {node.lineno}, asks for {sorted(asked)}"
        for name in imports(path, text):
            _, _, folder, family, *_ = [*name.split("."), "", "", ""]
            if folder == home and family in families and not _may_import(path, name):
                yield f"{path} imports {name}"


def _words_tested_by(node):
    match node:
        case ast.Subscript(
            ast.Subscript(slice=ast.Constant("seconds"))
            | ast.Attribute(attr="seconds")
            | ast.Name("seconds")
        ):
            tested = []  # every job's time is called "solve"
        case ast.Compare(left, _, others):
            tested = [left, *others]
        case ast.MatchValue(value) | ast.Subscript(slice=value, ctx=ast.Load()):
            tested = [value]
        case ast.Call(ast.Attribute(attr="get" | "startswith" | "endswith"), [first, *_]):
            tested = [first]
        case _:
            tested = []
    listed = (each for one in tested for each in getattr(one, "elts", [one]))
    return {each.value for each in listed if isinstance(each, ast.Constant)}


def _may_import(path, name):
    return any(
        path.as_posix().startswith(who) and name.startswith(f"ohmesh.{what}")
        for who, whats in MAY_IMPORT.items()
        for what in whats
    )


def subfolders(*folders):
    return {init.parent.name for f in folders for init in (ROOT / f).glob("*/__init__.py")}


def back_end_questions(files):
    return questions(files, "backends", {*STARTABLE, *TARGETS}, subfolders("launcher/backends"))


def job_questions(files):
    own_words = {"program", "outputs", "row", "solution", "mixing", "momentum"}
    found = questions(files, "jobs", set(JOBS), set(JOBS))
    nodes = {path: text for path, text in files.items() if path.parts[0] == "agents"}
    return [*found, *questions(nodes, "jobs", own_words, ())]


def test_nothing_outside_the_back_ends_asks_which_it_has():
    assert not list(back_end_questions(sources("launcher")))


@pytest.mark.parametrize("folder", ["agents", "launcher"])
def test_nothing_outside_the_jobs_asks_which_it_has(folder):
    assert not job_questions(sources(folder))


def test_both_sides_have_the_same_jobs():
    assert set(JOBS) == set(JOBS_AT_NODES) == subfolders("agents/jobs")


def test_few_lines_have_an_untyped_dict():
    """They are for where outside data comes in or goes out. What crosses a layer has a type."""
    texts = (
        text
        for top in ("agents", "inputs", "launcher", "topologies")
        for text in sources(top).values()
    )
    lines = (line for text in texts for line in text.split("\n"))
    assert sum(bool(re.search(r"(dict|Mapping)\[str, Any\]", line)) for line in lines) <= 60


@pytest.mark.parametrize("folder", ["agents", "inputs", "launcher", "topologies"])
def test_no_folder_imports_from_one_above_it(folder):
    assert not list(upward_imports(sources(folder)))


@pytest.mark.parametrize("folder", PURE)
def test_the_protocol_and_the_jobs_touch_no_socket_and_no_clock(folder):
    assert not list(impure_imports(sources(folder)))


@pytest.mark.parametrize(
    ("check", "path", "text"),
    [
        (upward_imports, "agents/protocol/wire.py", "from ..jobs import registry"),
        (upward_imports, "agents/jobs/gossip.py", "def f():\n from ..sockets.driver import Driver"),
        (upward_imports, "agents/sockets/driver.py", "import ohmesh.topologies"),
        (upward_imports, "launcher/model/plan.py", "from .. import Cluster"),
        (upward_imports, "launcher/report/page.py", "from ..reproduce import figures"),
        (upward_imports, "topologies/graph.py", "from ..launcher.text import formatting"),
        (back_end_questions, "launcher/cluster/eta.py", "if backend != 'sim': pass"),
        (back_end_questions, "launcher/commands/up.py", "quiet = kind in ('hosts', 'swarm')"),
        (back_end_questions, "launcher/watch/page.py", "from ..backends.docker.swarm import Swarm"),
        (job_questions, "launcher/report/page.py", "match job:\n case 'algorithm': pass"),
        (job_questions, "launcher/cluster/eta.py", "JOBS['resistances']"),
        (job_questions, "launcher/cluster/eta.py", "from ..jobs.gossip.job import Gossip"),
        (job_questions, "agents/protocol/wire.py", "mail = 'program' in settings.options"),
        (job_questions, "agents/sockets/driver.py", "answer.get('outputs')"),
        (impure_imports, "agents/jobs/gossip.py", "from time import monotonic"),
        (impure_imports, "agents/protocol/wire.py", "import zmq"),
    ],
)
def test_the_checks_can_fail(check, path, text):
    assert list(check({(ROOT / path).relative_to(ROOT): text}))


def test_links_know_no_epoch():
    simulated = {
        path: text
        for path, text in sources("launcher/backends/sim").items()
        if "direct" in path.name
    }
    for path, text in (sources("agents/protocol/links") | simulated).items():
        assert not [name for name in imports(path, text) if ".epochs." in name], path


def test_a_node_needs_only_three_libraries():
    tops = {name.split(".")[0] for file in sources("agents").items() for name in imports(*file)}
    assert tops - sys.stdlib_module_names == {"ohmesh", "msgpack", "numpy", "zmq"}


def test_no_top_folder_has_more_than_eight_loose_files():
    for folder in ROOT.iterdir():
        assert len(list(folder.glob("*.py"))) <= 8, folder.name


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
