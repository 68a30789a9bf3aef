"""A run folder: claimed before anything starts, and only ever written atomically.

Results lie at the top. What a later command needs to find the cluster again, keys included,
lies in `.cluster`, which only its owner can read.
"""

from __future__ import annotations

import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...topologies import InputError
from .errors import ClusterError

FORMAT = 1


def write_atomically(files: Mapping[Path, bytes], mode: int = 0o666) -> None:
    """No file is replaced until all have been written, so a full disk damages nothing."""
    staged = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in files}
    path = None
    try:
        for path, content in files.items():
            fd = os.open(staged[path], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
            with open(fd, "wb") as file:
                file.write(content)
        for path, part in staged.items():
            part.replace(path)
    except OSError as error:
        raise ClusterError(
            f"cannot write {path}: {error.strerror}. Make room, or choose another place"
        ) from None
    finally:
        for part in staged.values():
            with suppress(OSError):
                part.unlink()


def read_json(path: Path) -> dict[str, Any]:
    """One of ohmesh's own files, with its format version checked."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise InputError(f"{path} is damaged, or ohmesh did not write it: run again to remake it")
    if record["format"] != FORMAT:
        raise InputError(f"{path} has format {record['format']}: upgrade ohmesh to read it")
    return record


class RunFolder:
    def __init__(self, path: Path, temporary: bool = False) -> None:
        self.path = path.absolute()
        self.temporary = temporary
        self.private = self.path / ".cluster"
        self.logs = self.path / "logs"

    @classmethod
    def claim(cls, out: str | os.PathLike[str] | None) -> RunFolder:
        """Make the folder ready for a new run. An earlier result stays until there is a new one."""
        if out is None:
            folder = cls(Path(tempfile.mkdtemp(prefix="ohmesh-")), temporary=True)
        else:
            folder = cls(Path(out))
        try:
            folder.path.mkdir(parents=True, exist_ok=True)
            folder.private.mkdir(mode=0o700, exist_ok=True)
            for path in folder.private.iterdir():
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                elif path.name != "saved.json":
                    path.unlink()
            for log in folder.logs.glob("node-*.log"):
                log.replace(log.with_suffix(".earlier"))
        except OSError as error:
            raise InputError(
                f"cannot write to {folder.path}: {error.strerror}. Choose another --out"
            ) from None
        return folder

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> RunFolder:
        folder = cls(Path(path))
        if not folder.has("cluster"):
            raise InputError(
                f"{path} holds no cluster: give the --out folder of `ohmesh up` or `ohmesh deploy`"
            )
        return folder

    def contents(self, result_files: Collection[str]) -> list[str]:
        """The names here that a new run would replace."""
        names = [*result_files, ".cluster/cluster.json"]
        return [name for name in names if os.path.lexists(self.path / name)]

    def has(self, name: str) -> bool:
        return os.path.exists(self.private / f"{name}.json")

    def read(self, name: str) -> dict[str, Any]:
        """A private record; an empty one if it was never written."""
        return read_json(self.private / f"{name}.json") if self.has(name) else {}

    def write(self, name: str, record: Mapping[str, Any]) -> None:
        content = json.dumps({**record, "format": FORMAT}).encode()
        write_atomically({self.private / f"{name}.json": content}, mode=0o600)

    def forget(self, name: str) -> None:
        (self.private / f"{name}.json").unlink(missing_ok=True)

    @contextmanager
    def editing(self, name: str) -> Iterator[dict[str, Any]]:
        """Change a private record, with other terminals locked out of it meanwhile."""
        try:
            lock = os.open(self.private / f"{name}.lock", os.O_WRONLY | os.O_CREAT, 0o600)
        except OSError as error:
            raise ClusterError(f"cannot write in {self.private}: {error.strerror}") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            record = self.read(name)
            yield record
            self.write(name, record)
        finally:
            os.close(lock)

    def save(self, files: Mapping[str, bytes], result_files: Collection[str]) -> None:
        """Put a result's files in place, then remove what is left of the one before."""
        write_atomically({self.path / name: content for name, content in files.items()})
        with self.editing("saved") as saved:  # a file of the same name may be the user's own
            ours = {*saved.get("files", ()), "report.html"}.intersection(result_files)
            saved["files"] = list(files)
        stale = [self.path / name for name in ours.difference(files)]
        for path in [*stale, *self.logs.glob("node-*.earlier")]:
            with suppress(OSError):
                path.unlink()

    def discard(self) -> None:
        if self.temporary:
            shutil.rmtree(self.path, ignore_errors=True)
