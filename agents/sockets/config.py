"""All that one node is given, and the JSON file that holds it."""

from __future__ import annotations

import json
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from zmq.utils import z85

from ..jobs.inputs import Inputs
from ..protocol.links.link import MAX_SHIFT
from ..protocol.settings import ConfigError, Settings, check_number
from ..protocol.wire import MAX_ID_CHARS

FORMAT = 1
MAX_CONFIG_BYTES = 1 << 28

_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.\-]{1,253})):([0-9]{1,5})", re.ASCII)


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address) if isinstance(address, str) else None
    if not match or not 0 < int(match[3]) < 65536:
        raise ConfigError(f"address {address!r} must look like HOST:PORT or [IPV6]:PORT")
    return match[1] or match[2], int(match[3])


def _check_id(name: object) -> None:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_ID_CHARS:
        raise ConfigError(f"id {name!r} must be text of 1 to {MAX_ID_CHARS} characters")


def check_key(name: str, key: object) -> None:
    # The key is left out of the message: it may be a secret with one wrong letter.
    if isinstance(key, str) and _KEY.fullmatch(key):
        with suppress(struct.error):  # not every five characters fit in four bytes
            z85.decode(key.encode())
            return
    raise ConfigError(
        f"{name} must be a CURVE key of 40 Z85 characters: copy it again, or deploy again"
    )


@dataclass(frozen=True)
class Neighbour:
    """A neighbour in a node's config: the edge's weight, and how to call it."""

    id: str
    weight: float
    address: str
    public_key: str
    shift: float = 0.0
    """The link's, at this end."""

    def __post_init__(self) -> None:
        _check_id(self.id)
        check_number(f"the weight to {self.id!r}", self.weight, above=0)
        if type(self.shift) not in (int, float) or not abs(self.shift) <= MAX_SHIFT:
            raise ConfigError(f"the shift to {self.id!r} must be a number within ±{MAX_SHIFT:g}")
        split_address(self.address)
        check_key(f"the public_key of {self.id!r}", self.public_key)


@dataclass(frozen=True)
class NodeConfig:
    """One node's config. Making one checks it, and raises ConfigError."""

    id: str
    listen: str
    secret_key: str = field(repr=False)
    operator_key: str
    """The public key of whoever may ask for results, cut links and stop the node."""
    neighbours: tuple[Neighbour, ...]
    settings: Settings
    inputs: Inputs = field(default_factory=lambda: Inputs())
    """This node's own values or data rows."""
    grace_s: float = 30.0
    """How long to wait at start-up for all neighbours before solving without some."""

    def __post_init__(self) -> None:
        _check_id(self.id)
        split_address(self.listen)
        check_key("secret_key", self.secret_key)
        check_key("operator_key", self.operator_key)
        check_number("grace_s", self.grace_s, above=0)
        ids = [self.id, *(other.id for other in self.neighbours)]
        keys = [self.operator_key, *(other.public_key for other in self.neighbours)]
        if len(set(ids)) < len(ids) or len(set(keys)) < len(keys):
            raise ConfigError("each neighbour needs an id and a public_key of its own")
        if not isinstance(self.inputs, Mapping):
            raise ConfigError("inputs must be a JSON object")

    def to_json(self) -> str:
        fields = asdict(self)
        for other in fields["neighbours"]:
            if not other["shift"]:  # few edges have one
                del other["shift"]
        return json.dumps({"format": FORMAT, **fields}, indent=1) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> NodeConfig:
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ConfigError(f"not JSON ({error})") from None
        version = fields.pop("format", None) if isinstance(fields, dict) else None
        if version != FORMAT:
            raise ConfigError(
                f"not a node config of format {FORMAT} (it says {version!r}): "
                "write one with `ohmesh deploy`, or upgrade ohmesh if it is newer"
            )
        try:
            fields["neighbours"] = tuple(Neighbour(**other) for other in fields["neighbours"])
            fields["settings"] = Settings(**fields["settings"])
            return cls(**fields)
        except KeyError as error:
            raise ConfigError(f"the field {error} is missing") from None
        except TypeError as error:
            raise ConfigError(f"wrong fields: {str(error).split('() ')[-1]}") from None

    @classmethod
    def read(cls, path: Path) -> NodeConfig:
        try:
            with path.open("rb") as file:
                return cls.from_json(file.read(MAX_CONFIG_BYTES))
        except OSError as error:
            raise ConfigError(f"cannot read {path}: {error.strerror}") from None
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None
