"""A node's share of the answer at one checkpoint.

The protocol knows an answer's phase, number and bound. The rest is in *parts*, which the jobs
define, and which the protocol only carries.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from .wire import REALS, Buffer

PREVIEW_ENTRIES = 16
"""The most entries of a vector that a preview shows."""


@dataclass(frozen=True)
class Part:
    """A job's own share of an Answer. Subclass it with fields that hold vectors, or what msgpack
    can carry.

    Fields travel by name, so no two parts of a job may share one.
    """

    def preview(self) -> Self | None:
        """A small version of this part for the live page, or None to leave it out. It holds nothing
        that grows with the graph or the data."""
        return self


P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Answer:
    """A node's result at one checkpoint, with the job's own parts."""

    phase: str
    checkpoint: int
    bound: float
    """The error that the members agreed on."""
    _fields: Mapping[str, object] = field(default_factory=dict)
    attached: Mapping[str, int] = field(default_factory=dict)
    """The name and the size of each thing that is too large for a report. The operator fetches
    those in pieces, for the one answer that it takes."""
    attachments: Mapping[str, Buffer] = field(default_factory=dict)

    def with_attachments(self, attachments: Mapping[str, Buffer]) -> Answer:
        sizes = {name: len(data) for name, data in attachments.items()}
        return replace(self, attached=sizes, attachments=attachments)

    def with_parts(self, *parts: Part | None) -> Answer:
        """A copy that has these parts too, in place of any of the same kinds."""
        added = {name: value for part in parts if part for name, value in vars(part).items()}
        fields = {**self._fields, **added}
        return Answer(
            self.phase, self.checkpoint, self.bound, fields, self.attached, self.attachments
        )

    def part(self, kind: type[P]) -> P | None:
        """The part of this kind; None if the answer has none, as when it is from an earlier
        phase."""
        given = {k: self._fields[k] for k in kind.__dataclass_fields__ if k in self._fields}
        try:
            return kind(**given)
        except TypeError:
            return None

    def preview(self, kinds: Iterable[type[Part]]) -> Answer:
        """A small copy, with the previews of the parts of these kinds."""
        parts = (part.preview() for kind in kinds if (part := self.part(kind)))
        return Answer(self.phase, self.checkpoint, self.bound).with_parts(*parts)

    def encode(self) -> dict[str, object]:
        """The answer as a mapping for msgpack. Vectors become little-endian bytes."""
        own = {
            name: value.astype(REALS).tobytes() if isinstance(value, np.ndarray) else value
            for name, value in self._fields.items()
        }
        own |= {"attached": self.attached} if self.attached else {}
        return own | {"phase": self.phase, "checkpoint": self.checkpoint, "bound": self.bound}

    @classmethod
    def decode(cls, encoded: Mapping[str, Any]) -> Answer:
        own: dict[str, object] = {
            name: np.frombuffer(value, REALS) if isinstance(value, bytes) else value
            for name, value in encoded.items()
            if name not in ("phase", "checkpoint", "bound", "attached")
        }
        attached = encoded.get("attached", {})
        return cls(encoded["phase"], encoded["checkpoint"], encoded["bound"], own, attached)
