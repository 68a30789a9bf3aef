"""ohmesh works away from the checkout, installed from a wheel or from git."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import ohmesh
import pytest
from truth import ROOT

FOLDERS = ("agents", "inputs", "launcher", "package", "topologies")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def install_and_run(what, tmp_path):
    """In a new environment that borrows this one's libraries, but not its editable ohmesh."""
    env = tmp_path / "env"
    call(sys.executable, "-m", "venv", "--without-pip", env)
    call(sys.executable, "-m", "pip", "--python", env / "bin/python", "install", "--no-deps", what)
    (site,) = env.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(str(Path(np.__file__).parents[1]))
    where = call(env / "bin/python", "-c", "import ohmesh.agents as a; print(a.__file__)", cwd=env)
    assert Path(where.strip()).is_relative_to(env)
    result = json.loads(call(env / "bin/ohmesh", "run", "ring:4", "--json", cwd=env))
    assert result["edges"][0]["resistance"] == pytest.approx(3 / 4)
    version = f"ohmesh {ohmesh.__version__}\n"
    assert call(env / "bin/python", "-m", "ohmesh", "--version", cwd=ROOT) == version
    assert list(site.glob(f"ohmesh-{ohmesh.__version__}.dist-info"))


def test_the_top_package_has_all_that_the_launcher_exports():
    assert ohmesh.__all__ == ohmesh.launcher.__all__
    for name in ohmesh.__all__:
        assert getattr(ohmesh, name) is getattr(ohmesh.launcher, name)
    assert ohmesh.resistances("ring:4", backend="sim").between(0, 2) == pytest.approx(1)


@pytest.mark.system
def test_the_wheel_is_whole_and_runs(source, tmp_path):
    files = [path for folder in FOLDERS for path in (source / folder).rglob("*") if path.is_file()]
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    assert packed == {
        f"ohmesh/{path.relative_to(source)}".replace("/package/", "/") for path in files
    }
    install_and_run(wheel, tmp_path)


@pytest.mark.slow
def test_it_installs_from_a_git_url(source, tmp_path):
    call("git", "init", cwd=source)
    call("git", "add", ".", cwd=source)
    call("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-mt", cwd=source)
    install_and_run(f"git+{source.as_uri()}", tmp_path)
