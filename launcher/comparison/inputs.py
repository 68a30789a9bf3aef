"""Input that many runs share, though it may be there to read only once, as a pipe is."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...inputs.options import pick
from ...inputs.tables.text_files import STANDARD_INPUT, is_file, naming, read_content, source_name
from ...topologies import Graph
from ...topologies.generators import GENERATORS, generator_name
from ...topologies.loading import load
from ...topologies.reading_options import ReadingOptions
from ..jobs.option_table import JOB_OPTIONS
from ..jobs.registry import JOBS
from ..model.fault_schedule import read_fault_file

TABLES = tuple(dict.fromkeys(option.keyword for option in JOB_OPTIONS if option.is_table))


def is_generator(source: Any) -> bool:
    return isinstance(source, str) and generator_name(source) in GENERATORS


def graphs(source: Any, seeds: Sequence[int], options: Mapping[str, Any]) -> list[Graph]:
    """The graph for each seed, as a run with these keywords reads it. Only a generator's differ."""
    reading, job = pick(ReadingOptions, options), JOBS.get(str(options.get("job")))
    if is_generator(source):
        return [load(source, seed=seed, **vars(reading)) for seed in seeds]
    return [load(source, _fuse=bool(job and job.fuses_buses(options)), **vars(reading))] * len(
        seeds
    )


class _Copy(io.BytesIO):
    name: str


class InputCache:
    """Keeps the tables and faults that came from a pipe, an open file or an iterator."""

    def __init__(self) -> None:
        self._kept: dict[object, tuple[str, bytes]] = {}
        self._faults: list[str] | None = None

    def fresh(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A run's keywords, with an unread copy of each input that can be read only once."""
        copies = {
            name: self._copy(options[name])
            for name in TABLES
            if is_readable_once(options.get(name))
        }
        faults: Any = options.get("faults")
        if _is_pipe(faults) or isinstance(faults, Iterator):
            if self._faults is None and _is_pipe(faults):
                self._faults = [
                    text for _, text in read_fault_file(faults, options.get("encoding"))
                ]
            elif self._faults is None:
                self._faults = list(faults)
            return {**options, **copies, "faults": self._faults}
        return {**options, **copies}

    def _copy(self, file: Any) -> _Copy:
        if file not in self._kept:
            name = source_name(file)
            with naming(name):
                content = read_content(file)
            ending = "" if name.lower().endswith(content.suffix) else content.suffix
            self._kept[file] = name + ending, content.data
        name, data = self._kept[file]
        copy = _Copy(data)
        copy.name = name
        return copy


def is_readable_once(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return source == STANDARD_INPUT or _is_pipe(source)
    return is_file(source)


def _is_pipe(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike):
        return False
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
