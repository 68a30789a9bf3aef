"""Input that many runs share, though it may be there to read only once, as a pipe is."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping
from typing import Any

from ...inputs.errors import naming
from ...inputs.options import keywords_in, pick
from ...inputs.tables.text_files import STANDARD_INPUT, is_file, read_content, source_name
from ...topologies import Graph
from ...topologies.generators import GENERATORS, generator_name
from ...topologies.loading import ReadingOptions, load
from ..cluster.run import Run
from ..jobs.option_table import JOB_OPTIONS
from ..jobs.registry import JOBS
from ..model.fault_schedule import read_fault_file

TABLES = tuple(dict.fromkeys(option.keyword for option in JOB_OPTIONS if option.is_table))
_ONLY_FOR_GRAPHS = {*keywords_in(ReadingOptions)} - {"encoding", "decimal"}


def is_generator(source: Any) -> bool:
    return isinstance(source, str) and generator_name(source) in GENERATORS


class _Copy(io.BytesIO):
    name: str


class SharedInputs:
    """Checks the runs of a comparison or a drill. It reads each graph once, and keeps the tables
    and faults that came from a pipe, an open file or an iterator."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        """`options` are the keywords that apply to all runs."""
        self._reading, job = pick(ReadingOptions, options), JOBS.get(str(options.get("job")))
        self._fuses = bool(job and job.fuses_buses(options))
        self._graphs: dict[object, tuple[int, Graph]] = {}
        """The latest of each source, with its seed."""
        self._kept: dict[object, tuple[str, bytes]] = {}
        self._faults: list[str] | None = None

    def graph(self, source: Any, seed: int) -> Graph:
        """Only a generator's depends on the seed."""
        key = source if isinstance(source, str) else id(source)
        if key not in self._graphs or (is_generator(source) and self._graphs[key][0] != seed):
            graph = load(source, seed=seed, _fuse=self._fuses, **vars(self._reading))
            self._graphs[key] = seed, graph
        return self._graphs[key][1]

    def run(self, source: Any, seed: int, options: Mapping[str, Any], kept_by: str) -> Run:
        """As `Run.checked`, with an unread copy of each input that can be read only once."""
        graph = self.graph(source, seed)
        own = {name: value for name, value in options.items() if name not in _ONLY_FOR_GRAPHS}
        own |= {name: self._copy(own[name]) for name in TABLES if is_readable_once(own.get(name))}
        faults: Any = own.get("faults")
        if self._faults is None and _is_pipe(faults):
            self._faults = [text for _, text in read_fault_file(faults, self._reading.encoding)]
        elif self._faults is None and isinstance(faults, Iterator):
            self._faults = list(faults)
        if self._faults is not None:
            own["faults"] = self._faults
        return Run.checked(graph, own | {"seed": seed}, kept_by)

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
