"""The names of the agent image and of its base: their defaults, and what a name allows."""

from __future__ import annotations

import os
import re
import sys

from ...inputs.errors import InputError

DEFAULT_IMAGE = "ohmesh"
DEFAULT_BASE = "python:3.11-slim"
"""The Dockerfile's own, for a build that no launcher makes."""
MATCHING_BASE = f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
"""What `ohmesh image` builds on, so that an algorithm meets the Python that it was written for."""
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
    """Whether a build can be given this name. An id or a digest names an image too, but cannot be a
    tag."""
    return bool(_TAG.fullmatch(image))


def is_local(image: str) -> bool:
    """Whether the name has no registry and no owner. Pulling such an image could only fetch a
    stranger's."""
    return "/" not in image


def build_command(image: str) -> str:
    named = image != DEFAULT_IMAGE and can_be_built(image)
    return f"ohmesh image --tag {image}" if named else "ohmesh image"
