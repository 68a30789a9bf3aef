"""`ohmesh.compare`. It stands above the commands, since a try may be a string of their flags."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any

from ..topologies import InputError
from ..topologies.options import for_python, in_keywords
from .cluster.interruption import deferring_ctrl_c
from .commands.compare import parse_try
from .comparison.display import QuietStudy, StudyProgress
from .comparison.outcome import Comparison
from .comparison.running import conduct
from .comparison.study import SEEDS, Study
from .comparison.tries import read_tries
from .model.errors import ClusterError

GivenTry = str | Mapping[str, Any]


def compare(
    graph: Any,
    tries: Iterable[GivenTry] | Mapping[str, GivenTry],
    *,
    seeds: int = SEEDS,
    **options: Any,
) -> Comparison:
    """Run each try with each of `seeds` seeds, from `seed` on, under the same faults and delays.

    A try is a dict of keywords, such as `{"algorithm": main}`, or a string of flags. `tries` is a
    list of them, or a mapping from labels to them. The options are those of `ohmesh compare`, and
    apply to all. A run that fails raises nothing: see its `status`, in `trials`.
    """
    return for_python(_compare, (InputError, ClusterError))(
        graph, tries, options | {"seeds": seeds}
    )


def _compare(graph: Any, tries: Any, options: dict[str, Any]) -> Comparison:
    display = StudyProgress(in_keywords) if options.pop("progress", False) else QuietStudy()
    study = Study.checked(graph, read_tries(tries, parse_try), options)
    with deferring_ctrl_c() as interruption:

        def show(comparison: Comparison) -> None:
            if interruption.asked:  # KeyboardInterrupt follows, so nothing will be returned
                print(comparison, file=sys.stderr, flush=True)

        return conduct(study, display, interruption, show)
