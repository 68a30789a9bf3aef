"""What the name of a column says about its cells."""

from __future__ import annotations

import re
from enum import IntEnum

NODE = "node"
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*")
_ID = "id|idx|index|ix|i|no|nr|num|number|name|label|key|code"
_NODES = "node|bus|busbar|vertex"
_OWNERS = (
    "client|site|agent|worker|device|sensor|user|owner|partition|shard|silo|party|participant|peer|"
    "host|machine|station|substation|meter|tenant|holder|learner|cid"
)
_GROUPS = (
    "group|cluster|rank|part|location|loc|place|zone|region|cent(?:er|re)|hospital|clinic|school|"
    "institution|organi[sz]ation|org|branch|store|shop|bank|plant|facility|customer|subject|patient|"
    "writer|household|robot|vehicle|server|gateway|process|member|source|junction|terminal"
)
_ID_NAME = re.compile(
    r"(?i:id|idx|index|key|no\.?|nr\.?|obs|rownames?|row|#|\.\.\.1|.*[\s_.-](?:id|no|nr|number))"
    r"|.*[a-z](?:Id|ID)|Unnamed: [\d.]+"
)
_TIME = re.compile(
    r"(?:date|day|time|timestamp|datetime|year|month|week|hour|minute|snapshot|period|step|"
    r"timestep|case|scenario|season|weekday|dayofweek|quarter|interval|yr|hr|hourending|"
    rf"contingency|loadcase|variable)(?:{_ID}|utc)?"
)
_OF_UNITS = re.compile(
    rf"{_ID}|unit|gen|generator|load|machine|plant|type|kind|class|category|carrier|fuel|tech|"
    r"technology|source|resource|control|model|owner|customer|sector|status|ckt|circuit|phase"
)
_PLAIN = re.compile(rf"[a-z]|(?:y|label|class|target|category|digit|feature|outcome)(?:e?s|{_ID})?")


class Claim(IntEnum):
    """How plainly a name says that its column tells whose each row is."""

    NONE = 0
    GROUP = 1
    """It sorts the rows in some way, as "region" and "unit_id" do."""
    ID = 2
    """It is what the row itself is called: "id" or "name"."""
    OWNER = 3
    """As "client_id" and "gen_bus"."""
    NODE = 4
    """As "bus" and "Node ID"."""


def claim_of(name: str) -> Claim:
    words = _words(name)
    tails = ["".join(words[k:]) for k in range(len(words))]

    def ends_with(nouns: str) -> bool:
        return any(re.fullmatch(f"(?:{nouns})(?:{_ID})?", tail) for tail in tails)

    whole = "".join(words)
    if name[-1:].isdigit():  # one of several, as "bus0" and "sensor_2" are
        return Claim.GROUP if ends_with(_NODES) else Claim.NONE
    if re.fullmatch(f"(?:{_ID})?(?:(?:{_NODES})(?:{_ID})?|nodes|buses)", whole):
        return Claim.NODE
    if ends_with(_NODES) or re.fullmatch(f"(?:{_ID})?(?:{_OWNERS})(?:{_ID})?", whole):
        return Claim.OWNER
    if whole in ("id", "name", "label", "index", "idx", "key", "no", "nr") or name == "#":
        return Claim.ID
    if (
        ends_with(f"(?:{_OWNERS}|{_GROUPS})(?:s|ids)?")
        or is_id(name)
        or re.search(f"(?:{_NODES})$", whole)
    ):
        return Claim.GROUP
    return Claim.NONE


def is_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def is_time(name: str) -> bool:
    """Whether the column tells a row's time or case. One called "case 2" is a case itself."""
    whole = "hourending" if name == "HE" else "".join(_words(name))
    return not any(map(str.isdigit, name)) and bool(_TIME.fullmatch(whole))


def describes_units(name: str) -> bool:
    """Whether units usually bear such a column, as they do "fuel" and "gen_id"."""
    words = _words(name)
    return bool(words and _OF_UNITS.fullmatch(words[-1])) and not any(map(is_time, words))


def is_plain_data(name: str) -> bool:
    """Whether this is a usual name for a feature or a class, as "x1" and "label" are."""
    words = _words(name)
    return any(_PLAIN.fullmatch(word) for word in ("".join(words), *words[:1]))


def _words(name: str) -> list[str]:
    """The words of "GEN_BUS", "clientId" or "Bus 2", in lower case and without digits."""
    return [word.lower() for word in _WORD.findall(name)]
