"""A run folder: claimed before anything starts, and only ever written atomically.

Results lie at the top. What a later command needs to find the cluster again, keys included,
lies in `.cluster`, which only its owner can read. So do the locks by which commands take turns.
They are taken in this order: owner, starting, turn, and then those of single records. own_files.py
has the files at the top.
"""

from __future__ import annotations

import json
import os
import secrets
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from ...inputs.errors import InputError
from .errors import ClusterError
from .locks import Busy, Lock
from .stored_state import CLUSTER, HISTORY, SAVED, STATE, Record

FORMAT = 1
SHARING_TRIES = 100
T = TypeVar("T")


def _despite_sharing(action: Callable[[], T]) -> T:
    """Do a file operation, with retries on Windows. That refuses to replace a file that is open,
    and to open one that is being replaced."""
    for _ in range(SHARING_TRIES if sys.platform == "win32" else 0):
        try:
            return action()
        except PermissionError:
            time.sleep(0.02)
    return action()


def replace_file(source: Path, target: Path) -> None:
    _despite_sharing(partial(source.replace, target))


def cannot_write(path: Path | None, error: OSError) -> ClusterError:
    remedy = "Make room"
    if sys.platform == "win32" and isinstance(error, PermissionError):
        remedy = "Close any program that has it open"
    return ClusterError(f"cannot write {path}: {error.strerror}. {remedy}, or choose another place")


