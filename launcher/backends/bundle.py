"""A deployment's files, made in memory and then put in a folder."""

from __future__ import annotations

import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...topologies import Graph
from ..model.errors import ClusterError
from ..model.plan import Keys, Plan
from ..model.run_folder import write_atomically
from ..text.formatting import slug

PORT = 7400
"""A deployed node's usual port. It is below the ephemeral range, so no outgoing connection can have
taken it."""
LISTEN = f"0.0.0.0:{PORT}"
LABEL = "ohmesh.deployment"
"""The label on all that Docker or Kubernetes holds for a deployment. Its value is the deployment's
name."""
Yaml = dict[str, Any]
"""A mapping that is to be written to a Compose file or a manifest."""


def new_name() -> str:
    """A random name for a deployment. It labels all that an engine or systemd holds for that one,
    and for no other."""
    return f"ohmesh-{secrets.token_hex(4)}"


def is_name(text: str) -> bool:
    return bool(re.fullmatch(r"ohmesh-[0-9a-f]{8}", text))


def slugs(graph: Graph) -> dict[str, str]:
    return {node: slug(index, node) for index, node in enumerate(graph.nodes)}


def container_configs(
    plan: Plan, keys: Keys, addresses: Mapping[str, str], grace_s: float
) -> dict[str, str]:
    """The text of each node's config, where each has a network address of its own."""
    configs = plan.node_configs(keys, addresses, dict.fromkeys(addresses, LISTEN))
    return {node: replace(config, grace_s=grace_s).to_json() for node, config in configs.items()}


@dataclass(frozen=True)
class Bundle:
    """The files of a deployment, before they are written."""

    files: Mapping[str, str]
    """Each file's text, by relative path. Those in subfolders hold keys, or lie beside keys."""
    addresses: Mapping[str, str]
    """Where each node's neighbours reach it."""
    key_mode: int
    """The permissions of the files in subfolders, which only their owner can enter."""
    private_tops: bool = False
    """Whether the files in the root hold keys too, so that only their owner may read them."""

    def tops(self) -> list[str]:
        """The files and folders that it puts directly in the root."""
        return list(dict.fromkeys(Path(name).parts[0] for name in self.files))

    def write(self, root: Path) -> None:
        contents = {root / name: text.encode() for name, text in self.files.items()}
        inner = [path for path in contents if path.parent != root]
        try:
            root.mkdir(mode=0o700, exist_ok=True)
            for folder in {p for path in inner for p in path.relative_to(root).parents[:-1]}:
                (root / folder).mkdir(parents=True, exist_ok=True)
                (root / folder).chmod(0o700)
            write_atomically(contents, 0o600 if self.private_tops else 0o666)
            for path in inner:
                path.chmod(self.key_mode)  # whatever the umask
        except OSError as error:
            raise ClusterError(
                f"cannot write {error.filename}: {error.strerror}. Choose another --out"
            ) from None


def remove(root: Path, names: list[str]) -> None:
    """Remove these files of an earlier bundle, and the folders that this leaves empty."""
    for name in map(Path, names):
        if not name.is_absolute() and ".." not in name.parts:
            with suppress(OSError):
                (root / name).unlink(missing_ok=True)
                for folder in name.parents[:-1]:
                    (root / folder).rmdir()
