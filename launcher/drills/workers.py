"""The processes in which a drill's runs are made, one for each core.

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

from ...agents.protocol.epoch_task import EpochTask
from ...inputs.errors import InputError
from ..cluster.interruption import Interruption
from ..model.errors import ClusterError

T = TypeVar("T")

LOOK_S = 0.25
CLEAR_UP_S = 60.0
"""The time that a worker gets to take a real cluster down."""
INTERRUPTION = Interruption()
"""In a worker: it is asked for when the launcher has hung up."""


class Stuck(Exception):
    """One step of a simulated node has lasted too long. The text says where."""


class Crashed(Exception):
    """A worker has died, as when the user's code calls `os._exit`."""


class Watch(NamedTuple):
    """When a worker is to give up on a step."""

    step_s: float
    files: Collection[str]
    """The names of the user's source files."""


class Workers:
    """A pool of worker processes, which start as they are needed and end with the `with` block."""

    def __init__(self, count: int, clears_up: bool) -> None:
        """If they run real clusters, each `clears_up` before it ends."""
        self.count, self._clears_up = count, clears_up
        self._threads = ThreadPoolExecutor(count)
        self._own = threading.local()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock, self._closed = threading.Lock(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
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

    def submit(self, watch: Watch, function: Callable[..., T], *arguments: object) -> Future[T]:
        """Have a worker call a function of ohmesh's. The future may raise Stuck or Crashed."""
        return self._threads.submit(self._call, (watch, function, arguments))

    def _call(self, call: object) -> Any:
        process = getattr(self._own, "process", None) or self._start()
        requests, replies = _pipes(process)
        try:
            _write(requests, call)
            error, value = pickle.load(replies)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            error, value = Crashed(f"the process ended, with the status {process.wait()}"), None
        if isinstance(error, Stuck | Crashed):
            self._own.process = None
        if error is not None:
            raise error
        return value

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise Crashed("the drill is over")
            code = f"import {__name__} as w; w.serve({self._clears_up})"
            path = os.pathsep.join(filter(None, sys.path))  # as the user's program has set it
            process = self._own.process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": path},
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

    def __init__(self, clears_up: bool) -> None:
        self._clears_up = clears_up
        self._requests, self._replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
        null = os.open(os.devnull, os.O_RDWR)
        for fd in (0, 1):  # out of reach of the user's code
            os.dup2(null, fd)
        self._folder = tempfile.tempdir = tempfile.mkdtemp(prefix="ohmesh-")
        self._calls: SimpleQueue[Any] = SimpleQueue()
        self._watch: Watch | None = None

    def run(self) -> None:
        for task in (self._read, self._watch_steps):
            threading.Thread(target=task, daemon=True).start()
        while (call := self._calls.get()) is not None:
            self._watch, function, arguments = call
            reply: tuple[Exception | None, object]
            try:
                reply = None, function(*arguments)
            except (InputError, ClusterError) as error:
                reply = error, None
            except OSError as error:
                reply = ClusterError(str(error)), None
            except Exception:
                reply = ClusterError(f"a run of the drill broke down: {format_exc()}"), None
            with suppress(OSError):
                _write(self._replies, reply)
        self._exit()

    def _read(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._calls.put(pickle.load(self._requests))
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
                with suppress(OSError):
                    _write(self._replies, (_stuck(step, frames, self._watch), None))
                self._exit()
            del frames

    def _exit(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        if hasattr(os, "killpg"):  # with all that the simulated nodes have started
            os.killpg(0, 9)
        os._exit(0)


def _stuck(step: FrameType, frames: list[tuple[FrameType, int]], watch: Watch) -> Stuck:
    places = ((frame.f_code.co_filename, line) for frame, line in frames)
    where = next((f", {file}, line {line}" for file, line in places if file in watch.files), "")
    node = step.f_locals["self"].net.id
    return Stuck(f"node {node!r}{where}: it has not reached an `await` in {watch.step_s:.0f} s")


def serve(clears_up: bool) -> None:
    """The main function of a worker."""
    _Worker(clears_up).run()
