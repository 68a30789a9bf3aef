"""The README and the tutorial run as they are written, and the docs' links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from truth import OHMESH, ROOT, ohmesh

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = ["tutorial", "python", "algorithms", "large-graphs", "power-flow", "keeping-work"]


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in RUNNABLE)])
@pytest.mark.system
def test_a_page_runs_as_written(page, tmp_path):
    shutil.copytree(ROOT / "topologies/examples", tmp_path / "topologies/examples")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([str(Path(OHMESH).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    assert blocks
    printed = []
    try:
        for language, text in blocks:
            if language == "text":  # some lines of what the block before it printed
                assert set(text.splitlines()) <= set(printed)
            elif language == "dockerfile":  # the tests of containers build it
                continue
            elif text.startswith("make "):  # CI itself runs these
                for command in re.findall(r"^make [\w-]+", text, re.M):
                    assert re.search(f"^{command}$", (ROOT / ".ci/run").read_text(), re.M)
            else:
                driver = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
                done = subprocess.run([*driver, text], capture_output=True, **options)
                assert done.returncode == 0, text + done.stderr
                printed = done.stdout.splitlines()
    finally:
        subprocess.run([OHMESH, "down", "grid"], capture_output=True, **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", other.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles}


@pytest.mark.system
@pytest.mark.timeout(600)
def test_the_guide_to_learning_draws_its_figures(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/learning.md").read_text(), re.S | re.M
    )
    code = "\n".join(blocks).replace('"seeds": 3', '"seeds": 1')
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert {path.name for path in tmp_path.glob("*.png")} == {"bytes.png", "time.png"}


@pytest.mark.system
def test_the_outage_study_runs_as_written():
    page = (ROOT / "docs/faults.md").read_text()
    ((code, said),) = re.findall(r"```python\n([^`]*unlink[^`]*)```\s*```text\n([^`]*)```", page)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert sorted(printed.splitlines()) == sorted(said.splitlines())


@pytest.mark.system
def test_the_guide_to_drills_says_what_a_drill_does(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    blocks = re.findall(r"^```\w+\n(.*?)^```", (ROOT / "docs/drills.md").read_text(), re.S | re.M)
    for name, (source, command, said) in {"average": blocks[:3], "rounds": blocks[3:6]}.items():
        (tmp_path / f"{name}.py").write_text(source)
        assert ohmesh(*command.split()[1:], cwd=tmp_path, expect=1).stdout == said
    (tmp_path / "test_mine.py").write_text(blocks[6])
    subprocess.run([sys.executable, "-m", "pytest", "test_mine.py"], cwd=tmp_path, check=True)
