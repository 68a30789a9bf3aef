"""The agent image in the engine: building it, and whether the one there will do."""

from __future__ import annotations

import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from .... import __version__
from ...model.errors import ClusterError
from ...model.plan import Plan
from ..image_names import build_command, is_local
from ..image_python import COMPILE, syntax_problem
from . import engine

VERSION_LABEL = "ohmesh.version"
DOCKERFILE = Path(__file__).with_name("Dockerfile")
_PARTS = ("agents", "inputs", "launcher", "topologies")


class ImageInfo(NamedTuple):
    """An image that the engine has."""

    id: str
    version: str | None
    """The release of ohmesh in it; None for the releases that put no label on their images."""


def find(image: str, timeout_s: float = engine.TIMEOUT_S) -> ImageInfo | None:
    fields = "--format={{.Id}} {{json .Config}}"
    done = engine.call(["docker", "image", "inspect", fields, image], timeout_s)
    if "no such image" in done.stderr.lower():
        return None
    identity, _, config = done.stdout.partition(" ")
    if done.returncode or not config:
        raise engine.failure("`docker image inspect`", done.stderr)
    labels = (json.loads(config) or {}).get("Labels") or {}
    return ImageInfo(identity, labels.get(VERSION_LABEL))


def problem(image: str, found: ImageInfo | None, plan: Plan | None = None) -> str | None:
    """What is wrong with the image, for this plan, and how to put it right; None if nothing is."""
    if found is None:
        pull = "" if is_local(image) else f", or fetch it with `docker pull {image}`"
        return f"Docker has no image {image}: build it with `{build_command(image)}`{pull}"
    if found.version != __version__:
        theirs = f"ohmesh {found.version}" if found.version else "it has no version label"
        return (
            f"the image {image} is from another release ({theirs}), and this is {__version__}: "
            f"build it anew with `{build_command(image)}`"
        )
    if plan is None or not plan.sources:
        return None
    # By its id, so that nothing is pulled.
    command = ["docker", "run", "--rm", "--interactive", "--network=none", "--entrypoint=python3"]
    done = engine.call([*command, found.id, *COMPILE], stdin=json.dumps(plan.sources))
    return syntax_problem(image, done)


def check(image: str, plan: Plan | None = None) -> None:
    if text := problem(image, find(image), plan):
        raise ClusterError(text)


def check_for_deploy(image: str, plan: Plan) -> tuple[ImageInfo | None, list[str]]:
    """The image, if this engine has it, and notices of what is wrong. That is no error, since the
    deployment may be for another machine."""
    try:
        found = find(image, engine.BRIEF_TIMEOUT_S)
        text = problem(image, found, plan)
    except ClusterError:
        found = None
        text = (
            f"no Docker engine answers here. The one that runs the nodes needs the image {image}: "
            f"build it there with `{build_command(image)}`"
        )
    return found, [text] if text and (found or is_local(image)) else []


def build(image: str, base: str) -> None:
    """Build the agent image on this base. Docker's output goes to standard error."""
    engine.docker("version")  # for a plain word if there is no engine
    arguments = (f"--build-arg=BASE_IMAGE={base}", f"--build-arg=VERSION={__version__}")
    # The files go through a pipe, as not every engine can see a temporary folder.
    command = ["docker", "build", "--force-rm", f"--tag={image}", *arguments, "-"]
    if subprocess.run(command, input=build_context(), stdout=sys.stderr).returncode:
        raise ClusterError(
            f"Docker could not build on {base}, and says why above. The build needs that image "
            "and a package index; --base names another with Python 3.11 or later and pip"
        )


def build_context() -> bytes:
    """A tar file of the installed package, laid out as a checkout is."""
    import tarfile
    from pkgutil import resolve_name

    files = {"Dockerfile": DOCKERFILE}
    for part, module in {"package": "ohmesh", **{p: f"ohmesh.{p}" for p in _PARTS}}.items():
        folder = Path(resolve_name(module).__file__).parent
        for path in sorted(folder.rglob("*")):
            inner = path.relative_to(folder)
            nested = part == "package" and inner.parts[0] in _PARTS  # as a wheel installs them
            if path.is_file() and not nested and "__pycache__" not in inner.parts:
                files[f"{part}/{inner.as_posix()}"] = path
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, path in files.items():
            entry, content = tarfile.TarInfo(name), path.read_bytes()
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()