def write_atomically(files: Mapping[Path, bytes], mode: int = 0o666) -> None:
    """Write files so that none is replaced until all have been written. A full disk then damages
    nothing."""
    mark = secrets.token_hex(4)
    staged = {path: path.with_name(f".{path.name}.{mark}.part") for path in files}
    path = None
    try:
        for path, content in files.items():
            with open(staged[path], "wb", opener=partial(os.open, mode=mode)) as file:
                file.write(content)
        for path, part in staged.items():
            replace_file(part, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        for part in staged.values():
            with suppress(OSError):
                part.unlink()


def read_json(path: Path) -> dict[str, Any]:
    """Read one of ohmesh's own JSON files, and check its format version."""
    try:
        return _parse(path, _despite_sharing(path.read_bytes))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _parse(path: Path, content: bytes) -> dict[str, Any]:
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise InputError(f"{path} is damaged, or ohmesh did not write it: run again to remake it")
    if record["format"] != FORMAT:
        raise InputError(f"{path} has format {record['format']}: upgrade ohmesh to read it")
    return record


def stamp(path: Path) -> tuple[int, ...] | None:
    """A file's inode, size and time, which change when it is replaced; None if it is not there."""
    with suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns
    return None


class RunFolder:
    """The `--out` folder of one cluster: its private records, its locks and its result's files."""

    def __init__(self, path: Path, temporary: bool = False) -> None:
        self.path = path.absolute()
        self.temporary = temporary
        self.private = self.path / ".cluster"
        self.logs = self.path / "logs"
        self.keeps_logs = not temporary
        self.mutex = threading.RLock()
        """Held by the one thread that is using this folder's locks, or its cluster's sockets."""
        self.claimed = False
        """Whether this object came from `claim`, and so belongs to the command that made the
        cluster."""
        self._owner, self._starting = self._lock("owner"), self._lock("starting")
        self._held: set[str] = set()
        self._pinned: tuple[int, ...] | None = None

    @classmethod
    def claim(
        cls,
        out: str | os.PathLike[str] | None,
        open_: Callable[[RunFolder], None] = lambda folder: folder.clear(),
    ) -> RunFolder:
        """Take the folder for a new run, and have `open_` refuse it or make it ready. No other run
        can have it until `release_claim`."""
        if out is None:
            folder = cls(Path(tempfile.mkdtemp(prefix="ohmesh-")), temporary=True)
        else:
            folder = cls(Path(out))
        with ExitStack() as on_failure:
            on_failure.callback(folder.discard)
            try:
                folder.path.mkdir(parents=True, exist_ok=True)
                folder.private.mkdir(mode=0o700, exist_ok=True)
                if not folder._owner.try_take():
                    raise InputError(
                        f"{folder._owner.holder()} is using {out}: choose another --out, "
                        f"wait for it, or stop its cluster with `ohmesh down {out}`"
                    )
                folder._starting.take(f"opening {folder.path}")
                with folder.turn():
                    open_(folder)
            except OSError as error:
                raise InputError(
                    f"cannot write to {folder.path}: {error.strerror}. Choose another --out"
                ) from None
            on_failure.pop_all()
        folder.claimed = True
        return folder

    def has_been_claimed(self) -> bool:
        """Whether its private part is ohmesh's. The first release left no lock."""
        return os.path.exists(self.private / "owner.lock") or self.has(CLUSTER) or self.has(SAVED)

    def clear(self, keep: Collection[str] = ()) -> None:
        """Forget all of the last cluster but these files of the private part. Its plan stays until
        the next is written, since that says which logs are ohmesh's."""
        kept = {*keep, f"{SAVED}.json", f"{CLUSTER}.json"}
        with self.holding(SAVED), self.holding(STATE), self.holding(HISTORY):
            self._pinned = None
            for path in self.private.iterdir():
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                elif path.name not in kept and path.suffix != ".lock":
                    _despite_sharing(partial(path.unlink, missing_ok=True))

    def mark_started(self) -> None:
        """Declare the cluster started, which lets in the commands that have waited in `open`."""
        self._starting.release()

    def await_owner(self) -> None:
        """Wait until the command that made the cluster has released the folder, and so has
        saved."""
        self._owner.take(f"saving in {self.path}")
        self._owner.release()

    def release_claim(self) -> None:
        """Release the claim on the folder, so that another run may have it."""
        self._starting.release()
        self._owner.release()

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> RunFolder:
        """Open the folder of an existing cluster. Waits while another command is still starting
        it."""
        folder = cls(Path(path))
        if folder.private.joinpath("starting.lock").exists():
            folder._starting.take(f"starting the cluster in {folder.path}")
        folder.pin()
        folder._starting.release()
        if not folder.has(CLUSTER):
            raise InputError(
                f"{path} holds no cluster: give the --out folder of `ohmesh up` or `ohmesh deploy`"
            )
        return folder

    def pin(self) -> None:
        """Remember which cluster the folder holds now. If it is later deleted or given to another
        run, every change is refused."""
        self._pinned = self._pinned or self._cluster_stamp()

    def _cluster_stamp(self) -> tuple[int, ...] | None:
        return stamp(self.private / "cluster.json")

    def is_current(self) -> bool:
        """Whether the folder still holds the cluster that was pinned."""
        return self._pinned is None or self._pinned == self._cluster_stamp()

    def check_current(self) -> None:
        if not self.is_current():
            raise ClusterError(
                f"{self.path} was deleted, moved or given to another run meanwhile: "
                "run the command again on the folder as it is now"
            )

    def _lock(self, name: str) -> Lock:
        return Lock(self.private / f"{name}.lock")

    @contextmanager
    def holding(self, name: str, or_go_ahead: bool = False) -> Iterator[None]:
        """Hold the lock of this name: that of a record, or "turn". Holds may be nested. With
        `or_go_ahead`, go on without the lock if its holder keeps it too long."""
        with self.mutex, ExitStack() as stack:
            if name not in self._held:
                lock = self._lock(name)
                stack.callback(lock.release)
                try:
                    lock.take(f"working in {self.path}")
                except Busy:
                    if not or_go_ahead:
                        raise
                self._held.add(name)
                stack.callback(self._held.remove, name)
            yield

    def turn(self, last: bool = False) -> AbstractContextManager[None]:
        """Hold the lock that keeps other commands and threads from changing the cluster. Turns may
        be nested.

        The `last` turn is for ending the cluster. No suspended command can deny that turn to the
        command that made it.
        """
        return self.holding("turn", or_go_ahead=last and self.claimed)

    def is_free(self, name: str) -> bool:
        """Whether `holding` this lock would not have to wait."""
        lock = self._lock(name)
        is_free = name in self._held or lock.try_take()
        lock.release()
        return is_free

    def keep_logs_in(self, path: Path) -> None:
        """Have a temporary folder's logs outlast it, in place of whatever is there."""
        shutil.rmtree(path, ignore_errors=True)
        self.logs, self.keeps_logs = path, True

    def log_names(self) -> set[str]:
        """The files in `logs`, whoever has written them."""
        with suppress(OSError):
            return {entry.name for entry in os.scandir(self.logs) if entry.is_file()}
        return set()

    def has(self, name: str) -> bool:
        return os.path.exists(self.private / f"{name}.json")

    def read(self, name: Record[T]) -> T:
        """Read a private record. It is empty if it was never written."""
        return self.parse(name, self.raw(name))

    def raw(self, name: str) -> bytes | None:
        path = self.private / f"{name}.json"
        try:
            return _despite_sharing(path.read_bytes)
        except OSError as error:
            if isinstance(error, FileNotFoundError) or not self.has(name):
                return None
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def parse(self, name: Record[T], content: bytes | None) -> T:
        return cast(T, {} if content is None else _parse(self.private / f"{name}.json", content))

    def write(self, name: Record[T], record: T) -> None:
        self.check_current()
        content = json.dumps({**cast(Mapping[str, object], record), "format": FORMAT}).encode()
        self.write_raw(name, content)

    def write_raw(self, name: str, content: bytes) -> None:
        write_atomically({self.private / f"{name}.json": content}, mode=0o600)

    def forget(self, name: str) -> None:
        if self.is_current():
            _despite_sharing(partial((self.private / f"{name}.json").unlink, missing_ok=True))

    @contextmanager
    def editing(self, name: Record[T]) -> Iterator[T]:
        """Change a private record, with other terminals locked out of it meanwhile."""
        with self.holding(name):
            self.check_current()
            record = self.read(name)
            yield record
            self.write(name, record)

    def discard(self) -> None:
        """Release the folder, and delete it if it is a temporary one."""
        self.release_claim()
        if self.temporary:
            shutil.rmtree(self.path, ignore_errors=True)


class MemoryFolder(RunFolder):
    """The folder of a simulation that saves nothing. No other process can reach such a cluster, so
    it does without files and locks, which would slow a small run. Its paths lead nowhere."""

    def __init__(self) -> None:
        super().__init__(Path("(memory)"), temporary=True)
        self.claimed = True
        self._records: dict[str, bytes] = {}

    def has(self, name: str) -> bool:
        return name in self._records

    def raw(self, name: str) -> bytes | None:
        return self._records.get(name)

    def write_raw(self, name: str, content: bytes) -> None:
        self._records[name] = content

    def forget(self, name: str) -> None:
        self._records.pop(name, None)

    def pin(self) -> None:
        """It can never be given to another run."""

    @contextmanager
    def holding(self, name: str, or_go_ahead: bool = False) -> Iterator[None]:
        with self.mutex:
            yield

    def discard(self) -> None:
        """There is nothing to delete."""
