"""What a drill is asked to do, checked before its first run; and how to replay one of its runs."""

from __future__ import annotations

import ast
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ...inputs.errors import InputError
from ...inputs.options import keywords_in, pick
from ..backends import backend_class
from ..cluster.keeping.folder_claim import Claim, check_folder
from ..cluster.run import Run, check_backend, check_timeout
from ..comparison.inputs import TABLES, SharedInputs, is_readable_once
from ..comparison.tries import as_flags, describe
from ..jobs.registry import JOBS
from ..model.run_folder import RunFolder
from ..options import FaultOptions
from .checks import Check
from .options import RATE, DrillOptions, read_actions, read_outputs


class Setup:
    """A drill's checked options, and the run of each of its seeds."""

    def __init__(self, source: Any, options: Mapping[str, Any]) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        own = pick(DrillOptions, given)
        for name in given.keys() & {*keywords_in(FaultOptions), "trace"}:
            raise InputError(f"a drill draws its own faults and keeps no trace: leave out {name}")
        if given.get("resume"):
            raise InputError("a drill always starts afresh: leave out resume")
        self.runs = _whole("runs", own.runs, 1)
        self.seed = _whole("seed", given.get("seed", 0), None)
        self.actions, self.timeout_s = read_actions(own.actions), check_timeout(own.timeout) or 0.0
        self.backend = check_backend(own.backend)
        self.within = None if own.within is None else _distance(own.within)
        self.outputs = None if own.outputs is None else read_outputs(own.outputs)
        for flag, value in {"--within": own.within, "--outputs": own.outputs}.items():
            if own.check is not None and value is not None:
                raise InputError(f"--check takes the place of the comparison: leave out {flag}")
        for name in (*keywords_in(DrillOptions), "seed"):
            given.pop(name, None)
        self._source, self._options = source, given | {"rate": given.get("rate", RATE)}
        self._inputs = SharedInputs(given)
        self.reads_once = any(map(is_readable_once, [source, *(given.get(k) for k in TABLES)]))
        """Whether an input comes from a pipe."""
        first = self.run_of(self.seed, own.out)
        self.out = None if first.out is None else Path(first.out)
        self.first = replace(first, out=None)
        if self.out is not None:
            claim = Claim(self.out, bool(own.force), has_schedule=True)
            check_folder(RunFolder(self.out), first.plan, claim)
        backend_class(self.backend).check(self.first.plan, lasting=False)
        self.check = None if own.check is None else Check(own.check)

    def lower_tol(self, tol: float) -> None:
        """Make all runs, and the replay, with this tolerance."""
        self._options["tol"] = tol
        self.first = self.run_of(self.seed)

    def run_of(self, seed: int, out: object = None) -> Run:
        """A run without its faults. The seed is all that `ohmesh run` needs to plan it again."""
        options = self._options | {"backend": self.backend, "out": out}
        return self._inputs.run(self._source, seed, options, "--out, for a run that fails,")

    def replay(self, seed: int, lines: Sequence[str], timeout_s: int | None, saved: bool) -> str:
        """The command that makes this run again; or the call, if only Python can give its inputs.
        `lines` are its faults. If `saved`, they are in --out."""
        job = JOBS[self.first.plan.settings.job]
        options = {name: value for name, value in self._options.items() if name != "job"}
        options |= {"backend": self.backend, "seed": seed, "timeout": timeout_s}
        pairs = options.get("pairs")
        ends = [end for pair in pairs for end in pair] if isinstance(pairs, list) else pairs
        if all(map(_is_text, [self._source, *(options | {"pairs": ends}).values()])):
            if saved and lines and self.out:
                schedule = shlex.join(["--faults", str(self.out / "faults.txt")])
            else:
                schedule = as_flags({"fault": lines})
            graph = shlex.quote(str(self._source))
            return f"ohmesh {job.command} {graph} {as_flags(options)} {schedule}".rstrip()
        options = {"graph": self._source, **options, "faults": lines}
        keywords = (
            f"{k}={_in_python(k, value)}" for k, value in options.items() if value is not None
        )
        return f"ohmesh.{job.function}({', '.join(keywords)})"


def _whole(name: str, value: object, least: int | None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or (least and int(value) < least):
        raise InputError(f"{name} must be a whole number{' above 0' * bool(least)}, not {value!r}")
    return int(value)


def _distance(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise InputError(f"--within must be a number, 0 or more, not {value!r}")
    return float(value)


def _is_text(value: object) -> bool:
    """Whether a command line can give this value."""
    if isinstance(value, list | tuple):
        return all(isinstance(item, str) for item in value)
    return value is None or isinstance(value, str | os.PathLike | int | float)


def _in_python(name: str, value: object) -> str:
    """A value as the user could type it, or else as a name for it."""
    text = repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        return describe(value) if hasattr(value, "__name__") else name
    return text if len(text) <= 200 or name == "faults" else name
