"""The report's convergence charts: the error over time, and two runs side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any
from xml.etree.ElementTree import Element

from ..cluster.keeping.saved_run import SavedRun
from ..jobs.base import AnyJob
from ..jobs.presentation import Presentation
from ..jobs.registry import presentation_of
from ..results.error_curve import Series, curve_of_events
from ..results.fields import ResultFields
from ..text.formatting import counted, display, printable
from .markup import caption, card, fact_text, legend, measure_text, number, tag
from .svg_chart import Plot, linear_axis, log_axis
from .tables import plain_table
from .time_chart import time_chart, time_chart_keys

PIXELS_A_POINT = 3
MOST_DOTS = 150


def convergence_card(saved: SavedRun, phase: AnyJob) -> Element:
    result, curve = saved.result, _curve_of_phase(saved, phase)
    own, shown = phase is saved.job, presentation_of(result, phase.name)
    measure = shown.measure
    name = "convergence" if own else "resistance-phase"
    title = f"{measure.name.capitalize()} over time" if own else "The resistances came first"
    if not curve:
        return card(name, title, _nothing(saved))
    points = [point for series in curve for point in series.points]
    y = log_axis(measure.plotted, [point.error for point in points] + [result["tol"]] * own)
    plot = time_chart(saved, title, [0.0, *(point.seconds for point in points)], y)
    keys = [("first", measure.plotted)]
    if any(series.is_minor for series in curve):
        keys.append(("first minor", "of a small component"))
    if own:
        draw_tolerance(plot, result["tol"])
        keys.append(("tolerance", "tolerance"))
    draw_curve(plot, curve, "first", shown, result["labels"])
    several = "Each line is one component in one epoch." if len(curve) > 1 else ""
    keys += time_chart_keys(saved)
    return card(name, title, plot.svg, legend(keys), caption(measure.meaning, several))


def comparison_card(first: SavedRun, second: SavedRun) -> Element:
    job, shown = first.job, first.presentation
    if first.title == second.title:
        second = replace(second, title=f"the other {second.title}")
    saved_runs = (first, second)
    names = [f"{saved.title}: {how_solved(saved)}" for saved in saved_runs]
    curves = [_curve_of_phase(saved, job) for saved in saved_runs]
    if shown.counts_rounds:
        unit, across = "rounds", "tick"
        curves = [_with_rounds_running_on(curve) for curve in curves]
    else:
        unit, across = "seconds since the first checkpoint", "seconds"
        curves = [_from_first_checkpoint(curve) for curve in curves]
    points = [point for curve in curves for series in curve for point in series.points]
    tolerances = {saved.result["tol"] for saved in saved_runs}
    plot = Plot(
        "The two runs' convergence",
        linear_axis(unit, [0.0, *map(attrgetter(across), points)], whole=shown.counts_rounds),
        log_axis(shown.measure.plotted, [*tolerances, *(point.error for point in points)]),
    )
    for tol in sorted(tolerances):
        draw_tolerance(plot, tol)
    styles = ("first", "second")
    for saved, curve, style in zip(saved_runs, curves, styles, strict=True):
        draw_curve(plot, curve, style, saved.presentation, saved.result["labels"], across)
    facts = [_facts(saved) for saved in saved_runs]
    rows = [[name, *(run[name] for run in facts)] for name in facts[0]]
    chart = tag("div", plot.svg, legend([*zip(styles, names, strict=True), ("tolerance",) * 2]))
    table = tag(
        "div",
        plain_table(["", first.title, second.title], rows),
        *(tag("p", text, class_="warning") for text in _caveats(first, second)),
        *(_nothing(saved) for saved, run in zip(saved_runs, curves, strict=True) if not run),
    )
    return card("comparison", "Two runs side by side", tag("div", chart, table, class_="pair"))


def how_solved(saved: SavedRun) -> str:
    return printable(saved.presentation.how_solved(saved.result))


def final_measure(saved: SavedRun) -> str:
    measure = saved.presentation.measure
    return measure_text(measure, measure.of(saved.result))


def _curve_of_phase(saved: SavedRun, phase: AnyJob) -> list[Series]:
    curve = curve_of_events(saved.events or (), saved.result["components"])
    return [series for series in curve if series.phase == phase.name]


def _from_first_checkpoint(curve: Sequence[Series]) -> list[Series]:
    return [series.moved(seconds=-curve[0].points[0].seconds) for series in curve]


def _with_rounds_running_on(curve: Sequence[Series]) -> list[Series]:
    """Each epoch counts its rounds from 0, so it is drawn after the longest earlier one."""
    moved: list[Series] = []
    epoch, roots, offset, reached = 0, set[str](), 0.0, 0.0
    for series in curve:
        if series.epoch > epoch or series.root in roots:  # a whole restart repeats an epoch
            epoch, roots, offset = series.epoch, set(), reached
        roots.add(series.root)
        moved.append(series.moved(ticks=offset))
        reached = max(reached, moved[-1].points[-1].tick)
    return moved


def draw_tolerance(plot: Plot, tol: float) -> None:
    plot.level(tol, "tolerance", f"tolerance {number(tol)}")


def draw_curve(
    plot: Plot,
    curve: Sequence[Series],
    style: str,
    shown: Presentation[Any],
    labels: Mapping[str, str],
    across: str = "seconds",
    most_dots: int = MOST_DOTS,
) -> None:
    """Draw the lines of one phase, with a field of their points `across`. If there are over
    `most_dots` points, only the last of each line gets a dot."""
    x, few = attrgetter(across), sum(len(series.points) for series in curve) <= most_dots
    for series in curve:
        look = f"{style} minor" if series.is_minor else style
        who = f"epoch {series.epoch}, {counted(series.nodes, 'node')}"
        who += f" with {display(labels, series.root)}"
        points = series.thinned(int(plot.right - plot.left) // PIXELS_A_POINT)
        plot.line([(x(point), point.error) for point in points], who, class_=f"curve {look}")
        for point in series.points if few else series.points[-1:]:
            when = f"{number(point.seconds)} s"
            if shown.counts_rounds:
                when += f", round {round(point.tick):,}"
            error = measure_text(shown.measure, point.error)
            tip = f"{shown.measure.plotted} {error} at {when} ({who})"
            cx, cy = plot.x(x(point)), plot.y(point.error)
            plot.add("circle", tip, cx=cx, cy=cy, r=2.6, class_=f"dot {look}")


def _nothing(saved: SavedRun) -> Element:
    if saved.events is None:
        return caption(f"{saved.title} has no events.jsonl, so there is nothing to draw.")
    return caption(f"{saved.title} has no checkpoint on record for this phase.")


def _facts(saved: SavedRun) -> dict[str, str]:
    result = saved.result
    facts = {
        "Solved by": how_solved(saved),
        "Status": result["status"],
        saved.presentation.measure.name.capitalize(): final_measure(saved),
    }
    facts |= {name: fact_text(fact) for name, fact in saved.presentation.effort(result).items()}
    facts["Messages of the method"] = number(result["messages"]["method"])
    if saved.job.has_resistance_phase:
        facts["Messages before this job"] = number(saved.messages_before)
    return facts | {"Seconds to solve": number(result["seconds"]["solve"])}


def _caveats(first: SavedRun, second: SavedRun) -> list[str]:
    """A warning if two compared runs also differ in their graph, settings, faults or problem."""

    def setting(result: ResultFields) -> dict[str, object]:
        edges = {(frozenset((e["u"], e["v"])), e["conductance"]) for e in result["edges"]}
        return {
            "live graph": (set(result["nodes"]), edges),
            "tolerance": result["tol"],
            "back end": result["backend"],
            "faults": [(f["action"], f["nodes"], f.get("amount")) for f in result["faults"]],
            **{k: result.get(k) for k in first.job.problem_fields},
        }

    ours, theirs = setting(first.result), setting(second.result)
    different = [name for name in ours if ours[name] != theirs[name]]
    return [f"These runs also differ in: {', '.join(different)}."] if different else []
