"""`Drill`, the outcome of a drill as the Python API gives it, and the same in words."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypedDict

from ..text.formatting import counted, listed, printable
from .entries import greatest_by_name
from .judging import Verdict

MOST_UNDECIDED = 0.1
"""A drill is inconclusive if more than this share of its runs could not be judged."""

Status = Literal["passed", "failed", "inconclusive", "interrupted"]


class Failure(TypedDict):
    """The smallest failing run that a drill has found."""

    seed: int
    faults: list[str]
    """The lines of its schedule."""
    reason: str
    replay: str
    """The command, or the call in Python, that makes the run again."""


@dataclass(eq=False)
class Drill:
    """The outcome of `ohmesh.drill`; see docs/drills.md. `print` tells all of it."""

    status: Status
    runs: int
    """How many runs with faults were judged, up to the first that failed."""
    mid_run: int
    """In how many of them a fault landed on nodes that were at work."""
    failure: Failure | None
    notices: list[str]
    _story: Sequence[str]

    def assert_passed(self) -> None:
        """Raise an AssertionError with the whole story, unless every run has passed."""
        __tracebackhide__ = True  # pytest then shows the caller's line
        if self.status != "passed":
            raise AssertionError(str(self))

    def to_json(self) -> str:
        """The fields, as `ohmesh drill --json` prints them."""
        names = ("status", "runs", "mid_run", "failure", "notices")
        return json.dumps({name: getattr(self, name) for name in names})

    def __str__(self) -> str:
        notices = (f"Notice: {notice}" for notice in self.notices)
        return "\n".join(map(printable, [*self._story, *notices]))

    def __repr__(self) -> str:
        return f"<Drill {self.status}: {counted(self.runs, 'run')}, {self.mid_run:,} in mid-run>"

    def __bool__(self) -> bool:
        """Whether it has passed, so that `assert ohmesh.drill(...)` cannot pass a failure."""
        return self.status == "passed"


@dataclass
class Tally:
    """What a drill has covered so far."""

    runs: int = 0
    mid_run: int = 0
    undecided: Counter[str] = field(default_factory=Counter)
    """The runs that could not be judged, by the reason."""
    compared: dict[str, float] = field(default_factory=dict)
    """The outputs that are compared, each with the difference allowed on the whole graph, or a
    greater one that has passed on what faults left of it."""
    unjudged: dict[str, str] = field(default_factory=dict)
    """The outputs that cannot be judged, each with an example of why."""
    drawn_faults: int = 0
    """How many faults the failing run had, before it was shrunk."""
    stopped: bool = False
    notices: list[str] = field(default_factory=list)

    def count(self, verdict: Verdict) -> None:
        self.runs += 1
        self.mid_run += verdict.mid_run
        if verdict.undecided:
            self.undecided[verdict.undecided] += 1
        self.compared = greatest_by_name([*self.compared.items(), *verdict.tolerated.items()])
        for name, example in verdict.unjudged.items():
            self.unjudged.setdefault(name, example)

    def all_notices(self) -> list[str]:
        return self.notices + [
            f"{counted(count, 'run')} could not be judged, as {why}."
            for why, count in self.undecided.most_common(3)
        ]


def without_failure(tally: Tally, planned: int, by_check: bool) -> Drill:
    notices = tally.all_notices()
    if 2 * tally.mid_run < tally.runs:
        notices.append(
            "most faults came when the nodes had finished. To make a run last longer, "
            "lower --tol, or give its messages a --delay."
        )
    covered = f"{counted(tally.runs, 'run')}, {tally.mid_run:,} with a fault on working nodes"
    if tally.stopped:
        story = f"Interrupted after {covered}, of the {planned:,} asked for. None had failed."
        return Drill("interrupted", tally.runs, tally.mid_run, None, notices, [story])
    judged = {name: most for name, most in tally.compared.items() if name not in tally.unjudged}
    doubts = _doubts(tally, list(judged), by_check)
    story = f"Inconclusive: {covered}. None failed." if doubts else f"Passed: {covered}."
    if by_check:
        story += " Your check judged them."
    elif judged:
        each = (f"{k!r} to about {x:.0e}" if x else f"{k!r} exactly" for k, x in judged.items())
        story += f" Compared: {', '.join(each)}."
    status: Status = "inconclusive" if doubts else "passed"
    return Drill(status, tally.runs, tally.mid_run, None, [*doubts, *notices], [story])


def _doubts(tally: Tally, judged: Sequence[str], by_check: bool) -> list[str]:
    """What keeps a drill in which no run has failed from being a pass, and the ways on."""
    doubts = [
        f"{name!r} cannot be judged, as right runs differ too much: {example}."
        for name, example in tally.unjudged.items()
    ]
    if doubts:
        ways = "give a --check of your own, or say how near is right with --within"
        if judged:
            ways = f"name the others ({listed(judged)}) with --outputs, {ways}"
        doubts.append(f"to go on, {ways}. If runs stop before they converge, lower --tol.")
    elif not judged and not by_check:
        doubts.append(
            "it gives no outputs, so no answer was judged. Report them with "
            "`await node.settled(error, x=x)`, or give a --check of your own."
        )
    if tally.undecided.total() > MOST_UNDECIDED * tally.runs:
        doubts.append(
            "too few runs could be judged. Draw other faults with --actions, or use another graph."
        )
    return doubts


def with_failure(tally: Tally, failure: Failure, saved_in: Path | None) -> Drill:
    notices, seed, reason = tally.all_notices(), failure["seed"], failure["reason"]
    if tally.stopped and failure["faults"]:
        notices.append("the drill was interrupted, so a smaller schedule may fail too.")
    story = [f"Failed with no fault at all, with seed {seed}."]
    if failure["faults"]:
        story = [
            f"Failed in run {tally.runs:,}, with seed {seed} and "
            f"{counted(tally.drawn_faults, 'fault')}. The smallest schedule that fails is:",
            "",
            *(f"    {line}" for line in failure["faults"]),
            "",
        ]
    story += [
        f"{reason[0].upper()}{reason[1:]}.",
        "",
        "To replay it:",
        "",
        f"    {failure['replay']}",
    ]
    if saved_in and (report := saved_in / "report.html").exists():
        story += ["", f"That run is saved in {saved_in}, with its report: {report}"]
    return Drill("failed", tally.runs, tally.mid_run, failure, notices, story)
