"""A whole drill: measure undisturbed runs, draw faults until one fails, shrink it, and replay it.

Runs are made side by side, but their verdicts are taken in order. So what is found does not depend
on the number of cores.
"""

from __future__ import annotations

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

from ...topologies import InputError
from ..backends import has_virtual_time
from ..cluster.interruption import Interruption
from ..cluster.operator import Operator
from ..cluster.run import Run
from ..jobs.registry import JOBS
from ..model.crowding import usable_cores
from ..model.own_files import OwnFiles
from ..model.run_folder import RunFolder
from ..model.stored_state import STATE
from ..report.saving import save_report
from ..text.formatting import counted
from . import judging, outcome
from .calibration import Comparability, comparability
from .display import DrillDisplay
from .judging import Finding, Performance, Verdict, Yardstick
from .outcome import Drill, Failure, Tally
from .schedules import Timing, draw_schedule
from .setup import RUNS_A_SEED, Setup
from .shrinking import Schedule, Shrinker
from .workers import Crashed, Stuck, Watch, Workers

T = TypeVar("T")

SAMPLES = 4
"""How many undisturbed runs are made on the whole graph."""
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
    _yardstick: Yardstick

    def __init__(self, setup: Setup, display: DrillDisplay, interruption: Interruption) -> None:
        self._setup, self._display, self._interruption = setup, display, interruption
        self._is_simulated = has_virtual_time(setup.backend)
        self._workers = Workers(len(usable_cores()), clears_up=not self._is_simulated)
        self._watch = Watch(setup.timeout_s, [name for name, _ in setup.first.plan.sources])
        self._wall_s = setup.timeout_s
        """How long an undisturbed run takes, once that is known."""
        self._tally = Tally(of_the_input=setup.first.plan.all_notices)
        self._found: tuple[Run, Finding] | None = None
        """The smallest failing run so far."""
        self._saved = False

    def run(self) -> Drill:
        self._display.introduce(self._setup.first.plan)
        with self._workers:
            try:
                self._measure()
                if self._found is None:
                    self._search()
                if self._found is not None:
                    self._shrink(*self._found)
                    self._replay(*self._found)
            except KeyboardInterrupt:
                self._tally.stopped = self._interruption.asked = True
            finally:
                self._display.clear()
        return self._outcome()

    # The undisturbed runs

    def _measure(self) -> None:
        setup, first = self._setup, self._setup.first
        self._display.stage("measuring undisturbed runs")
        indices = [*range(self._is_simulated, SAMPLES), None]
        runs = [first, *(judging.undisturbed(first.plan, index) for index in indices)]
        timed = (replace(run, timeout_s=setup.timeout_s) for run in runs)
        futures = [self._workers.submit(self._watch, judging.perform, run) for run in timed]
        if (own := self._own_performance(futures[0])) is None:
            return
        others = [self._ended(future) for future in futures[1:]]
        simulated = [each for each in [own] * self._is_simulated + others[:-1] if each]
        if not simulated:
            raise InputError("it ends on real sockets, but not in the simulator: try --backend sim")
        on_backend = simulated if self._is_simulated else [own]
        self._wall_s = max(each.wall_s for each in [own, *simulated])
        self._watch = self._watch._replace(step_s=max(STUCK_S, STUCK_RUNS * self._wall_s))
        is_jittered = JOBS[first.plan.settings.job].may_depend_on_timing(first.plan)
        solve_s = median(e.result.seconds["solve"] for e in ([own] if is_jittered else on_backend))
        if own.result.timing_dependent and not setup.check:
            self._tally.notices.append(
                "its outputs may depend on timing, so they are compared only as closely as "
                "undisturbed runs with different jitter agree."
            )
        self._timing = Timing(max(solve_s, 1e-3), first.plan.settings.link_timeout_s)
        outputs = None if setup.check else self._comparability(simulated, others[-1])
        self._yardstick = Yardstick(
            effort_s=max(each.effort_s for each in on_backend),
            simulated_effort_s=max(each.effort_s for each in simulated),
            outputs=outputs,
            within=setup.within,
        )

    def _comparability(self, runs: list[Performance], early: Performance | None) -> Comparability:
        known = judging.no_samples(self._setup.first.plan)
        known.samples = [judging.sample_of(each.result) for each in runs]
        known.early = judging.sample_of(early.result) if early else None
        found = comparability(known, self._setup.within)
        self._tally.compared = dict(found.allowances)
        self._tally.notices += found.notices
        return found

    def _own_performance(self, future: Future[Performance]) -> Performance | None:
        """The run with the drill's own seed and no faults; None if that is a failure already."""
        setup = self._setup
        too_long = (
            f"it has not ended after {setup.timeout_s:g} s. If it is only slow, raise --timeout"
        )
        try:
            done = self._await(future)
        except (Stuck, Crashed) as error:
            finding: Finding | None = _of_worker(error)
        else:
            if done.result.status == "timeout" and judging.is_converging(done.result):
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
                self._display.stage(
                    f"{self._tally.runs:,} of {self._setup.runs:,} runs passed, "
                    f"{self._tally.mid_run:,} with a fault on working nodes"
                )

    def _drawn(self) -> Iterator[Run]:
        """Each run, with its faults. The next seed is timed while this one's runs are made."""
        setup = self._setup
        firsts = range(0, setup.runs, RUNS_A_SEED)
        timed = chain((self._timed(setup.base_run(first)) for first in firsts), [None])
        for first, (own, _) in zip(firsts, pairwise(timed), strict=True):
            assert own is not None
            (run, future), timing = own, self._timing
            if future and (done := self._ended(future)):
                timing = timing._replace(solve_s=max(done.result.seconds["solve"], 1e-3))
            for number in range(first, min(first + RUNS_A_SEED, setup.runs)):
                random = Random(f"drill {setup.seed} {number}")
                if not (schedule := draw_schedule(run.plan.graph, setup.actions, timing, random)):
                    raise InputError(
                        "none of these --actions can happen on this graph: add restart"
                    )
                yield replace(run, schedule=schedule)

    def _timed(self, run: Run) -> tuple[Run, Future[Performance] | None]:
        """A seed's run; and if that has drawn a graph of its own, which may be solved far sooner
        than the first, its undisturbed performance."""
        if not self._is_simulated or run.plan.graph == self._setup.first.plan.graph:
            return run, None
        limited = replace(run, timeout_s=self._setup.timeout_s)
        return run, self._workers.submit(self._watch, judging.perform, limited)

    def _shrink(self, run: Run, finding: Finding) -> None:
        def first_failing(candidates: Iterable[Schedule]) -> Schedule | None:
            runs = (replace(run, schedule=list(each)) for each in candidates)
            with closing(self._verdicts(runs, 1)) as verdicts:
                for tried, verdict in verdicts:
                    if verdict.finding and verdict.finding.kind == finding.kind:
                        self._found = tried, verdict.finding
                        tell(tried)
                        return tuple(tried.schedule)
            return None

        def tell(smallest: Run) -> None:
            faults = counted(len(smallest.schedule), "fault")
            self._display.stage(f"run {self._tally.runs:,} failed; shrinking, now at {faults}")

        if run.schedule:
            tell(run)
            setup, graph = self._setup, run.plan.graph
            shrinker = Shrinker(graph, setup.actions, self._timing, setup.seed, self._is_simulated)
            shrinker.shrink(tuple(run.schedule), first_failing)

    def _replay(self, run: Run, finding: Finding) -> None:
        """Make the smallest failing run again, into --out if there is one."""
        out = self._setup.out
        self._display.stage("replaying the failure")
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
            again = replace(run, out=out, force=True, timeout_s=self._setup.timeout_s)
            again = replace(again, keeps_failure=True)
            with suppress(Stuck, Crashed):
                self._await(self._workers.submit(self._watch, judging.perform, again))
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
                    future = self._workers.submit(self._watch, judging.judge, run, self._yardstick)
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
            self._display.tick()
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
        seed, lines = run.plan.settings.seed, list(map(str, run.schedule))
        timeout_s = ceil(max(5, 3 * self._wall_s)) if finding.kind == "never ends" else None
        replay = setup.replay(seed, run.schedule, timeout_s, self._saved)
        failure = Failure(seed=seed, faults=lines, reason=finding.reason, replay=replay)
        return outcome.with_failure(tally, failure, setup.out if self._saved else None)


def _of_worker(error: Stuck | Crashed) -> Finding:
    if isinstance(error, Stuck):
        return Finding("is stuck", f"it does not end: {error}")
    return Finding("fails", f"it crashed the simulator: {error}")
