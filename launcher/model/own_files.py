"""The files that ohmesh has written in a run folder. It replaces and deletes no others.

A save is all or nothing. Its files and their new list are staged in the folder's private part, and
one rename commits them. They are then moved into place: by the command that saves, or if that is
killed, by the next that holds the files.
"""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ...inputs.errors import InputError
from .errors import ClusterError
from .run_folder import FORMAT, RunFolder, cannot_write, replace_file
from .stored_state import SAVED, SavedFiles

Content = bytes | Iterable[bytes]
UNFINISHED = "unfinished/"
"""The subfolder for work that must not replace the answer above it."""
REPORT = "report.html"
REPORT_MARK = " · ohmesh</title>".encode()
"""A report is known by its title, since one can be made in a folder that has no list."""
EARLIER_LOG = ".earlier"
START_BYTES = 256
"""The list has so much of each file, to tell it from one that the user has put in its place."""
_NAME = re.compile(rf"({UNFINISHED}|logs/)?[\w-]+\.\w+")


def is_report(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return REPORT_MARK in file.read(1 << 14)
    return False


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(START_BYTES).hex()


def _begins_as(path: Path, start: str) -> bool:
    """Whether this can be the file that we wrote. It may have grown, or have been cut short."""
    with suppress(OSError):
        found = _start_of(path)
        return found.startswith(start) or start.startswith(found)
    return True


class OwnFiles:
    """ohmesh's files in one run folder, named by their paths from it. Use it within `held`."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._path = folder, folder.path
        self._staged, self._committed = folder.private / "staged", folder.private / "committed"

    @contextmanager
    def held(self) -> Iterator[OwnFiles]:
        """Keep other commands from the files, which are then all of one result."""
        with self._folder.holding(SAVED):
            self._put_in_place()
            yield self

    def names(self) -> list[str]:
        saved = self._list()
        starts = saved.get("starts", {})
        listed = [
            name
            for name in saved.get("files", ())
            if _NAME.fullmatch(name) and _begins_as(self._path / name, starts.get(name, ""))
        ]
        return listed + [n for n in (REPORT, UNFINISHED + REPORT) if is_report(self._path / n)]

    def are_listed(self) -> bool:
        """False if the folder has no private part, as when a result was copied without it."""
        return self._folder.has(SAVED)

    def are_superseded(self) -> bool:
        """Whether those at the top are of an earlier run than the folder's latest."""
        return self._list().get("superseded", False)

    def strangers(self, names: Iterable[str], also_own: Collection[str] = ()) -> list[str]:
        """Those of these names that something of the user's has."""
        own = {*self.names(), *also_own}
        return [
            name
            for name in names
            if os.path.isdir(path := self._path / name)
            or (os.path.lexists(path) and name not in own)
        ]

    def supersede(self, adopted: Iterable[str], logs: Iterable[str]) -> None:
        """Begin another run. The earlier one's answer and `logs` stay until it has its own.
        `adopted` are files that are ohmesh's, though no list says so."""
        names = dict.fromkeys([*self.names(), *adopted])
        renamed = {log: log.removesuffix(".log") + EARLIER_LOG for log in logs}
        if self.are_superseded():  # they are not the logs of that answer
            self._remove(renamed)
            renamed = {}
        taken = self.strangers(renamed.values())
        renamed = {log: name for log, name in renamed.items() if name not in taken}
        self._remove([name for name in names if name.startswith(UNFINISHED)])
        top = [name for name in names if "/" not in name and os.path.lexists(self._path / name)]
        earlier = [name for name in names if name.endswith(EARLIER_LOG)]
        self._folder.write(SAVED, self._new_list([*top, *earlier, *renamed.values()], bool(top)))
        for log, name in renamed.items():
            replace_file(self._path / log, self._path / name)

    def save(self, files: Mapping[str, Content], place: str = "") -> None:
        """Put a whole result at the top, or in the place UNFINISHED, and remove what is left of the
        one before."""
        kept = [name for name in self.names() if not name.startswith(place)]
        superseded = self.are_superseded() and bool(place)
        self._commit({place + name: content for name, content in files.items()}, kept, superseded)

    def update(self, files: Mapping[str, Content], place: str = "") -> None:
        """Put these files in place, and leave the others."""
        placed = {place + name: content for name, content in files.items()}
        self._commit(placed, self.names(), self.are_superseded())

    def append(self, name: str, content: Iterable[bytes]) -> None:
        """Add whole lines to one of these files. If the disk is full, it stays as it was."""
        path = self._path / name
        try:
            with path.open("r+b", buffering=0) as file:
                end = file.seek(0, os.SEEK_END)
                try:
                    for lines in content:
                        while lines:
                            lines = lines[file.write(lines) :]
                except OSError:
                    file.truncate(end)
                    raise
        except OSError as error:
            raise cannot_write(path, error) from None

    def _list(self) -> SavedFiles:
        with suppress(InputError):  # a damaged list vouches for nothing
            return self._folder.read(SAVED)
        return {}

    def _new_list(self, names: Iterable[str], superseded: bool) -> SavedFiles:
        files, known = list(dict.fromkeys(names)), self._list().get("starts", {})
        starts = {name: known[name] for name in files if name in known}
        return {"files": files, "starts": starts, "superseded": superseded}

    def _commit(self, files: Mapping[str, Content], kept: Iterable[str], superseded: bool) -> None:
        """A file that the user has made meanwhile keeps its name. All others are still saved."""
        self._folder.check_current()
        taken = self.strangers(files)
        names = [name for name in dict.fromkeys([*files, *kept]) if name not in taken]
        listed = self._new_list(names, superseded)
        path = self._staged
        try:
            shutil.rmtree(self._staged, ignore_errors=True)
            self._staged.mkdir(parents=True)
            for index, name in enumerate(names):
                if name in files:
                    path = self._path / name
                    path.parent.mkdir(exist_ok=True)
                    _write(self._staged / str(index), files[name])
                    listed["starts"][name] = _start_of(self._staged / str(index))
            _write(
                self._staged / f"{SAVED}.json", json.dumps({**listed, "format": FORMAT}).encode()
            )
            self._staged.rename(self._committed)
        except OSError as error:
            raise cannot_write(path, error) from None
        finally:
            shutil.rmtree(self._staged, ignore_errors=True)
        self._put_in_place()
        if taken:
            raise ClusterError(
                f"{taken[0]} was not saved, since {self._path} now has one that ohmesh did not "
                "write: move that away"
            )

    def _put_in_place(self) -> None:
        """Carry out a committed save, if there is one. It may be begun any number of times."""
        new_list = path = self._committed / f"{SAVED}.json"
        if not os.path.lexists(self._committed):
            return
        try:
            if new_list.exists():
                names = self._folder.parse(SAVED, new_list.read_bytes())["files"]
                for index, name in enumerate(names):
                    if _NAME.fullmatch(name) and (part := self._committed / str(index)).exists():
                        replace_file(part, path := self._path / name)
                self._remove(set(self.names()).difference(names))
                replace_file(new_list, self._folder.private / new_list.name)
            shutil.rmtree(self._committed)
        except OSError as error:
            raise cannot_write(path, error) from None

    def _remove(self, names: Collection[str]) -> None:
        for name in names:
            with suppress(OSError):
                (self._path / name).unlink()
        if any(name.startswith(UNFINISHED) for name in names):
            with suppress(OSError):
                (self._path / UNFINISHED).rmdir()


def _write(path: Path, content: Content) -> None:
    """The file is on the disk before it replaces another, so a power cut leaves one of the two."""
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())
