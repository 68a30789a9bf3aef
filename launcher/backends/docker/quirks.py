"""Engines that need something of their own: Colima, snap's Docker, and Docker under SELinux."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...model.errors import ClusterError
from . import engine

UNSEEN = (
    "Colima and snap's Docker see only your home folder, less the hidden folders in it, "
    "and an engine on another machine sees none of your files"
)
_CAUSES = {
    r"bind source path does not exist|mounts denied|mount source path|node\.json: is a directory": (
        f"The engine cannot see the nodes' configs. {UNSEEN}: give an --out that it can see"
    ),
    r"node\.json: permission denied": (
        "SELinux may keep the containers from their configs: give an --out that is labelled "
        "with `chcon -R -t container_file_t`"
    ),
    r"exec.*operation not permitted": (
        "AppArmor may forbid no-new-privileges, as it does in snap's Docker: "
        "use an engine from Docker's own packages"
    ),
}


@dataclass(frozen=True)
class Quirks:
    """How an engine differs from the ordinary one."""

    home_only: bool = False
    """It can mount only what is in the user's home folder."""
    refuses_no_new_privileges: bool = False
    selinux: bool = False


def detect() -> Quirks:
    """Ask the engine for its quirks. One that does not say is taken for an ordinary one."""
    fields = "--format={{.Name}}\t{{.DockerRootDir}}\t{{.SecurityOptions}}"
    with suppress(ClusterError, ValueError):
        (line,) = engine.docker("info", fields, timeout_s=engine.BRIEF_TIMEOUT_S)
        host, root, security = line.split("\t")
        snap = root.startswith("/var/snap/")
        return Quirks(
            home_only=snap or host.partition("-")[0] == "colima",
            refuses_no_new_privileges=snap,
            selinux="selinux" in security,
        )
    return Quirks()


def can_see(quirks: Quirks, folder: Path) -> bool:
    if not quirks.home_only:
        return True
    with suppress(ValueError):
        inner = folder.resolve().relative_to(Path.home().resolve())
        return not any(top.startswith(".") for top in inner.parts[:1])
    return False


def likely_cause(said: str) -> str:
    """A sentence to follow what Docker or a node said, if we know that complaint."""
    for sign, cause in _CAUSES.items():
        if re.search(sign, said, re.IGNORECASE):
            return f". {cause}"
    return ""
