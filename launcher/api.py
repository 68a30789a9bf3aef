"""The Python API."""

from __future__ import annotations

import os
import sys
import weakref
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, ParamSpec, Self, TypedDict, TypeVar, Unpack

from ..inputs.errors import InputError
from ..inputs.options import for_python, in_keywords, pick
from .cluster.interruption import deferring_ctrl_c
from .cluster.keeping import result_files
from .cluster.keeping.saving import save_before_down, save_for_down
from .cluster.operating.operator import Operator
from .cluster.operating.record_collector import start_collector
from .cluster.progress import Display, Progress, Warnings
from .cluster.run import Run, check_timeout
from .cluster.starting import down_on_failure, noted_on
from .cluster.waiting import wait_for_answer
from .comparison.options import SEEDS
from .comparison.outcome import Comparison
from .comparison.running import run_study
from .comparison.study import Study
from .comparison.tries import read_tries
from .drills.options import DRILL_OPTIONS
from .drills.outcome import Drill
from .drills.search import Search
from .drills.setup import Setup
from .jobs.option_table import ALL_OPTIONS, in_python_words
from .model.errors import ClusterError
from .options import PathLike, WaitingOptions
from .results.result import Result

P = ParamSpec("P")
T = TypeVar("T")


class RunOptions(TypedDict, total=False):
    """The keywords that every job takes, for users' type checkers. options.py declares them."""

    weight: str | None
    weight_is: str | None
    missing_weight: float | None
    negative: str | None
    zero_resistance: float | None
    repeats: str | None
    ends: Sequence[str] | None
    names: str | None
    format: str | None
    encoding: str | None
    decimal: str | None
    unweighted: bool
    features: Sequence[str | int] | None
    ignore: Sequence[str | int] | None
    node_column: str | int | None
    drop_missing: bool
    method: str
    tol: float
    seed: int
    rate: float | str
    trace: bool
    link_timeout: float
    delay: float
    jitter: float
    bandwidth: float | None
    no_repair: bool
    backend: str
    context: str | None
    namespace: str | None
    out: PathLike | None
    force: bool
    resume: bool
    timeout: float | None
    faults: Sequence[str] | PathLike | None
    chaos: float | None
    progress: bool


_OPTIONS = (*ALL_OPTIONS, *DRILL_OPTIONS)
_in_keywords = partial(in_keywords, options=_OPTIONS)


