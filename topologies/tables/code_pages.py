"""Which Western code page a file is in, when it is not UTF-8 and does not say."""

from __future__ import annotations

import re
from itertools import islice

_WESTERN = ("cp1252", "mac_roman", "cp850")  # Windows, the old Mac and DOS; a tie goes to the first
_SAMPLE = 1_000
_INSIDE_WORDS = "’´·–—\xa0"
# Cyrillic, Greek and Asian text has long runs of such bytes; and a file that is partly UTF-8 is
# damaged, or joined from two.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


def western_code_page(data: bytes) -> str | None:
    if _NOT_WESTERN.search(data):
        return None
    places = [match.start() for match in islice(re.finditer(rb"[\x80-\xff]", data), _SAMPLE)]
    contexts = [
        (b" " + data[max(at - 1, 0) : at + 1])[-2:] + data[at + 1 : at + 2] for at in places
    ]
    return min(
        _WESTERN,
        key=lambda page: sum(_is_odd(c.decode(page, "replace").ljust(3)) for c in contexts),
    )


def _is_odd(three: str) -> bool:
    """Whether the middle character is out of place, as in "ZŸrich" and "K”ln"."""
    before, character, after = tuple(three)
    if character.isupper():
        return before.islower() or (before.isalpha() and after.islower())
    inside = before.isalpha() and after.isalpha()
    return character == "\ufffd" or (
        inside and not character.isalpha() and character not in _INSIDE_WORDS
    )
