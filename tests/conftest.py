import os

import psutil
import pytest


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if "engine" in getattr(item, "fixturenames", ()):
            item.add_marker("containers")


def descendants():
    """Of this process. Listing them reads all of /proc, so first ask whether there is any."""
    if hasattr(os, "waitid"):
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return set()
    return set(psutil.Process().children(recursive=True))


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
