"""Status columns: which headers say whether a row is in service, and what their cells mean."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..errors import InputError, quoted
from .numerals import readings
from .table import folded

_VAGUE = ("status", "stat", "st")  # these also head columns that have nothing to do with service
_STATUS = (
    *("brstatus", "branchstatus", "linestatus", "genstatus", "unitstatus", "initialstatus"),
    *("inservice", "isinservice", "active", "isactive", "enabled", "isenabled", "online"),
)
_OUTAGE = ("outofservice", "isoutofservice", "outserv", "disabled", "inactive", "offline")
_LIKE_STATUS = re.compile(
    "(?:is)?(?:line|branch|edge|link|switch|breaker|service|gen|unit|normal|normally|operating)?"
    "(?:closed|open|(?:de)?energi[sz]ed|live|available|connected|operational|outage|status|state"
    "|active|switch|breaker|committed|(?:under)?construction|planned|proposed|candidate|existing"
    "|retired|(?:de)?commissioned|mothballed|tripped|inoperation)"
)

_ANSWERS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "nein"), False),
}
_STATES = {
    **dict.fromkeys(("on", "in", "inservice", "active", "up"), True),
    **dict.fromkeys(("online", "enabled", "connected", "energized", "energised", "ein"), True),
    **dict.fromkeys(("operating", "operational", "inoperation", "inbetrieb"), True),
    **dict.fromkeys(("off", "out", "outofservice", "inactive", "down"), False),
    **dict.fromkeys(("offline", "disabled", "disconnected", "deenergized", "deenergised"), False),
    **dict.fromkeys(("aus", "notinservice", "ausserbetrieb"), False),
}
# These speak of service but do not settle it: an open switch is out, and an open road is in.
_UNCLEAR = (
    *("open", "closed", "planned", "proposed", "construction", "underconstruction", "standby"),
    *("retired", "decommissioned", "mothballed", "maintenance", "outage", "tripped", "failed"),
    *("broken", "faulted", "blocked", "removed", "existing", "candidate", "future"),
    *("committed", "op", "os", "normallyopen", "normallyclosed", "offen", "geschlossen"),
)


def is_status(name: str) -> bool:
    """Whether this header is that of a status or an outage column."""
    return folded(name) in (*_VAGUE, *_STATUS, *_OUTAGE)


def is_unrelated(name: str, cells: Iterable[str]) -> bool:
    """Whether a column that is only called "status" holds something else, such as "married"."""
    return folded(name) in _VAGUE and all(_meaning(cell) is None for cell in cells)


def may_be_status(name: str, cells: Iterable[str]) -> bool:
    """Whether a column that is no known status, such as "closed", seems to switch some rows off.

    Its cells all speak of service or are empty, and they do not all say the same.
    """
    if is_status(name) or not _LIKE_STATUS.fullmatch(folded(name)):
        return False
    meanings = {_meaning(cell) if cell else "" for cell in set(cells)}
    return len(meanings) > 1 and None not in meanings


def in_service(name: str, cell: str) -> bool:
    """Whether a cell of the status column `name` says that its row is in service."""
    is_outage = folded(name) in _OUTAGE
    if (answer := _answer(cell)) is not None:
        return answer != is_outage
    # Under "disabled", the word "off" may describe the row or deny the header.
    if folded(cell) in _STATES and not is_outage:
        return _STATES[folded(cell)]
    raise InputError(
        f"does the {quoted(name)} {quoted(cell)} mean that it is in service? "
        "Write 1 or 0 in that column, or rename the column to have it ignored"
    )


def _meaning(cell: str) -> bool | str | None:
    """A cell's yes or no, or else its unclear word. None if it says nothing of service."""
    if (answer := _answer(cell)) is not None:
        return answer
    return folded(cell) if folded(cell) in _UNCLEAR else _STATES.get(folded(cell))


def _answer(cell: str) -> bool | None:
    """The yes or no that a cell holds, if any."""
    numbers = set(readings(cell).values())
    return True if 1 in numbers else False if 0 in numbers else _ANSWERS.get(folded(cell))
