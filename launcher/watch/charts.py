"""The live page's charts of the error and of the message rate, drawn with the report's axes."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ..jobs.registry import JOBS, RESISTANCES
from ..model.plan import Plan
from ..report.markup import legend, number, tag
from ..report.svg_chart import Plot, Point, linear_axis, log_axis, thinned
from ..report.time_chart import MOST_ROWS, headroom, mark_faults
from ..results.checkpoint_series import series_of
from ..text.formatting import counted
from .timeline import Timeline

WIDTH = 430
SPAN_S = 60.0
MOST_POINTS = 120
MOST_CURVES = 100
MOST_FAULTS = 100
SECONDS = "seconds since solving began"


def error_chart(timeline: Timeline, plan: Plan) -> Element:
    """The chart of the error over time. It spans the last minute in which anything happened, or all
    since the last fault if that is more."""
    job, tol, nodes = JOBS[plan.settings.job], plan.settings.tol, len(plan.graph.nodes)
    measure, before = (
        each.presentation_for(bool(plan.sketch)).measure for each in (job, RESISTANCES)
    )
    curves = [
        (first, [(point.checkpoint.time - timeline.began, point.error) for point in points])
        for first, points in series_of(timeline.events)
    ]
    ends = [curve[-1][0] for _, curve in curves]
    last_fault = [row.seconds for row in timeline.recoveries[-1:]]
    end = max([0.0, *ends, *last_fault])
    since = min([end - SPAN_S, *last_fault])
    shown = [item for item in curves if item[1][-1][0] >= since][-MOST_CURVES:]
    faults = _faults(timeline, since)
    moments = [end, *(curve[0][0] for _, curve in shown), *(seconds for seconds, _ in faults)]
    start = min(moments) - (end - min(moments)) / 30
    faults = _faults(timeline, start)
    errors = [error for _, curve in shown for _, error in curve]
    plot = Plot(
        f"The {measure.name} over time",
        linear_axis(SECONDS, [max(start, 0.0), end]),
        log_axis(measure.word, [tol, 1.0, *errors]),
        width=WIDTH,
        height=250,
        top=headroom(MOST_ROWS),
    )
    plot.level(tol, "tolerance", f"tolerance {number(tol)}")
    mark_faults(plot, faults)
    for head, curve in shown:
        epoch, phase, n = head.epoch, head.phase, head.n
        look = ("first" if phase == job.name else "second") + " minor" * (4 * n < nodes)
        tip = f"epoch {epoch}, {counted(n, 'node')}"
        plot.line(thinned(curve, MOST_POINTS), tip, class_=f"curve {look}")
        x, y = curve[-1]
        plot.add("circle", tip, cx=plot.x(x), cy=plot.y(y), r=2.6, class_=f"dot {look}")
    keys = [
        ("first", measure.plotted),
        ("tolerance", "tolerance"),
        ("fault", "fault"),
    ]
    if any(head.phase != job.name for head, _ in shown):
        keys.insert(1, ("second", f"{before.plotted} of the resistances"))
    return tag("div", plot.svg, legend(keys))


def rate_chart(timeline: Timeline, samples: Sequence[Point]) -> Element:
    """The chart of the messages a second, over the last minute of samples."""
    points = [(time - timeline.began, rate) for time, rate in samples]
    points = [point for point in points if point[0] >= points[-1][0] - SPAN_S] or [(0.0, 0.0)]
    start, end = points[0][0], points[-1][0]
    plot = Plot(
        "Messages a second over time",
        linear_axis(SECONDS, [start, max(end, start + 10)]),
        linear_axis("", [0.0, 10.0, *(rate for _, rate in points)], whole=True),
        width=WIDTH,
        height=140,
    )
    mark_faults(plot, _faults(timeline, start))
    plot.line(points, "messages a second", class_="curve first")
    return plot.svg


def _faults(timeline: Timeline, start: float) -> list[tuple[float, str]]:
    latest = timeline.recoveries[-MOST_FAULTS:]
    return [(row.seconds, row.text) for row in latest if row.seconds >= start]
