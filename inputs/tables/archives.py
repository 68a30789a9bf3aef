"""Decompress and unpack a file's bytes, within the size limits: gzip, bz2, xz, zip or tar."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, TYPE_CHECKING, Any

from .. import limits
from ..errors import InputError

if TYPE_CHECKING:
    from bz2 import BZ2Decompressor
    from lzma import LZMADecompressor

ZIP = b"PK\x03\x04"
_ZIP_END = b"PK\x05\x06"
_JOINED = "the archive is damaged, or is several joined into one; get or pack the file again"
_COMPRESSION_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
}
_MAX_LAYERS = 3
_MAX_MEMBERS = 1_000
_CHUNK_BYTES = 1 << 12
_NOT_PADDING = re.compile(rb"[^\0]")
# These show that a zip file is a format of its own, and not a wrapping.
_DOCUMENT_MEMBERS = re.compile(r"\[Content_Types\]\.xml|mimetype|.*\.npy")
_IGNORED_MEMBERS = re.compile(
    r"(?:.*/)?(?:\.|(?:readme|licen[cs]e)(?!.*\.npy$))[^/]*|__MACOSX/.*", re.I
)


def unpack(data: bytes, name: str) -> tuple[bytes, str]:
    """Remove every layer of compression and archiving. Returns the innermost bytes and name."""
    for _ in range(_MAX_LAYERS + 1):
        if kind := next(
            (k for k, magic in _COMPRESSION_MAGIC.items() if re.match(magic, data)), None
        ):
            with refusing_damage(f"{kind} data"):
                data = _decompress(data, kind)
            name = re.sub(r"\.(?:gz|bz2|xz)$", "", name, flags=re.I)
        elif data.startswith(ZIP):
            members = zip_members(data)
            if any(map(_DOCUMENT_MEMBERS.fullmatch, content_names(members))):
                return data, name
            data, name = _only_file(members)
        elif data.startswith((b"ustar\x0000", b"ustar  \x00"), 257):
            data, name = _only_file(_tar_members(data))
        else:
            return data, name
    raise InputError(f"it is packed more than {_MAX_LAYERS} times over; unpack it first")


def read_limited(file: IO[Any], used: int = 0) -> bytes:
    """Read a file to its end, unless it and the `used` bytes together pass the size limit.

    Text becomes UTF-8 with a byte-order mark, which keeps --encoding from decoding it again.
    """
    data = io.BytesIO()
    while piece := file.read(1 << 16):
        if isinstance(piece, str):
            piece = piece.encode("utf-8" if data.tell() else "utf-8-sig")
        data.write(piece)
        limits.check_bytes(used + data.tell())
    return data.getvalue()


def _decompress(data: bytes, kind: str) -> bytes:
    """Decompress all the streams of a gzip, bz2 or xz file. Only zero bytes may lie between them.

    bz2.open and lzma.open will not do: they stop without a word at padding or a damaged stream.
    """
    if kind == "gzip":
        import gzip

        return read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))  # type: ignore[arg-type]
    result, at = io.BytesIO(), 0
    while start := _NOT_PADDING.search(data, at):
        stream, at = _decompressor(kind), start.start()
        while not stream.eof:
            chunk = data[at : at + _CHUNK_BYTES] if stream.needs_input else b""
            if stream.needs_input and not chunk:
                raise EOFError
            at += len(chunk)
            result.write(stream.decompress(chunk, 1 << 16))
            limits.check_bytes(result.tell())
        at -= len(stream.unused_data)
    return result.getvalue()


def _decompressor(kind: str) -> BZ2Decompressor | LZMADecompressor:
    if kind == "bz2":
        import bz2

        return bz2.BZ2Decompressor()
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def content_names(members: Iterable[str]) -> list[str]:
    """The names of an archive's members, without any README, licence or hidden file."""
    return [name for name in members if not _IGNORED_MEMBERS.fullmatch(name)]


def zip_members(data: bytes) -> dict[str, bytes]:
    import zipfile

    _check_count(data.count(b"PK\x01\x02"))
    members: dict[str, bytes] = {}
    with refusing_damage("archive or spreadsheet"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        # zipfile reads the last whole archive, and passes over any before or after it.
        first = min((member.header_offset for member in archive.infolist()), default=0)
        if first or data.rfind(ZIP) > data.rfind(_ZIP_END):
            raise InputError(_JOINED)
        for member in archive.infolist():
            if member.flag_bits & 1:
                raise InputError("the archive has a password; unpack it first")
            # zipfile does not bound what the other methods expand to.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the archive is not compressed by Deflate; unpack it first")
            if not member.is_dir():
                with archive.open(member) as file:
                    content = file.read(member.file_size)
                if members.setdefault(member.filename, content) != content:
                    raise InputError(
                        f"the archive holds two different files named {member.filename[-60:]!r}; "
                        "unpack the one to read"
                    )
    return members


def _tar_members(data: bytes) -> dict[str, bytes]:
    import tarfile

    members, used = {}, 0
    with refusing_damage("archive"), tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        entries = list(islice(archive, _MAX_MEMBERS + 1))
        _check_count(len(entries))
        # tarfile stops without a word at a damaged header, or at the end of the first archive.
        if _NOT_PADDING.search(data, archive.offset):
            raise InputError(_JOINED)
        for member in entries:
            if member.isfile() and (file := archive.extractfile(member)):
                members[member.name] = read_limited(file, used)
                used += len(members[member.name])
    return members


def _only_file(members: dict[str, bytes]) -> tuple[bytes, str]:
    names = content_names(members)
    if len(names) != 1:
        shown = "".join(f", {name[-60:]!r}" for name in names[:5]) + ", ..." * (len(names) > 5)
        raise InputError(
            f"the archive holds {len(names)} files{shown}; unpack it and name the one to read"
        )
    return members[names[0]], PurePosixPath(names[0]).name


def _check_count(members: int) -> None:
    if members > _MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {_MAX_MEMBERS:,} arrays or files")


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    """For a block in which a library reads this kind of thing."""
    try:
        yield
    except InputError:
        raise
    except Exception:  # the libraries have a dozen kinds of error for damage
        raise InputError(f"the {what} is damaged or cut off; get the file again") from None
