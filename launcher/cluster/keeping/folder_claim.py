"""Taking an --out folder for a run or a comparison, without harm to what it holds."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....inputs.errors import InputError
from ...backends import has_virtual_time
from ...jobs.registry import JOBS
from ...model.errors import ClusterError
from ...model.own_files import UNFINISHED, OwnFiles
from ...model.plan import Plan
from ...model.problem import Problem, differences
from ...model.run_folder import MemoryFolder, RunFolder, read_json
from ...model.stored_state import CLUSTER, PROBLEM, STATE, StoredProblem
from ...options import PathLike
from ...results.record_table import RECORDS
from ...text.formatting import slug
from ..operating.operator import Operator
from ..operating.record_store import STORE
from .result_files import ALWAYS_SAVED
from .saved_run import RESULT

COMPARISON = "comparison.json"


@dataclass(frozen=True)
class Claim:
    """What a command asks of its --out folder."""

    out: PathLike
    """Its name, as the user gave it."""
    force: bool = False
    resume: bool = False
    problem: Problem = field(default_factory=dict)
    has_schedule: bool = False

    def take(
        self, check: Callable[[RunFolder], object], open_: Callable[[RunFolder], None]
    ) -> RunFolder:
        """The folder, which no other run can have until it is let go. `check` may refuse it and
        changes nothing; `open_` checks again, and makes it ready."""
        if not (unclaimed := RunFolder(Path(self.out))).has_been_claimed():
            try:
                self._refuse_foreign_private_part(unclaimed)
                check(unclaimed)  # a refusal leaves nothing behind, not even a lock
            except InputError:
                if not unclaimed.has_been_claimed():  # or another has come first, as `claim` says
                    raise
        return RunFolder.claim(self.out, open_)

    def goes_on(self, folder: RunFolder, writes: Sequence[str], own: Collection[str]) -> bool:
        """Whether this resumes the work in the folder. Refuses if one of the files that it `writes`
        is the user's, or if it would replace earlier work without `force`. `own` are ohmesh's,
        though no list says so."""
        files = OwnFiles(folder)
        for name in files.strangers(writes, own):
            what = f"a folder {name}" if (folder.path / name).is_dir() else name
            raise InputError(
                f"{self.out} holds {what}, which ohmesh did not write, or not as it is now: move "
                "that away, or choose another --out"
            )
        earlier = [n for n in (*files.names(), *own) if "/" not in n and (folder.path / n).exists()]
        earlier.sort(key=lambda name: name not in (RESULT, COMPARISON))
        stored = stored_problem(folder)
        unlike = differences(stored, self.problem)
        if self.resume and stored and not unlike:
            return True
        if self.force or not (earlier or folder.has(CLUSTER) or (self.resume and stored)):
            return False
        if self.resume and stored:
            raise InputError(
                f"{self.out} holds the work on another problem, which differs in {unlike}: give "
                "the same as last time, choose another --out, or add --force to start afresh"
            )
        if self.resume and not earlier:
            return False
        held = earlier[0] if earlier else ".cluster/cluster.json"
        ways = "or add --force"
        if self.resume:
            held += ", with no record of its problem for --resume"
        elif stored and not unlike and not (folder.path / RESULT).exists():
            ways = "add --resume to go on with it, or --force to start afresh"
        raise InputError(f"{self.out} already holds {held}: choose another --out, {ways}")

    def begin(
        self, folder: RunFolder, adopted: Collection[str], logs: Collection[str] = ()
    ) -> None:
        """Make the folder that of this problem. Its answer stays until there is a new one."""
        folder.forget(PROBLEM)
        OwnFiles(folder).supersede(adopted, logs)
        folder.clear()
        folder.write(PROBLEM, StoredProblem(digests=self.problem))

    def _refuse_foreign_private_part(self, folder: RunFolder) -> None:
        if os.path.isdir(folder.private) and any(folder.private.iterdir()):
            raise InputError(
                f"{self.out} holds a folder .cluster, which ohmesh did not write: move that away, "
                "or choose another --out"
            )


def stored_problem(folder: RunFolder) -> Problem:
    with suppress(InputError):
        return folder.read(PROBLEM).get("digests", {})
    return {}


def claim_folder(plan: Plan, backend: str, claim: Claim | None) -> RunFolder:
    """A folder for a new cluster, which later commands can find there. They wait until it has
    started. Without a claim it is a temporary one."""

    def open_(folder: RunFolder) -> None:
        with OwnFiles(folder).held():
            if claim and check_folder(folder, plan, claim):
                folder.clear(keep=[STORE, f"{PROBLEM}.json"])
            elif claim:
                claim.begin(folder, _vouched_for(folder), _earlier_logs(folder))
            folder.write(CLUSTER, plan.to_record(backend))

    if claim:
        return claim.take(lambda folder: check_folder(folder, plan, claim), open_)
    if has_virtual_time(backend):
        (folder := MemoryFolder()).write(CLUSTER, plan.to_record(backend))
        return folder
    return RunFolder.claim(None, open_)


def check_folder(folder: RunFolder, plan: Plan, claim: Claim) -> bool:
    """Refuse a folder that this plan must not have. Returns whether it goes on with an earlier
    attempt."""
    out, job = claim.out, JOBS[plan.settings.job]
    if folder.has(CLUSTER) and _is_running(folder):
        raise InputError(f"a cluster is running in {out}: stop it with `ohmesh down {out}`")
    if any((folder.path / place / COMPARISON).exists() for place in ("", UNFINISHED)):
        raise InputError(f"{out} holds a comparison: choose another --out for a single run")
    optional = {
        RECORDS: job.may_record(plan),
        "wakeups.csv": plan.settings.trace,
        "faults.txt": claim.has_schedule,
    }
    saved = [*ALWAYS_SAVED, *job.file_names, *(name for name, may in optional.items() if may)]
    logs = _logs_of(plan.graph.nodes) if folder.logs.is_dir() else []
    own = [*_vouched_for(folder), *_earlier_logs(folder)]
    return claim.goes_on(folder, [*saved, *(UNFINISHED + name for name in saved), *logs], own)


def _logs_of(nodes: Sequence[str]) -> list[str]:
    """All the logs that a cluster of these nodes may write."""
    names = ["forkserver", *(slug(index, node) for index, node in enumerate(nodes))]
    return [f"logs/{name}.log" for name in names] if nodes else []


def _earlier_logs(folder: RunFolder) -> list[str]:
    """Those of the folder's last cluster. A file that has come since it ended is the user's."""
    if not (names := folder.log_names()):
        return []
    with suppress(InputError):
        names = set(folder.read(STATE).get("logs", names)).intersection(names)
    return [log for log in _logs_of(_earlier_nodes(folder)) if Path(log).name in names]


def _earlier_nodes(folder: RunFolder) -> list[str]:
    with suppress(InputError, LookupError, TypeError):
        return list(map(str, folder.read(CLUSTER)["graph"]["nodes"]))
    fields = _saved_fields(folder)
    return list(map(str, [*fields.get("nodes", ()), *fields.get("lost_nodes", ())]))


def _vouched_for(folder: RunFolder) -> list[str]:
    """The files of a result that was copied without the folder's private part."""
    if OwnFiles(folder).are_listed() or not (fields := _saved_fields(folder)):
        return []
    optional = {RECORDS: "records", "faults.txt": "faults"}
    own = [name for name, filled in optional.items() if fields.get(filled)]
    return [*ALWAYS_SAVED, *JOBS[fields["job"]].file_names, *own]


def _saved_fields(folder: RunFolder) -> dict[str, Any]:
    with suppress(InputError):
        fields = read_json(folder.path / RESULT)
        if str(fields.get("job")) in JOBS and isinstance(fields.get("lost_nodes"), list):
            return fields
    return {}


def _is_running(folder: RunFolder) -> bool:
    # A folder too damaged to tell, or whose Docker engine is gone, can only be replaced.
    with suppress(InputError, ClusterError):
        operator = Operator(folder)
        return not operator.is_down() and operator.runtime.in_use()
    return False
