"""What the checkpoints measured: over time, and beside another run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from ..cluster.saved_run import Event, SavedRun
from ..jobs.base import Job, Measure
from ..jobs.registry import JOBS
from ..results.checkpoint_series import stretches_of
from ..text.names import counted, printable
from .markup import bound_text, caption, card, fact_text, legend, number, tag
from .plot import Plot, Point, linear_axis, log_axis, thinned
from .tables import plain_table
from .timeline import timeline, timeline_keys

Stretch = list[Event]
"""The checkpoints of one component in one epoch."""

MAX_POINTS = 400
MAX_DOTS = 150


def convergence_card(saved: SavedRun, phase: Job) -> Element:
    result, stretches = saved.result, _stretches(saved, phase)
    own, measure = phase is saved.job, phase.measure
    name = "convergence" if own else "resistance-phase"
    title = f"{measure.name.capitalize()} over time" if own else "The resistances came first"
    if not stretches:
        return card(name, title, _nothing(saved))
    every = [event for stretch in stretches for event in stretch]
    y = log_axis(measure.plotted, [event["bound"] for event in every] + [result["tol"]] * own)
    plot = timeline(saved, title, [0.0, *(event["seconds"] for event in every)], y)
    keys = [("first", measure.plotted)]
    if any(_is_minor(saved, stretch) for stretch in stretches):
        keys.append(("first minor", "of a small component"))
    if own:
        plot.level(result["tol"], "tolerance", f"tolerance {number(result['tol'])}")
        keys.append(("tolerance", "tolerance"))
    curves = [[(event["seconds"], event["bound"]) for event in stretch] for stretch in stretches]
    _draw(plot, saved, stretches, curves, "first")
    several = "Each line is one component in one epoch." if len(stretches) > 1 else ""
    keys += timeline_keys(saved)
    return card(name, title, plot.svg, legend(keys), caption(measure.meaning, several))


def comparison_card(first: SavedRun, second: SavedRun) -> Element:
    job = first.job
    if first.title == second.title:
        second = replace(second, title=f"the other {second.title}")
    saved_runs = (first, second)
    names = [f"{saved.title}: {how_solved(saved)}" for saved in saved_runs]
    stretches = [_stretches(saved, job) for saved in saved_runs]
    curves = [(_by_rounds if job.counts_rounds else _by_seconds)(run) for run in stretches]
    points = [point for run in curves for curve in run for point in curve]
    tolerances = {saved.result["tol"] for saved in saved_runs}
    unit = "rounds" if job.counts_rounds else "seconds since the first checkpoint"
    plot = Plot(
        "The two runs' convergence",
        linear_axis(unit, [0.0, *(x for x, _ in points)], whole=job.counts_rounds),
        log_axis(job.measure.plotted, [*tolerances, *(y for _, y in points)]),
    )
    for tol in sorted(tolerances):
        plot.level(tol, "tolerance", f"tolerance {number(tol)}")
    styles = ("first", "second")
    for run in zip(saved_runs, stretches, curves, styles, strict=True):
        _draw(plot, *run)
    facts = [_facts(saved) for saved in saved_runs]
    rows = [[name, *(run[name] for run in facts)] for name in facts[0]]
    chart = tag("div", plot.svg, legend([*zip(styles, names, strict=True), ("tolerance",) * 2]))
    table = tag(
        "div",
        plain_table(["", first.title, second.title], rows),
        *(tag("p", text, class_="warning") for text in _caveats(first, second)),
        *(_nothing(saved) for saved, run in zip(saved_runs, stretches, strict=True) if not run),
    )
    return card("comparison", "Two runs side by side", tag("div", chart, table, class_="pair"))


def how_solved(saved: SavedRun) -> str:
    return printable(saved.job.how_solved(saved.result))


def final_measure(saved: SavedRun) -> str:
    measure = saved.job.measure
    return _measured(measure, saved.result[measure.field])


def _measured(measure: Measure, value: float | None) -> str:
    return bound_text(value) if measure.proven else number(value)


def _stretches(saved: SavedRun, phase: Job) -> list[Stretch]:
    every = stretches_of(saved.happened("checkpoint"))
    return [stretch for stretch in every if stretch[0]["phase"] == phase.name]


def _is_minor(saved: SavedRun, stretch: Stretch) -> bool:
    """A scrap of the graph converges at once, and must not outshine the main curve."""
    largest = max(map(len, saved.result["components"]), default=0)
    return bool(4 * stretch[0]["n"] < largest)


def _by_seconds(stretches: Sequence[Stretch]) -> list[list[Point]]:
    began = stretches[0][0]["seconds"] if stretches else 0.0
    return [[(e["seconds"] - began, e["bound"]) for e in stretch] for stretch in stretches]


def _by_rounds(stretches: Sequence[Stretch]) -> list[list[Point]]:
    """Each epoch counts its rounds from 0, so it is drawn after the longest earlier one."""
    curves: list[list[Point]] = []
    epoch, offset, reached = 0, 0.0, 0.0
    for stretch in stretches:
        if stretch[0]["epoch"] > epoch:
            epoch, offset = stretch[0]["epoch"], reached
        curves.append([(offset + event["tick"], event["bound"]) for event in stretch])
        reached = max(reached, curves[-1][-1][0])
    return curves


def _draw(
    plot: Plot,
    saved: SavedRun,
    stretches: Sequence[Stretch],
    curves: Sequence[Sequence[Point]],
    style: str,
) -> None:
    few = sum(map(len, curves)) <= MAX_DOTS
    for stretch, curve in zip(stretches, curves, strict=True):
        head = stretch[0]
        look = f"{style} minor" if _is_minor(saved, stretch) else style
        who = f"epoch {head['epoch']}, {counted(head['n'], 'node')}"
        who += f" with {saved.name(head['node'])}"
        plot.line(thinned(curve, MAX_POINTS), who, class_=f"curve {look}")
        phase = JOBS[head["phase"]]
        for event, (x, y) in list(zip(stretch, curve, strict=True))[0 if few else -1 :]:
            when = f"{number(event['seconds'])} s"
            if phase.counts_rounds:
                when += f", round {round(event['tick']):,}"
            tip = f"{phase.measure.plotted} {_measured(phase.measure, y)} at {when} ({who})"
            plot.add("circle", tip, cx=plot.x(x), cy=plot.y(y), r=2.6, class_=f"dot {look}")


def _nothing(saved: SavedRun) -> Element:
    if saved.events is None:
        return caption(f"{saved.title} has no events.jsonl, so there is nothing to draw.")
    return caption(f"{saved.title} has no checkpoint on record for this phase.")


def _facts(saved: SavedRun) -> dict[str, str]:
    result = saved.result
    facts = {
        "Solved by": how_solved(saved),
        "Status": result["status"],
        saved.job.measure.name.capitalize(): final_measure(saved),
    }
    facts |= {name: fact_text(fact) for name, fact in saved.job.effort(result).items()}
    facts["Messages of the method"] = number(result["messages"]["method"])
    if saved.job.has_resistance_phase:
        facts["Messages before this job"] = number(saved.messages_before)
    return facts | {"Seconds to solve": number(result["seconds"]["solve"])}


def _caveats(first: SavedRun, second: SavedRun) -> list[str]:
    def setting(result: dict[str, Any]) -> dict[str, object]:
        edges = {(frozenset((e["u"], e["v"])), e["conductance"]) for e in result["edges"]}
        return {
            "live graph": (set(result["nodes"]), edges),
            "tolerance": result["tol"],
            "back end": result["backend"],
            "faults": [(f["action"], f["nodes"], f["amount"]) for f in result["faults"]],
            **{k: result[k] for k in first.job.problem_fields},
        }

    ours, theirs = setting(first.result), setting(second.result)
    different = [name for name in ours if ours[name] != theirs[name]]
    return [f"These runs also differ in: {', '.join(different)}."] if different else []
