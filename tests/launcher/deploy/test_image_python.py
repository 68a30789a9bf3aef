"""The image's Python against the launcher's. A script stands in for `docker`."""

import json
import sys

import pytest
from deployments import stand_in
from ohmesh import __version__
from truth import ohmesh

pytestmark = pytest.mark.system

MATCHING = "python:{}.{}-slim".format(*sys.version_info)
OLDER = """
import ast, builtins, sys
script = compile(sys.argv[-1], "-c", "exec")
def older(source, file, *_, **__):
    return ast.parse(source, file, feature_version=(3, 10))
sys.version_info = (3, 10)
exec(script, {"compile": older})
"""
NEWER_SYNTAX = """async def main(node):
    try:
        await node.settled(0)
    except* ValueError:
        pass
"""


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """An engine whose image runs what it is given as Python 3.10 would."""
    monkeypatch.delenv("OHMESH_IMAGE", raising=False)
    (tmp_path / "older.py").write_text(OLDER)
    config = json.dumps({"Labels": {"ohmesh.version": __version__}})
    script = f"""case "$1" in
        image) echo 'sha256:{"ab" * 32} {config}';;
        run) exec {sys.executable} {tmp_path}/older.py "$@";;
        build) echo "$*"; cat >/dev/null;;
        esac"""
    return stand_in(tmp_path, docker=script)


def test_the_image_is_built_on_the_launchers_python(environment):
    assert f"BASE_IMAGE={MATCHING}" in ohmesh("image", env=environment).stderr


def test_syntax_that_the_image_lacks_is_named_before_anything_starts(environment, tmp_path):
    (file := tmp_path / "mine.py").write_text(NEWER_SYNTAX)
    flags = ("path:2", "--algorithm", file, "--out", tmp_path / "out")
    refusal = ohmesh("run", *flags, "--backend=docker", env=environment, expect=1).stderr
    assert not (tmp_path / "out").exists()
    notice = ohmesh("deploy", *flags, "--target=compose", env=environment).stderr
    for said in (refusal, notice):
        assert "Python 3.10, which cannot read mine.py, line" in said
        assert f"`ohmesh image --base {MATCHING}`" in said
    file.write_text("async def main(node):\n    await node.settled(0)\n")
    done = ohmesh("deploy", *flags, "--target=compose", "--force", env=environment)
    assert "Notice" not in done.stderr
