"""Making a cluster's result, and saving it so that it never takes the place of a better one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import NamedTuple

from ....inputs.errors import InputError
from ...backends.base import OtherRelease
from ...jobs.registry import JOBS, presentation_of
from ...model.errors import ClusterError, carrying
from ...model.faults import Fault
from ...model.own_files import UNFINISHED, OwnFiles
from ...model.stored_state import STATE
from ...results.fields import CutShort, ResultFields
from ...results.record_table import count_of
from ...results.result import fields_of
from ...text.formatting import listed
from ..knowledge.snapshot import Snapshot
from ..operating.operator import Operator
from .make_result import make_result
from .result_files import result_files
from .saved_run import RESULT, saved_fields

ENDED = ("converged", "finished", "stalled")
"""The statuses of a run that has an answer, and would get no further."""


class Conclusion:
    """A result, with what it takes to save it."""

    def __init__(
        self,
        operator: Operator,
        snapshot: Snapshot,
        schedule: Sequence[Fault],
        cut_short: CutShort | None,
        advice: Sequence[str] = (),
    ) -> None:
        self._operator, self._snapshot, self._schedule = operator, snapshot, schedule
        self.result = make_result(operator, snapshot, cut_short, advice)

    def save(self, always: bool = False) -> list[str]:
        """Save it in the run folder, if that is no temporary one. Returns a notice if an earlier
        result keeps its place there, which `always` forbids."""
        operator, folder = self._operator, self._operator.folder
        if folder.temporary:
            return []
        with carrying(self.result), OwnFiles(folder).held() as files:
            if always or self._may_replace(""):
                self._write(files, "")
                with folder.editing(STATE) as state:
                    state["saved_after_faults"] = len(self._snapshot.view.faults)
                return []
            kept = f"{folder.path / RESULT} still has the earlier result, which got further"
            if self.result.nodes and self._may_replace(UNFINISHED):
                self._write(files, UNFINISHED)
                return [f"{kept}. This one is in {folder.path / UNFINISHED}."]
            operator.records.save()
        return [f"{kept}."]

    def _may_replace(self, place: str) -> bool:
        folder = self._operator.folder
        with suppress(InputError):
            is_own = bool(place) or "saved_after_faults" in folder.read(STATE)
            return _replaces(fields_of(self.result), saved_fields(folder.path / place), is_own)
        return True

    def _write(self, files: OwnFiles, place: str) -> None:
        with self._operator.records.copying(place) as records:
            own = result_files(self._operator, self.result, self._snapshot, records, self._schedule)
            files.save(own, place)


def _replaces(new: ResultFields, saved: ResultFields, is_own: bool) -> bool:
    """A failure never replaces an answer, and a result without nodes replaces nothing. An
    interrupted run gives way to one that has ended, and to a smaller error unless that `is_own`,
    from this very cluster."""
    if not new["nodes"]:
        return False
    if not _has_answer(new):
        return not _has_answer(saved) and (new["status"] != "failed" or not _has_rows_only(saved))
    if new["status"] != "interrupted":
        return True
    return saved["status"] not in ENDED and (is_own or _error(new) <= _error(saved))


def _error(fields: ResultFields) -> float:
    error = presentation_of(fields).measure.of(fields)
    return inf if error is None or fields["status"] == "failed" else error


def _has_rows_only(fields: ResultFields) -> bool:
    """For a result with no answer: whether its records are what the run was for."""
    return fields["status"] != "failed" and count_of(fields.get("records")) > 0


def _has_answer(fields: ResultFields) -> bool:
    if fields["status"] in (*ENDED, "failed"):
        return fields["status"] in ENDED
    return presentation_of(fields).has_numbers(fields)


class Saved(NamedTuple):
    """What was saved before the nodes were ended."""

    status: str = ""
    """That of the result; empty if the folder had it already, or if there is none."""
    notices: Sequence[str] = ()
    is_whole: bool = True
    """False if saving has failed."""


def save_for_down(operator: Operator, force: bool) -> Saved:
    """For a user who asks for `down`. A failure says how to go on, and with `force` is a notice."""
    try:
        return save_before_down(operator)
    except OtherRelease:
        is_by_user = JOBS[operator.plan.settings.job].presentation.measure.by_user
        if is_by_user and not force:  # a built-in job can find its answer again
            raise
        operator.records.save_waiting()  # those that its own commands left in the folder
        notice = "the nodes run another release, so only what its commands fetched is saved."
        return Saved(notices=[notice], is_whole=False)
    except (ClusterError, InputError, MemoryError) as error:
        cause = str(error) or "out of memory"
        if force:
            return Saved(notices=[f"the nodes' work was not saved: {cause}."], is_whole=False)
        raise ClusterError(
            f"{cause}. The nodes go on, since their work is not saved: give `down` again, or add "
            "--force to end them all the same"
        ) from None


def save_before_down(operator: Operator) -> Saved:
    """Save what the nodes have, without waiting for them to finish."""
    folder = operator.folder
    with folder.turn(last=True):
        if folder.temporary or not folder.is_current():
            return Saved()
        if operator.is_down():
            operator.records.save()
            return Saved()
        if not folder.is_free("owner"):
            operator.runtime.check_within_reach("stop that with Ctrl-C")
        operator.catch_up()
        operator.monitor.look_at_states()
        is_saved = _has_final_result(operator)
        conclusion = _last_conclusion(operator, is_saved)
        notices = [] if is_saved else _of_unheard_nodes(operator)
        if conclusion:
            return Saved(conclusion.result.status, [*conclusion.save(), *notices])
        operator.records.save()
    return Saved(notices=notices)


def _last_conclusion(operator: Operator, is_saved: bool) -> Conclusion | None:
    """None if the nodes have nothing to add to the saved result, but perhaps some records."""
    if not operator.can_reach_nodes() or (is_saved and not operator.may_record()):
        return None
    snapshot = operator.monitor.as_it_stands()
    operator.take_last_reports(set(snapshot.view.reports), are_ending=True)
    if not snapshot.view.reports:
        return None
    has_ended = snapshot.deadlock or snapshot.view.has_ended(snapshot.silent)
    conclusion = Conclusion(operator, snapshot, (), None if has_ended else "interrupted")
    if is_saved and _adds_nothing(fields_of(conclusion.result), saved_fields(operator.folder.path)):
        return None
    return conclusion


def _of_unheard_nodes(operator: Operator) -> list[str]:
    heard = set(operator.monitor.live()).intersection(operator.view.reports)
    alive = (node for node, where in operator.view.states.items() if where.state != "dead")
    if unheard := [node for node in alive if node not in heard]:
        return [f"what only {listed(unheard)} had is not saved, as no answer came from there."]
    return []


def _has_final_result(operator: Operator) -> bool:
    with suppress(InputError):
        return (
            operator.has_current_result() and saved_fields(operator.folder.path)["status"] in ENDED
        )
    return False


def _adds_nothing(new: ResultFields, saved: ResultFields) -> bool:
    """For two results with no fault between them. Nodes may have been lost since, or restarted."""
    is_poorer = not set(new["nodes"]).issuperset(saved["nodes"])
    return is_poorer or count_of(new.get("records")) <= count_of(saved.get("records"))
