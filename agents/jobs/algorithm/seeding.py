"""The seed of a node, from which the libraries' own generators start."""

from __future__ import annotations

from hashlib import blake2s


def node_seed(run_seed: int, node: str) -> int:
    """`node.seed`: an integer below 2**32."""
    return int.from_bytes(blake2s(repr((run_seed, node)).encode(), digest_size=4).digest())
