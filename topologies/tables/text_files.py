"""Read and decode files as people save them: compressed, in UTF-16, with any line ending."""

from __future__ import annotations

import codecs
import difflib
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple, TypeGuard

from .. import limits
from ..graph import InputError
from .archives import read_limited, unpack
from .unsupported import refuse_binary

FilePath = str | os.PathLike[str]
File = FilePath | IO[Any]

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
SURROGATE = re.compile("[\ud800-\udfff]")
INVISIBLE = re.compile("[\ufeff\u200b]")
_XML_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["'](?!utf)([\w.:-]+)""", re.I)
_ACCENTED_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_WESTERN_CODE_PAGES = (
    "cp1252",
    "mac_roman",
    "cp850",
)  # Windows, the old Mac and DOS; a tie goes to the first
_CODE_PAGE_SAMPLE_BYTES = 1_000
_INSIDE_WORDS = "’´·–—\xa0"
# Cyrillic, Greek and Asian text has long runs of such bytes; and a file that is partly UTF-8 is
# damaged, or joined from two.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
STANDARD_INPUT = "-"


class Content(NamedTuple):
    """A file's bytes, decompressed and unpacked."""

    data: bytes
    suffix: str
    """The suffix of the innermost file's name, in lower case."""


class Decoded(NamedTuple):
    """A file's text, with a notice if its encoding was guessed."""

    text: str
    notices: tuple[str, ...] = ()


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` and a colon in front of the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def quoted(value: object) -> str:
    """A value as a message shows it: short, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file, decompressed and decoded, with "\\n" ending its lines."""
    with naming(path):
        return decode(read_content(path).data, encoding).text


def is_file(source: object) -> TypeGuard[File]:
    """Whether `source` is a path or an open file."""
    return isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))


def source_name(file: File) -> str:
    """What messages call a path or an open file."""
    if isinstance(file, str | os.PathLike):
        return "standard input" if file == STANDARD_INPUT else str(file)
    return _file_name(file) or "the open file"


def _file_name(file: File) -> str:
    """The path of a file, or "" for an open file that has none."""
    name = str(file) if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return name if isinstance(name, str) else ""


def read_content(file: File) -> Content:
    data = _read_path(file) if isinstance(file, str | os.PathLike) else _read_open(file)
    data, name = unpack(data, PurePath(_file_name(file)).name)
    refuse_binary(data)
    return Content(data, PurePath(name).suffix.lower())


def _read_open(file: IO[Any]) -> bytes:
    data = io.BytesIO()
    try:
        while piece := file.read(1 << 16):
            if isinstance(piece, str):
                # The mark keeps --encoding from decoding it a second time.
                piece = piece.encode("utf-8" if data.tell() else "utf-8-sig")
            data.write(piece)
            limits.check_bytes(data.tell())
    except InputError:
        raise
    except UnicodeError:
        raise InputError("it is not text in the encoding it was opened with; use 'rb'") from None
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise InputError(f"cannot read it ({error}); give its path") from None
    if not data.tell():
        raise InputError("it is empty, or has been read to its end; seek(0) goes back")
    return data.getvalue()


def _read_path(path: FilePath) -> bytes:
    try:
        if path != STANDARD_INPUT:
            with open(os.path.expanduser(path), "rb") as file:
                data = read_limited(file)
        elif hasattr(sys.stdin, "buffer"):
            data = read_limited(sys.stdin.buffer)
        else:
            raise InputError("this program has none; name a file")
    except FileNotFoundError:
        similar = similar_file(path)
        hint = f"; did you mean {similar}?" if similar else ""
        raise InputError(f"there is no such file{hint}") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("this cannot be the name of a file") from None
    return data


def similar_file(path: FilePath) -> Path | None:
    """The file in the same folder whose name is most like that of `path`, if any is close."""
    wanted = Path(path)
    with suppress(OSError, ValueError):
        for name in difflib.get_close_matches(wanted.name, os.listdir(wanted.parent), 1, 0.75):
            return wanted.parent / name
    return None


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Decode a file's bytes to text.

    A byte-order mark decides the encoding, then `encoding`. Without either, UTF-8 is tried first.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_encoding(data)
    if marked or encoding or chosen != "utf-8" or _is_utf8(data):
        return Decoded(_text(data, chosen))
    # Editors save as UTF-8 and leave an XML declaration as it was, so that comes second.
    if declared := _XML_ENCODING.match(data[:1000]):
        return Decoded(_text(data, declared[1].decode()))
    page = western_code_page(data) or chosen
    text = _text(data, page)
    at = len(data) - len(data.lstrip(bytes(range(128))))
    word = _ACCENTED_WORD.findall(data[max(at - 20, 0) : at + 21].decode(page))[0]
    notice = (
        f"The file is not UTF-8, and was read as {page}. If {quoted(word)} is spelled wrongly, "
        "give its --encoding."
    )
    return Decoded(text, (notice,))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _text(data: bytes, chosen: str) -> str:
    try:
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        raise InputError(_undecodable(data, error.start, chosen)) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(chosen)} is unknown; try utf-8 or cp1252") from None
    if chosen != "utf-8" and SURROGATE.search(text):  # as UTF-7 can give
        raise InputError(f"this is not {chosen} text; give another --encoding")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = INVISIBLE.sub("", text).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if text.startswith("```"):  # copied from a chat or a README
        text = re.sub(r"(?m)^```\w*+[ \t]*+$", "", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"line {line} holds the control character {quoted(control[0])}; "
            "save the file as plain text, or give its --encoding"
        )
    if text.count("\n") > limits.MAX_LINES:
        raise InputError(f"it has more than the limit of {limits.MAX_LINES:,} lines")
    return text


def _unmarked_encoding(data: bytes) -> str:
    """UTF-8 or UTF-16, for bytes without a byte-order mark.

    UTF-16 shows itself by the zero byte in each separator and digit.
    """
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= max(1, len(head) // 50):
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"


def western_code_page(data: bytes) -> str | None:
    """Which Western code page a file is in, when it is not UTF-8 and does not say."""
    if _NOT_WESTERN.search(data):
        return None
    places = [
        match.start()
        for match in islice(re.finditer(rb"[\x80-\xff]", data), _CODE_PAGE_SAMPLE_BYTES)
    ]
    contexts = [
        (b" " + data[max(at - 1, 0) : at + 1])[-2:] + data[at + 1 : at + 2] for at in places
    ]
    return min(
        _WESTERN_CODE_PAGES,
        key=lambda page: sum(_is_misplaced(c.decode(page, "replace").ljust(3)) for c in contexts),
    )


def _is_misplaced(three: str) -> bool:
    """Whether the middle character is out of place, as in "ZŸrich" and "K”ln"."""
    before, character, after = tuple(three)
    if character.isupper():
        return before.islower() or (before.isalpha() and after.islower())
    inside = before.isalpha() and after.isalpha()
    return character == "\ufffd" or (
        inside and not character.isalpha() and character not in _INSIDE_WORDS
    )


def _undecodable(data: bytes, at: int, encoding: str) -> str:
    if encoding.startswith(("utf-16", "utf-32")):
        return f"this is not {encoding} text, or it is cut off; save it as UTF-8"
    before = data[: at + 1].splitlines()
    sample = (before[-1][-20:] + data[at + 1 : at + 20]).splitlines()[0]
    return (
        f"line {len(before)} is not {encoding} text; name its code page, such as --encoding "
        f"cp1251, cp932 or cp1252, which reads it as {quoted(sample.decode('cp1252', 'replace'))}"
    )
