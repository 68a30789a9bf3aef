import os
import signal
from contextlib import suppress

import psutil
import pytest


def pytest_configure():
    """Tests press Ctrl-C and hang up, but a script's background job inherits an ignored SIGINT, and
    `nohup` an ignored SIGHUP. A handler that does nothing is not passed on to a new program."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & {"kubernetes", "slurm"}:
            item.add_marker("schedulers")
        elif "engine" in fixtures:
            item.add_marker("containers")


def descendants():
    """Of this process, but for the test machines, which may serve many tests. Listing them reads
    all of /proc, so first ask whether there is any."""
    if hasattr(os, "waitid"):
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return set()
    found = set(psutil.Process().children(recursive=True))
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "unshare" in child.cmdline():
                found -= {child, *child.children(recursive=True)}
    return found


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    before = descendants()
    yield
    left = []
    for process in descendants() - before:
        try:
            if process.status() != psutil.STATUS_ZOMBIE:
                left.append(process.cmdline())
                process.kill()
        except psutil.NoSuchProcess:
            pass
    assert not left


def pytest_make_parametrize_id(val, argname):
    """Packed files hold the time, and every worker must collect the same names."""
    return argname if isinstance(val, bytes) else None