def _public(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function's errors name keywords, and not flags."""
    return for_python(function, _OPTIONS, (InputError, ClusterError))


def _introduce(run: Run, waiting: WaitingOptions) -> Display:
    """The display for this run, once it has shown the plan."""
    display = Progress(in_python_words) if waiting.progress else Warnings()
    display.introduce(run.plan)
    return display


@_public
def run_job(graph: Any, **options: Any) -> Result:
    run = Run.checked(graph, options)
    display = _introduce(run, pick(WaitingOptions, options))
    if (finished := run.finished_result()) is not None:
        display.conclude(finished)
        return finished
    operator = run.launch(display)
    with deferring_ctrl_c(operator.runtime.is_preemptible) as interruption:
        return run.finish(operator, display, interruption, display.conclude)


def resistances(graph: Any, *, sketch: int | None = None, **options: Unpack[RunOptions]) -> Result:
    """Start a cluster, compute every effective resistance, and stop it.

    `graph` is a path, a generator string, a NetworkX or igraph graph, a matrix, a data frame of
    edges, a list of tuples, or a grid of PYPOWER, pandapower or PyPSA. The options are those of
    `ohmesh run`. A run that did not converge is returned too: see its `status`. With `sketch`,
    the resistances are only estimates from so many random columns, which a large graph can afford.
    """
    return run_job(graph, job="resistances", sketch=sketch, **options)


def solve(
    graph: Any,
    values: Any = None,
    ground: object = None,
    *,
    pairs: Any = None,
    shifters: str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Solve L x = b; the answer is in `potentials`, and in the `flows` of each of `edges`.

    `values` has the current that enters at each node, in any form that `gossip` takes; a node that
    it leaves out has none. The node `ground` has potential 0 and takes up any imbalance; a list has
    one for each component. Each of `pairs`, a list or a table, adds a column, whose resistance is
    in the result's `pairs`. With neither, it is the DC power flow of a grid's case, and the answer
    is in `branches` and `angles`. The options are those of `ohmesh solve`.
    """
    own = {"values": values, "ground": ground, "pairs": pairs, "shifters": shifters}
    return run_job(graph, job="solve", **own, **options)


def gossip(
    graph: Any,
    values: Any = None,
    *,
    mixing: str = "resistance",
    momentum: bool = False,
    resistance_tol: float | None = None,
    sketch: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Average the nodes' values by randomized gossip; the answer is in `values`.

    `values` is the path of a table, a data frame, a mapping from nodes to numbers or vectors, or a
    sequence in the order of the nodes. The options are those of `ohmesh gossip`; `method`, which
    computes the resistances, is "tree-cg" by default. `momentum` speeds up any mixing.
    """
    own = {"values": values, "mixing": mixing, "resistance_tol": resistance_tol}
    return run_job(graph, job="gossip", momentum=momentum, sketch=sketch, **own, **options)


def optimize(
    graph: Any,
    data: Any,
    target: Any,
    *,
    mixing: str = "resistance",
    loss: str = "squared",
    l2: float = 0.0,
    l1: float = 0.0,
    intercept: bool = False,
    penalty: float | None = None,
    step: float | None = None,
    resistance_tol: float | None = None,
    sketch: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Fit one model to rows that are spread over the nodes; the answer is in `solution`.

    `data` is the path of a table, a data frame, or a mapping from each column's name to its
    values, and `target` names a column. Or they are the arrays X and y, with a y for each row of X.
    `method` is "dpga-w", "admm" or "extra". The options are those of `ohmesh optimize`.
    """
    model = {"loss": loss, "l2": l2, "l1": l1, "intercept": intercept}
    own = {"mixing": mixing, "penalty": penalty, "step": step, "resistance_tol": resistance_tol}
    return run_job(
        graph, job="optimize", data=data, target=target, sketch=sketch, **model, **own, **options
    )


def run(
    graph: Any,
    algorithm: str | os.PathLike[str] | Callable[..., Coroutine[Any, Any, Any]],
    parameters: Mapping[str, Any] | None = None,
    *,
    values: Any = None,
    data: Any = None,
    loss: float | None = None,
    resistance_tol: float | None = None,
    sketch: int | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Run your own algorithm at every node; the answer is in `outputs` and `error`.

    `algorithm` is an `async def main(node, ...)`, or the path of a file that has one. `parameters`
    are its keywords, the same at every node. `values` and `data` give each node its own share.
    The options are those of `ohmesh run`.
    """
    own = {"parameters": parameters, "values": values, "data": data, "loss": loss}
    own |= {"algorithm": algorithm, "resistance_tol": resistance_tol, "sketch": sketch}
    return run_job(graph, job="algorithm", **own, **options)


@_public
def compare(
    graph: Any,
    tries: Iterable[str | Mapping[str, Any]] | Mapping[str, str | Mapping[str, Any]],
    *,
    seeds: int = SEEDS,
    **options: Any,
) -> Comparison:
    """Run each try with each of `seeds` seeds, from `seed` on, under the same faults and delays.

    A try is a dict of keywords, such as `{"algorithm": main}`, or a string of flags. `tries` is a
    list of them, or a mapping from labels to them. A try may have a "graph" of its own. The
    options are those of `ohmesh compare`, and apply to all. A run that fails raises nothing: see
    its `status`, in `trials`.
    """
    display = Progress(in_python_words) if options.pop("progress", False) else Warnings()
    study = Study.checked(graph, read_tries(tries), options | {"seeds": seeds})
    with deferring_ctrl_c() as interruption:

        def show(comparison: Comparison) -> None:
            if interruption.asked:  # KeyboardInterrupt follows, so nothing will be returned
                print(comparison, file=sys.stderr, flush=True)
            else:
                display.notify(comparison.notices)

        return run_study(study, display, interruption, show)


@_public
def drill(
    graph: Any, check: Callable[[Result], object] | PathLike | None = None, **options: Any
) -> Drill:
    """Run a job or an algorithm many times, under faults that land while the nodes are at work. The
    first run that goes wrong is shrunk to the smallest schedule that still does.

    A run's outputs must be those of an undisturbed run on the graph that is left; or `check`, which
    fails by raising, is given each `Result`. The options are those of `ohmesh drill`, such as
    `algorithm`, `values`, `outputs` and `runs`. A drill that fails or is inconclusive raises
    nothing: call `assert_passed`.
    """
    display = (Progress if options.pop("progress", False) else Warnings)(_in_keywords)
    setup = Setup(graph, options | {"check": check})
    with deferring_ctrl_c() as interruption:
        outcome = Search(setup, display, interruption).run()
        if interruption.asked:  # KeyboardInterrupt follows, so nothing will be returned
            print(outcome, file=sys.stderr, flush=True)
    if outcome.failure:
        faults = "; ".join(outcome.failure["faults"]) or "no fault"
        display.notify([f"The drill has failed, with {faults}: {outcome.failure['reason']}."])
    elif outcome.status == "inconclusive":
        display.notify(["The drill is inconclusive."])
    display.notify(outcome.notices)
    return outcome


@_public
def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a run of any release saved in this folder, its `out`."""
    return result_files.load_result(folder)


def _end(operator: Operator, display: Display, owner: int) -> None:
    if os.getpid() == owner:  # a forked copy of the program must not end the cluster
        with down_on_failure(operator):
            notices = save_before_down(operator).notices
        operator.down()
        display.notify(notices)


class Cluster:
    """A running cluster, to query and inject faults in. It ends with the `with` block or program.

    The options are those of `ohmesh up`. Nodes are named by id or by label.
    """

    @_public
    def __init__(self, graph: Any, **options: Any) -> None:
        for name in options.keys() & {"timeout", "faults", "fault", "chaos"}:
            raise InputError(f"Cluster takes no {name}: call kill(), cut() and result(timeout=...)")
        if options.get("resume"):
            raise InputError("a Cluster always starts afresh: leave out --resume")
        run = Run.checked(graph, options)
        self._display = _introduce(run, pick(WaitingOptions, options))
        self._operator = run.launch(self._display)
        self._owner = os.getpid()
        self._finalizer = weakref.finalize(self, _end, self._operator, self._display, self._owner)
        start_collector(self._operator, lasting=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with noted_on(error) if error else nullcontext():
            self._finalizer()

    def kill(self, *nodes: object) -> None:
        """Kill these nodes, by SIGKILL. The survivors are not told."""
        self._operator.inject("kill", nodes)

    def restart(self, *nodes: object) -> None:
        """Start these nodes afresh, killing first any that still run."""
        self._operator.inject("restart", nodes)

    def pause(self, *nodes: object) -> None:
        """Freeze these nodes, by SIGSTOP."""
        self._operator.inject("pause", nodes)

    def resume(self, *nodes: object) -> None:
        """Let these frozen nodes go on."""
        self._operator.inject("resume", nodes)

    def cut(self, u: object, v: object) -> None:
        """Silently drop all that passes between two neighbours."""
        self._operator.inject("cut", (u, v))

    def heal(self, *ends: object) -> None:
        """`heal(u, v)` mends one cut, and `heal()` all."""
        self._operator.inject("heal", ends)

    @_public
    def link(self, u: object, v: object, weight: float | None = None) -> None:
        """Add an edge, or give one a new weight, in the unit of the graph's own weights.

        Without a weight, it gets the one that it had last, or 1. All its circuits come back.
        """
        words = (u, v) if weight is None else (u, v, weight)
        self._display.notify(self._operator.inject("link", words))

    @_public
    def unlink(self, u: object, v: object, row: int | None = None) -> None:
        """Remove an edge, or the circuit in this row of a power grid's case. Unlike after `cut`,
        both ends know at once."""
        words = (u, v) if row is None else (u, v, row)
        self._display.notify(self._operator.inject("unlink", words))

    def slow(self, node: object, seconds: float) -> None:
        """What this node sends takes so much longer, until this is called with 0."""
        self._display.notify(self._operator.inject("slow", (node, seconds)))

    def status(self) -> list[dict[str, Any]]:
        """For each node, what `ohmesh status --json` gives."""
        return self._operator.status()

    @_public
    def result(self, timeout: float | None = None) -> Result:
        """Wait for the answer for the graph as it is now. After `timeout` seconds, the best so far.

        If the cluster has an `out` folder, the result is saved there.
        """
        with deferring_ctrl_c(self._operator.runtime.is_preemptible) as interruption:
            conclusion = wait_for_answer(
                self._operator,
                check_timeout(timeout),
                probe=True,
                display=self._display,
                interruption=interruption,
            )
            try:
                self._display.conclude(conclusion.result)
            finally:
                self._display.notify(conclusion.save())
        return conclusion.result

    @_public
    def down(self, force: bool = False) -> None:
        """Save what the nodes have in the `out` folder, and end them. It may be called again.

        If that cannot be saved, they go on and ClusterError is raised, unless `force`.
        """
        if self._finalizer.alive and os.getpid() == self._owner:
            notices = list(save_for_down(self._operator, force).notices)
            notices += self._operator.down(force)
            self._finalizer.detach()
            self._display.notify(notices)
