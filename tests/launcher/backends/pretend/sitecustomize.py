"""Makes a Python process, and its children, look to ohmesh like another system.

PRETEND_SYSTEM is darwin or win32. PRETEND_CLOCK_STEP is the seconds by which the wall clock has
been set since boot. Only ohmesh's own imports are changed: the libraries need the real system.
"""

import builtins
import errno
import os
import time
import types
from importlib import import_module

SYSTEM = os.environ.get("PRETEND_SYSTEM")
STEP_S = float(os.environ.get("PRETEND_CLOCK_STEP", 0))
SCHEDULING = [name for name in dir(os) if name.lower().startswith("sched_")]
stand_ins = {}


def stand_in(name, missing=(), **changed):
    real = import_module(name)

    class Module(types.ModuleType):
        def __getattr__(self, attribute):
            if attribute in missing:
                raise AttributeError(f"{SYSTEM} has no {name}.{attribute}")
            return getattr(real, attribute)

    stand_ins[name] = Module(name)
    vars(stand_ins[name]).update(changed)


def pretend_macos():
    import resource

    import zmq

    def closerange(first, end):
        assert end - first < 4096, "without close_range, that many calls for each node"
        os.closerange(first, end)

    def setrlimit(which, limits):
        if limits[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        resource.setrlimit(which, (limits[0], resource.getrlimit(which)[1]))

    def getrlimit(which):
        return resource.getrlimit(which)[0], resource.RLIM_INFINITY

    forked, make_socket, mailboxes = [], zmq.Context.socket, []
    os.register_at_fork(after_in_child=lambda: forked.append(True))

    def socket(*arguments, **named):
        assert not forked, "a node that was only forked could crash in Accelerate"
        mailboxes.append(os.open(os.devnull, os.O_RDONLY))  # the second half of a socket pair
        return make_socket(*arguments, **named)

    zmq.Context.socket = socket
    stand_in("os", SCHEDULING, closerange=closerange)
    stand_in("socket", ["SO_REUSEPORT"])
    stand_in("resource", setrlimit=setrlimit, getrlimit=getrlimit)
    stand_ins["ctypes"] = None  # there is no prctl to call


def pretend_windows():
    import fcntl

    def locking(fd, mode, size):
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB if mode else fcntl.LOCK_UN)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    replace, tried = os.replace, set()

    def replace_at_second_try(source, target):
        if os.path.exists(target) and source not in tried:  # as if a reader had it open
            tried.add(source)
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    os.replace = replace_at_second_try
    unix = "fork geteuid getuid getgid chown fchmod killpg setsid getpriority sysconf O_CLOEXEC"
    stand_in("os", [*SCHEDULING, *unix.split()])
    stand_in("socket", ["AF_UNIX", "SO_REUSEPORT", "send_fds", "recv_fds", "MSG_DONTWAIT"])
    stand_in("signal", ["SIGKILL", "SIGSTOP", "SIGCONT", "SIGHUP", "SIGPIPE", "SIGALRM"])
    msvcrt = types.SimpleNamespace(locking=locking, LK_UNLCK=0, LK_NBLCK=2)
    stand_ins.update(fcntl=None, resource=None, termios=None, pwd=None, msvcrt=msvcrt)


def step_the_clock():
    import psutil

    now, boot_time = time.time, psutil._psplatform.boot_time
    time.time = lambda: now() + STEP_S
    psutil._psplatform.boot_time = lambda: boot_time() + STEP_S


def importing(name, globals=None, locals=None, fromlist=(), level=0, real=builtins.__import__):
    ours = ((globals or {}).get("__package__") or "").startswith("ohmesh")
    if not ours or level or name not in stand_ins:
        return real(name, globals, locals, fromlist, level)
    if stand_ins[name] is None:
        raise ModuleNotFoundError(f"{SYSTEM} has no module {name}")
    return stand_ins[name]


if STEP_S:
    step_the_clock()
if SYSTEM:
    {"darwin": pretend_macos, "win32": pretend_windows}[SYSTEM]()
    stand_in("sys", platform=SYSTEM)
    builtins.__import__ = importing
