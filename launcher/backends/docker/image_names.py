"""The agent image: its name, and what it is built from."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path

from ....topologies import InputError

DEFAULT_IMAGE = "ohmesh"
DEFAULT_BASE = "python:3.11-slim"
VERSION_LABEL = "ohmesh.version"
DOCKERFILE = Path(__file__).with_name("Dockerfile")
_PARTS = ("agents", "launcher", "topologies")
_TAG = re.compile(
    r"(?!sha256:|[0-9a-f]{64}$)([\w.\-]+(:[0-9]+)?/)?[a-z0-9][a-z0-9._\-/]*(?<=[a-z0-9])"
    r"(:\w[\w.\-]{0,127})?",
    re.ASCII,
)


def check_name(image: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.\-/:@]*", image, re.ASCII):
        raise InputError(f"{image!r} is no image name: write it as [REGISTRY/]NAME[:TAG]")
    return image


def choose_image(given: str | None = None) -> str:
    return check_name(given or os.environ.get("OHMESH_IMAGE") or DEFAULT_IMAGE)


def can_be_built(image: str) -> bool:
    """An id or a digest names an image too, but a build cannot be given one."""
    return bool(_TAG.fullmatch(image))


def is_local(image: str) -> bool:
    """A name with no registry and no owner. Pulling it could only fetch a stranger's image."""
    return "/" not in image


def build_command(image: str) -> str:
    named = image != DEFAULT_IMAGE and can_be_built(image)
    return f"ohmesh image --tag {image}" if named else "ohmesh image"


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
