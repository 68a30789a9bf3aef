import psutil
import pytest


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if "engine" in getattr(item, "fixturenames", ()):
            item.add_marker("containers")


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    before = set(psutil.Process().children(recursive=True))
    yield
    left = []
    for process in set(psutil.Process().children(recursive=True)) - before:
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
