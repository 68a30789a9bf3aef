"""The options of a comparison, beside those of its runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from ...inputs.options import Option, keywords_in, options_in
from ...topologies.loading import ReadingOptions
from ..backends import STARTABLE
from ..jobs.option_table import any_job_options
from ..options import GRAPH_OPTIONS, FaultOptions, PathLike, SiteOptions

SEEDS = 5


@dataclass(frozen=True)
class StudyOptions:
    GROUP = "the study"

    seeds: Annotated[
        int, Option(f"runs of each trial, from --seed on ({SEEDS})", "N", type=int)
    ] = SEEDS
    backend: Annotated[str, Option("default: sim, the simulator", choices=STARTABLE)] = "sim"
    timeout: Annotated[
        float | None, Option("give up each run after this real time", "SECONDS", type=float)
    ] = None
    out: Annotated[
        PathLike | None, Option("the folder for the JSON, the CSV files and the plot", "DIR")
    ] = None
    force: Annotated[bool, Option("replace an earlier comparison there", kind="switch")] = False
    resume: Annotated[
        bool, Option("go on there: make only the runs that are missing", kind="switch")
    ] = False


_JSON = Option(
    "print only the comparison, as JSON", kind="switch", keyword="json", group=StudyOptions.GROUP
)
_OF_THE_RUNS = (
    *GRAPH_OPTIONS,
    *any_job_options(),
    *options_in(SiteOptions),
    *options_in(FaultOptions),
)

COMPARE_OPTIONS = (*options_in(StudyOptions), *_OF_THE_RUNS)
"""Those that `Study.checked` takes."""
COMPARE_FLAGS = (*options_in(StudyOptions), _JSON, *_OF_THE_RUNS)
"""Those that the command line parses, outside a --try and inside one."""
SAME_FOR_ALL_TRIALS = {
    *keywords_in(ReadingOptions),
    *keywords_in(SiteOptions),
    *keywords_in(FaultOptions),
    *keywords_in(StudyOptions),
    *("seed", "json", "progress"),
} - {"timeout"}
"""The keywords that no single trial may set."""
