"""Read and decode files as people save them: compressed, in UTF-16, with any line ending."""

from __future__ import annotations

import codecs
import difflib
import os
import re
import sys
from contextlib import suppress
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple, TypeGuard

from .. import limits
from ..errors import InputError, naming, quoted
from .archives import read_limited, unpack
from .unsupported import refuse_binary

FilePath = str | os.PathLike[str]
File = FilePath | IO[Any]

# UTF-16 and UTF-32 are recognised by their byte-order marks.
_UNICODE = ("utf_8", "utf_16", "utf_32")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
SURROGATE = re.compile("[\ud800-\udfff]")
INVISIBLE = re.compile("[\ufeff\u200b]")
_ACCENTED_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
STANDARD_INPUT = "-"


class Content(NamedTuple):
    """A file's bytes, decompressed and unpacked."""

    data: bytes
    suffix: str
    """The suffix of the innermost file's name, in lower case."""


class Decoded(NamedTuple):
    """A file's text, with a notice if it was not Unicode."""

    text: str
    notices: tuple[str, ...] = ()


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
    try:
        data = read_limited(file)
    except InputError:
        raise
    except UnicodeError:
        raise InputError("it is not text in the encoding it was opened with; use 'rb'") from None
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise InputError(f"cannot read it ({error}); give its path") from None
    if not data:
        raise InputError("it is empty, or has been read to its end; seek(0) goes back")
    return data


def _read_path(path: FilePath) -> bytes:
    try:
        if path != STANDARD_INPUT:
            with open(os.path.expanduser(path), "rb") as file:
                return read_limited(file)
        if not hasattr(sys.stdin, "buffer"):
            raise InputError("this program has none; name a file")
        return read_limited(sys.stdin.buffer)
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


def similar_file(path: FilePath) -> Path | None:
    """The file in the same folder whose name is most like that of `path`, if any is close."""
    wanted = Path(path)
    with suppress(OSError, ValueError):
        for name in difflib.get_close_matches(wanted.name, os.listdir(wanted.parent), 1, 0.75):
            return wanted.parent / name
    return None


def decode(data: bytes, encoding: str | None = None, code_page: str = "cp1252") -> Decoded:
    """Decode a file's bytes as `encoding`. Without one, they are Unicode or in `code_page`."""
    if encoding and not data.startswith(codecs.BOM_UTF8):  # see read_limited
        return Decoded(_plain(_decoded_as(data, encoding)))
    from charset_normalizer import from_bytes

    # Ids are no prose. Given no sample to judge as such, it takes the first encoding that fits.
    match = from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=[*_UNICODE, code_page], preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(
            f"it is not text in UTF-8 or {code_page}, or it is cut off; save it as UTF-8, or name "
            "its code page, such as --encoding cp1251, cp932, cp850 or mac_roman"
        )
    text = _plain(str(match))
    if match.encoding in _UNICODE or not (accent := _NOT_ASCII.search(text)):
        return Decoded(text)
    word = _ACCENTED_WORD.findall(text[max(accent.start() - 20, 0) : accent.end() + 20])[0]
    notice = (
        f"The file is not UTF-8, and was read as {code_page}. If {quoted(word)} is spelled "
        "wrongly, give its --encoding."
    )
    return Decoded(text, (notice,))


def _decoded_as(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding} text; give another --encoding") from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(encoding)} is unknown; try utf-8 or cp1252") from None
    if SURROGATE.search(text):  # as UTF-7 can give
        raise InputError(f"this is not {encoding} text; give another --encoding")
    return text


def _plain(text: str) -> str:
    """A text with "\\n" ending its lines, and no invisible marks. Binary data is refused."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = INVISIBLE.sub("", text).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if text.startswith("```"):  # copied from a chat or a README
        text = re.sub(r"(?m)^```\w*+[ \t]*+$", "", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"line {line} holds the control character {quoted(control[0])}; "
            "save the file as plain text, or give its --encoding, such as utf-16-le"
        )
    if text.count("\n") > limits.MAX_LINES:
        raise InputError(f"it has more than the limit of {limits.MAX_LINES:,} lines")
    return text
