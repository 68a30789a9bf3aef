"""The processes that make a batch of runs side by side, for a drill or a comparison.

Each is a fresh Python, not a fork, so the user's program needs no main guard and may have threads.
And a worker can be ended, which is the only way out of a user's loop that has no `await`. Calls and
their results are pickled, between a launcher and its own children only.
"""

from __future__ import annotations

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from traceback import format_exc, walk_stack
from types import FrameType
from typing import IO, Any, NamedTuple, Self, TypeVar

from ...agents.protocol.epochs.task import EpochTask
from ...inputs.errors import InputError
from ..model.errors import ClusterError
from .interruption import Interruption

T = TypeVar("T")

LOOK_S = 0.25
CLEAR_UP_S = 60.0
"""The time that a worker gets to take a real cluster down."""
_INTERRUPT = "interrupt"
INTERRUPTION = Interruption()
"""In a worker: it is asked for when the launcher has interrupted the workers, or has hung up."""
_worker: _Worker | None = None


class Stuck(Exception):
    """One step of a simulated node has lasted too long. The text says where."""


class Crashed(Exception):
    """A worker has died, as when the user's code calls `os._exit`."""


class Watch(NamedTuple):
    """When a worker is to give up on a step."""

    step_s: float
    files: Collection[str]
    """The names of the user's source files."""


class _Reply(NamedTuple):
    """The end of a call. Whatever else a worker sends is news of it."""

    value: Any = None
    error: Exception | None = None


class Workers:
    """A pool of worker processes, which start as they are needed and end with the `with` block."""

    def __init__(self, count: int, clears_up: bool = False, is_apart: bool = False) -> None:
        """If they run real clusters, each `clears_up` before it ends.

        A worker that `is_apart` has one thread for BLAS, and temporary files of its own, which end
        with it. Any other is like the launcher in these, and so rounds as the launcher does.
        """
        self.count, self._clears_up = count, clears_up
        # The folder and the environment are noted now: a simulated node may have its own later.
        self._folder = None
        with suppress(OSError):  # it may have been deleted
            self._folder = os.getcwd()
        self._environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        if is_apart:
            self._environment.setdefault("OPENBLAS_NUM_THREADS", "1")
        self._code = f"import {__name__} as w; w.serve({clears_up}, {is_apart})"
        self._threads = ThreadPoolExecutor(count)
        self._own = threading.local()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock, self._closed = threading.Lock(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()
        for process in self._processes:
            with suppress(OSError, ValueError):
                _pipes(process)[0].close()
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(CLEAR_UP_S if self._clears_up else 2.0)
            process.kill()
            process.wait()
        self._threads.shutdown()
        for process in self._processes:
            _pipes(process)[1].close()

    def submit(
        self,
        function: Callable[..., T],
        *arguments: object,
        watch: Watch | None = None,
        on_news: Callable[[Any], None] = lambda news: None,
    ) -> Future[T]:
        """Have a worker call a function of ohmesh's. The future may raise Stuck or Crashed.
        `on_news` gets what the function gives to `tell`, on another thread."""
        return self._threads.submit(self._call, (watch, function, arguments), on_news)

    def interrupt(self) -> None:
        """Cancel the calls that wait, and ask those under way to end with what they have."""
        if not self._closed:
            self._close()
            for process in self._processes:
                with suppress(OSError):
                    _write(_pipes(process)[0], _INTERRUPT)

    def _close(self) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _call(self, call: object, on_news: Callable[[Any], None]) -> Any:
        process = getattr(self._own, "process", None) or self._start()
        requests, replies = _pipes(process)
        try:
            _write(requests, call)
            while not isinstance(item := pickle.load(replies), _Reply):
                on_news(item)
            value, error = item
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            value, error = None, Crashed(f"the process ended, with the status {process.wait()}")
        if isinstance(error, Stuck | Crashed):
            self._own.process = None
        if error is not None:
            raise error
        return value

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise Crashed("the batch is over")
            process = self._own.process = subprocess.Popen(
                [sys.executable, "-P", "-c", self._code],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=self._folder,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the launcher, to say what was covered
            )
            self._processes.append(process)
        return process


def _pipes(process: subprocess.Popen[bytes]) -> tuple[IO[bytes], IO[bytes]]:
    assert process.stdin
    assert process.stdout
    return process.stdin, process.stdout


def _write(pipe: IO[bytes], item: object) -> None:
    pipe.write(pickle.dumps(item))
    pipe.flush()


class _Worker:
    """The worker's side. One thread reads calls, one makes them, and one watches their steps."""

    def __init__(self, clears_up: bool, is_apart: bool) -> None:
        self._clears_up = clears_up
        self._requests, self._replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
        null = os.open(os.devnull, os.O_RDWR)
        for fd in (0, 1):  # out of reach of the user's code
            os.dup2(null, fd)
        self._folder = tempfile.tempdir = tempfile.mkdtemp(prefix="ohmesh-") if is_apart else None
        self._calls: SimpleQueue[Any] = SimpleQueue()
        self._watch: Watch | None = None

    def run(self) -> None:
        for task in (self._read, self._watch_steps):
            threading.Thread(target=task, daemon=True).start()
        while (call := self._calls.get()) is not None:
            self._watch, function, arguments = call
            try:
                reply = _Reply(function(*arguments))
            except (InputError, ClusterError) as error:
                reply = _Reply(error=error)
            except OSError as error:
                reply = _Reply(error=ClusterError(str(error)))
            except Exception:
                reply = _Reply(error=ClusterError(f"a run broke down: {format_exc()}"))
            self.send(reply)
        self._exit()

    def send(self, item: object) -> None:
        with suppress(OSError):
            _write(self._replies, item)

    def _read(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                if (call := pickle.load(self._requests)) == _INTERRUPT:
                    INTERRUPTION.asked = True
                else:
                    self._calls.put(call)
        INTERRUPTION.asked = True
        self._calls.put(None)
        time.sleep(CLEAR_UP_S * self._clears_up)
        self._exit()

    def _watch_steps(self) -> None:
        """Time is counted in looks, so that a suspended worker is not taken for a stuck one."""
        last, lasted_s = None, 0.0
        while True:
            time.sleep(LOOK_S)
            frames = list(walk_stack(sys._current_frames()[threading.main_thread().ident or 0]))
            step = next((f for f, _ in frames if f.f_code is EpochTask.step.__code__), None)
            last, lasted_s = step, lasted_s + LOOK_S if step and step is last else 0.0
            if step and self._watch and lasted_s > self._watch.step_s:
                self.send(_Reply(error=_stuck(step, frames, self._watch)))
                self._exit()
            del frames

    def _exit(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        if hasattr(os, "killpg"):  # with all that the simulated nodes have started
            os.killpg(0, 9)
        os._exit(0)


def _stuck(step: FrameType, frames: list[tuple[FrameType, int]], watch: Watch) -> Stuck:
    places = ((frame.f_code.co_filename, line) for frame, line in frames)
    where = next((f", {file}, line {line}" for file, line in places if file in watch.files), "")
    node = step.f_locals["self"].net.id
    return Stuck(f"node {node!r}{where}: it has not reached an `await` in {watch.step_s:.0f} s")


def tell(news: object) -> None:
    """In a worker: send the launcher news of the call that is under way."""
    assert _worker is not None
    _worker.send(news)


def serve(clears_up: bool, is_apart: bool) -> None:
    """The main function of a worker."""
    global _worker
    _worker = _Worker(clears_up, is_apart)
    _worker.run()
