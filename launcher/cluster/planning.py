"""From a graph and a user's keywords to a checked Plan."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

from ...agents.jobs.registry import make_job
from ...agents.protocol.settings import Settings, check_choice
from ...inputs.errors import InputError
from ...inputs.options import pick
from ...topologies.loading import ReadingOptions, load
from ..jobs.option_table import check_keywords
from ..jobs.registry import JOBS, implied_job
from ..jobs.tables.columns import TableOptions, check_column_options
from ..model.errors import as_input_error
from ..model.plan import Plan, Site
from ..options import ClusterOptions, ColumnOptions, SiteOptions, SolvingOptions

_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?")


def make_plan(source: Any, options: Mapping[str, Any]) -> Plan:
    """Read the graph and check the options that the nodes depend on, before anything is started.

    `options` are the common ones, "job" and that job's own. None means the default.
    """
    given = {name: _plain(value) for name, value in options.items() if value is not None}
    reading, columns = pick(ReadingOptions, given), pick(ColumnOptions, given)
    check_column_options(columns, given.keys())
    tables = TableOptions(**vars(columns), encoding=reading.encoding, decimal=reading.decimal)
    with as_input_error():
        job = JOBS[check_choice("job", given.get("job", implied_job(given).name), JOBS)]
        settings = _settings(job.name, pick(SolvingOptions, given), pick(ClusterOptions, given))
        check_keywords(job, given)
        graph = load(source, seed=settings.seed, _fuse=job.fuses_buses(given), **vars(reading))
        plan = job.prepare(graph, settings, tables, pick(job.options_type, given))
        make_job(plan.settings, plan.inputs.get(graph.nodes[0], {}))  # it checks as a node will
    return replace(plan, site=_site(pick(SiteOptions, given)))


def _site(given: SiteOptions) -> Site:
    context, namespace = given.context, given.namespace
    if context is not None and not (isinstance(context, str) and context and context.isprintable()):
        raise InputError(f"--context takes the name of one of kubectl's contexts, not {context!r}")
    if namespace is not None and not (isinstance(namespace, str) and _LABEL.fullmatch(namespace)):
        raise InputError(
            f"--namespace takes up to 63 small letters, digits and inner hyphens, not {namespace!r}"
        )
    return Site(context, namespace)


def _settings(job: str, solving: SolvingOptions, cluster: ClusterOptions) -> Settings:
    if type(solving.no_repair) is not bool:
        raise InputError(f"no_repair must be True or False, not {solving.no_repair!r}")
    return Settings(
        job=job,
        tol=solving.tol,
        seed=solving.seed,
        rate="max" if solving.rate == inf else solving.rate,
        trace=bool(cluster.trace),
        link_timeout_s=solving.link_timeout,
        repair=not solving.no_repair,
        delay_s=solving.delay,
        jitter_s=solving.jitter,
        bandwidth=solving.bandwidth,
    )


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, so that they can be stored."""
    return value.item() if getattr(value, "shape", None) == () else value
