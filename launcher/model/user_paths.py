"""Paths that users give: expanding `~`, and keeping outputs from overwriting inputs."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from ...inputs.errors import InputError


def expand_home(path: str | os.PathLike[str]) -> str:
    """Expand `~` in a path, which no shell does in Python or in `--out=~/run`. The path stays as it
    is written if only that exists."""
    text, expanded = os.fspath(path), os.path.expanduser(path)
    return text if os.path.lexists(text) and not os.path.lexists(expanded) else expanded


def refuse_overwriting_inputs(
    out: str | os.PathLike[str], names: Iterable[str], inputs: Iterable[Any]
) -> None:
    """Raise InputError if writing files of these names in `out` would overwrite an input."""
    written = {os.path.realpath(os.path.join(out, name)) for name in names}
    for path in inputs:
        if isinstance(path, str | os.PathLike) and os.path.realpath(expand_home(path)) in written:
            raise InputError(f"this would write over its input {path}: choose another --out")
