"""A whole drill: measure undisturbed runs, draw faults until one fails, shrink it, and replay it.

Runs are made side by side, but their verdicts are taken in order. So what is found does not depend
on the number of cores.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain, islice, pairwise
from math import ceil
from random import Random
from statistics import median
from typing import TypeVar

from ...inputs.errors import InputError
from ..backends import has_virtual_time
from ..cluster.interruption import Interruption
from ..cluster.operating.operator import Operator
from ..cluster.progress import Display
from ..cluster.run import Run
from ..cluster.workers import Crashed, Stuck, Watch, Workers
from ..jobs.registry import JOBS
from ..model.crowding import usable_cores
from ..model.errors import ClusterError
from ..model.own_files import OwnFiles
from ..model.run_folder import RunFolder
from ..model.stored_state import STATE
from ..report.saving import save_report
from ..text.formatting import counted, listed
from . import judging, outcome, performing
from .calibration import Calibration
from .judging import Baseline, Finding, Verdict
from .outcome import Drill, Failure, Tally
from .performing import Performance
from .schedules import Timing, draw_schedule
from .setup import Setup
from .shrinking import Schedule, Shrinker

T = TypeVar("T")

SAMPLES = 4
"""How many undisturbed runs are made on the whole graph."""
RUNS_A_SEED = 10
"""A seed's plan serves this many runs, since making one reads the user's tables."""
LOOK_S = 0.1
STUCK_S = 5.0
STUCK_RUNS = 20
"""One step is endless if it lasts STUCK_S, and this many times as long as an undisturbed run."""
REPLAYS = 5
"""How often a failure is run again, if it does not come back at once."""
_HINTS = {
    "differs": "if such a difference is harmless, give --within, or a --check of your own.",
    "is stuck": "the replay will hang in that loop too, until you press Ctrl-C twice.",
}


class Search:
    """One drill, from its setup to its outcome."""

    _timing: Timing
    _baseline: Baseline

    def __init__(self, setup: Setup, display: Display, interruption: Interruption) -> None:
        self._setup, self._display, self._interruption = setup, display, interruption
        self._is_simulated = has_virtual_time(setup.backend)
        self._workers = Workers(
            len(usable_cores()), clears_up=not self._is_simulated, is_apart=True
        )
        self._watch = Watch(setup.timeout_s, [name for name, _ in setup.first.plan.sources])
        self._wall_s = setup.timeout_s
        """How long an undisturbed run takes, once that is known."""
        self._tally = Tally(notices=list(setup.first.plan.all_notices))
        self._found: tuple[Run, Finding] | None = None
        """The smallest failing run so far."""
        self._saved = False
        self._began, self._stage = time.monotonic(), "measuring undisturbed runs"

    def run(self) -> Drill:
        self._display.introduce(self._setup.first.plan)
        with self._workers:
            try:
                self._measure()
                if self._found is None:
                    self._search()
                if self._found is not None:
                    self._follow_up()
            except KeyboardInterrupt:
                self._tally.stopped = self._interruption.asked = True
            finally:
                self._display.clear()
        return self._outcome()

    # The undisturbed runs

    def _measure(self) -> None:
        setup = self._setup
        if (own := self._own_performance()) is None:
            return
        self._expect(own.wall_s)
        first, calibration = self._simulated(own), None
        if not setup.check:
            self._check_names(first)
            calibration = Calibration(setup.first.plan, first, setup.within, self._performance)
            if (tol := calibration.choose_tol()) < first.result.tol:
                self._tally.notices.append(
                    f"its runs have --tol {tol:g}, since at {first.result.tol:g} an undisturbed "
                    "run stops with much of its way left to go."
                )
                setup.lower_tol(tol)
                if (own := self._own_performance()) is None:
                    return
                first = self._simulated(own)
        plan = setup.first.plan
        futures = [self._begin(performing.undisturbed(plan, k)) for k in range(1, SAMPLES)]
        others = [done for future in futures if (done := self._ended(future))]
        on_backend = [first, *others] if self._is_simulated else [own]
        self._expect(max(each.wall_s for each in [own, first, *others]))
        timed = [own] if JOBS[plan.settings.job].may_depend_on_timing(plan) else on_backend
        self._timing = Timing(median(each.solve_s for each in timed), plan.settings.link_timeout_s)
        if own.result.timing_dependent and not setup.check:
            self._tally.notices.append(
                "its outputs may depend on timing, so they are compared only as closely as "
                "undisturbed runs with different jitter agree."
            )
        self._baseline = Baseline(
            effort_s=max(each.effort_s for each in on_backend),
            simulated_effort_s=max(each.effort_s for each in [first, *others]),
            names=setup.outputs,
            standard=calibration.standard(each.sample for each in others) if calibration else None,
        )
        if standard := self._baseline.standard:
            self._tally.compared = standard.compared()
            self._tally.unjudged = dict(standard.unjudged)

    def _expect(self, wall_s: float) -> None:
        """Take it that an undisturbed run lasts this long."""
        self._wall_s = wall_s
        self._watch = self._watch._replace(step_s=max(STUCK_S, STUCK_RUNS * wall_s))

    def _simulated(self, own: Performance) -> Performance:
        """The same run in the simulator."""
        if self._is_simulated:
            return own
        if done := self._ended(self._begin(performing.undisturbed(self._setup.first.plan))):
            return done
        raise InputError("it ends on real sockets, but not in the simulator: try --backend sim")

    def _check_names(self, first: Performance) -> None:
        outputs = JOBS[first.result.job].outputs(first.result)
        known = dict.fromkeys(name for own in outputs.values() for name in own)
        if unknown := [name for name in self._setup.outputs or () if name not in known]:
            raise InputError(
                f"--outputs has {listed(unknown)}, which an undisturbed run does not give. "
                f"Its outputs are: {listed(known) or 'none'}"
            )

    def _begin(self, run: Run) -> Future[Performance]:
        """Have a worker make a run that is not to be judged."""
        run = replace(run, timeout_s=self._setup.timeout_s)
        return self._workers.submit(performing.perform, run, self._setup.outputs, watch=self._watch)

    def _performance(self, run: Run) -> Performance | None:
        with suppress(Stuck, Crashed):
            return self._await(self._begin(run))
        return None

    def _own_performance(self) -> Performance | None:
        """The run with the drill's own seed and no faults; None if that is a failure already."""
        setup = self._setup
        too_long = (
            f"it has not ended after {setup.timeout_s:g} s. If it is only slow, raise --timeout"
        )
        try:
            done = self._await(self._begin(setup.first))
        except (Stuck, Crashed) as error:
            finding: Finding | None = _of_worker(error)
        else:
            if done.result.status == "timeout" and done.is_converging():
                raise InputError(
                    f"one run takes over {setup.timeout_s:g} s, which is too slow to drill: "
                    "use a smaller graph or a larger --tol, or raise --timeout"
                )
            finding = Finding("never ends", too_long) if done.result.status == "timeout" else None
            finding = finding or judging.failure_of(done.result)
            finding = self._checked(Verdict(finding, result=done.result)).finding
            if finding is None:
                return done
        assert finding is not None
        self._found = setup.first, finding
        return None

    def _ended(self, future: Future[Performance]) -> Performance | None:
        """A run that has gone wrong is left for the search to find, with a seed that replays it."""
        with suppress(Stuck, Crashed):
            done = self._await(future)
            return None if judging.failure_of(done.result) else done
        return None

    # The runs with faults

    def _search(self) -> None:
        with closing(self._verdicts(self._drawn(), 4)) as verdicts:
            for run, verdict in verdicts:
                self._tally.count(verdict)
                if verdict.finding:
                    self._found = run, verdict.finding
                    self._tally.drawn_faults = len(run.schedule)
                    return
                self._stage = (
                    f"{self._tally.runs:,} of {self._setup.runs:,} runs passed, "
                    f"{self._tally.mid_run:,} with a fault on working nodes"
                )

    def _drawn(self) -> Iterator[Run]:
        """Each run, with its faults. The next seed is timed while this one's runs are made."""
        setup = self._setup
        firsts = range(0, setup.runs, RUNS_A_SEED)
        timed = chain((self._timed(first // RUNS_A_SEED) for first in firsts), [None])
        for first, (own, _) in zip(firsts, pairwise(timed), strict=True):
            assert own is not None
            (run, future), timing = own, self._timing
            if future and (done := self._ended(future)):
                timing = timing._replace(solve_s=done.solve_s)
            for number in range(first, min(first + RUNS_A_SEED, setup.runs)):
                random = Random(f"drill {setup.seed} {number}")
                if not (schedule := draw_schedule(run.plan.graph, setup.actions, timing, random)):
                    raise InputError(
                        "none of these --actions can happen on this graph: add restart"
                    )
                yield replace(run, schedule=schedule)

    def _timed(self, index: int) -> tuple[Run, Future[Performance] | None]:
        """The run of the index-th seed; and if that has drawn a graph of its own, which may be
        solved far sooner than the first, its undisturbed performance."""
        run = self._setup.run_of(self._setup.seed + index) if index else self._setup.first
        if not self._is_simulated or run.plan.graph == self._setup.first.plan.graph:
            return run, None
        return run, self._begin(run)

    def _follow_up(self) -> None:
        """Shrink the failure, and save it. A full disk must not cost what has been found."""
        try:
            for step in (self._shrink, self._replay):
                assert self._found is not None
                step(*self._found)
        except (ClusterError, InputError, OSError) as error:
            lost = "saved" if self._setup.out else "shrunk and replayed"
            self._tally.notices.append(f"the failing run could not be {lost}: {error}.")

    def _shrink(self, run: Run, finding: Finding) -> None:
        def first_failing(candidates: Iterable[Schedule]) -> Schedule | None:
            assert self._found is not None
            faults = counted(len(self._found[0].schedule), "fault")
            self._stage = f"run {self._tally.runs:,} failed; shrinking, now at {faults}"
            runs = (replace(run, schedule=list(each)) for each in candidates)
            with closing(self._verdicts(runs, 1)) as verdicts:
                for tried, verdict in verdicts:
                    if verdict.finding and verdict.finding.kind == finding.kind:
                        self._found = tried, verdict.finding
                        return tuple(tried.schedule)
            return None

        if run.schedule:
            setup, graph = self._setup, run.plan.graph
            shrinker = Shrinker(graph, setup.actions, self._timing, setup.seed, self._is_simulated)
            shrinker.shrink(tuple(run.schedule), first_failing)

    def _replay(self, run: Run, finding: Finding) -> None:
        """Make the smallest failing run again, into --out if there is one."""
        out = self._setup.out
        self._stage = "replaying the failure"
        if self._tally.runs:
            for _ in range(REPLAYS):
                ((_, verdict),) = self._verdicts([replace(run, out=out, keeps_failure=True)], 1)
                if verdict.finding:
                    self._found = run, verdict.finding
                    break
            else:
                cause = "its timing is not the same twice"
                if self._is_simulated:
                    cause = (
                        "the algorithm draws on something other than the seed, such as the clock"
                    )
                self._tally.notices.append(f"it did not fail again in {REPLAYS} replays: {cause}.")
        elif out is not None:
            self._performance(replace(run, out=out, force=True, keeps_failure=True))
        if out is not None:
            self._complete_folder(RunFolder(out), run)

    def _complete_folder(self, folder: RunFolder, run: Run) -> None:
        faults = "".join(f"{fault}\n" for fault in run.schedule).encode()
        if folder.has(STATE) and Operator(folder).has_current_result():
            save_report(folder.path)
        else:  # its worker was ended, so any result there is an earlier one
            with OwnFiles(folder).held() as files:
                files.save({"faults.txt": faults})
        self._saved = True

    def _verdicts(
        self, runs: Iterable[Run], ahead: int
    ) -> Generator[tuple[Run, Verdict], None, None]:
        """Each run with its verdict, in order. So many runs a worker are begun ahead. One that has
        failed early comes without the faults that it did not live to see."""
        begun: deque[tuple[Run, Future[Verdict]]] = deque()
        left = iter(runs)
        try:
            while True:
                for run in islice(left, ahead * self._workers.count - len(begun)):
                    future = self._workers.submit(
                        judging.judge, run, self._baseline, watch=self._watch
                    )
                    begun.append((run, future))
                if not begun:
                    return
                run, future = begun.popleft()
                try:
                    verdict = self._checked(self._await(future))
                except (Stuck, Crashed) as error:
                    verdict = Verdict(_of_worker(error))
                schedule = run.schedule[: verdict.faults_carried_out]
                yield replace(run, schedule=schedule, out=None), verdict
        finally:
            for _, future in begun:
                future.cancel()

    def _checked(self, verdict: Verdict) -> Verdict:
        check = self._setup.check
        if (
            check
            and verdict.result
            and not verdict.finding
            and (said := check.complaint(verdict.result))
        ):
            return verdict._replace(finding=Finding("fails the check", said))
        return verdict

    def _await(self, future: Future[T]) -> T:
        while True:
            if self._interruption.asked:
                raise KeyboardInterrupt
            self._display.show(f"{time.monotonic() - self._began:.0f} s: {self._stage}")
            if wait([future], LOOK_S).done:
                return future.result()

    def _outcome(self) -> Drill:
        setup, tally = self._setup, self._tally
        if self._found is None:
            if setup.out and (setup.out / "result.json").exists():
                tally.notices.append(
                    f"nothing was saved, so {setup.out} still holds an earlier run."
                )
            return outcome.without_failure(tally, setup.runs, setup.check is not None)
        run, finding = self._found
        if not self._is_simulated:
            tally.notices.append(
                "on real sockets no fault lands twice alike, so a replay may differ."
            )
        if hint := _HINTS.get(finding.kind):
            tally.notices.append(hint)
        if setup.reads_once:
            tally.notices.append("the replay needs the same input piped to it again.")
        seed, lines = run.plan.settings.seed, [f.line(run.plan.graph) for f in run.schedule]
        timeout_s = ceil(max(5, 3 * self._wall_s)) if finding.kind == "never ends" else None
        replay = setup.replay(seed, lines, timeout_s, self._saved)
        failure = Failure(seed=seed, faults=lines, reason=finding.reason, replay=replay)
        return outcome.with_failure(tally, failure, setup.out if self._saved else None)


def _of_worker(error: Stuck | Crashed) -> Finding:
    if isinstance(error, Stuck):
        return Finding("is stuck", f"it does not end: {error}")
    return Finding("fails", f"it crashed the simulator: {error}")
