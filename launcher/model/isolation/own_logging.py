"""A node's own logging: it starts unconfigured, as in a new process, and nobody else sees it.

Libraries hold on to their loggers, so the loggers themselves must stay shared. While nodes run,
each attribute that configures a logger is therefore looked up in the running node's own table.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Collection
from contextlib import suppress
from copy import copy
from typing import Any

_LOGGING = vars(logging)
_NEW_GLOBALS = {
    "_logRecordFactory": logging.LogRecord,
    "_loggerClass": logging.Logger,
    "_warnings_showwarning": None,
    "lastResort": _LOGGING["_defaultLastResort"],
    "raiseExceptions": True,
}
"""What `setLogRecordFactory`, `setLoggerClass`, `captureWarnings` and users set in `logging`."""
_ATTRIBUTES = {
    logging.Logger: ("level", "handlers", "filters", "propagate", "disabled", "_cache"),
    logging.Manager: ("_disable",),
}


class Loggers:
    """Sends each use of a logger to the logging of the node that is running, if one is."""

    def __init__(self) -> None:
        self.running: OwnLogging | None = None
        self._callers: Collection[threading.Thread] = set(threading.enumerate())
        """The caller's threads, which may go on logging while a node runs."""
        self._stepping: threading.Thread | None = None
        self._attributes = [
            (kind, name, _Attribute(name, self))
            for kind, names in _ATTRIBUTES.items()
            for name in names
        ]

    def install(self) -> None:
        self._stepping = threading.current_thread()
        for kind, name, attribute in self._attributes:
            setattr(kind, name, attribute)

    def remove(self) -> None:
        for kind, name, _ in self._attributes:
            with suppress(AttributeError):
                delattr(kind, name)

    def own(self) -> OwnLogging | None:
        """The logging of the node to which this thread belongs; None for the caller's."""
        thread = threading.current_thread()
        return self.running if thread is self._stepping or thread not in self._callers else None


class OwnLogging:
    """One node's configuration of `logging`."""

    def __init__(self, loggers: Loggers) -> None:
        self.attributes: dict[tuple[object, str], Any] = {}
        self._loggers = loggers
        self._globals = {**_NEW_GLOBALS, "_handlers": type(_LOGGING["_handlers"])()}
        self._handlers: list[Any] = []
        """Weak references to all its handlers, which `dictConfig` and `shutdown` close."""

    def exchange(self) -> None:
        """Put this logging in the caller's place, or the caller's back."""
        loggers, own, handlers = self._loggers, self._globals, _LOGGING["_handlerList"]
        self._globals = {name: _LOGGING[name] for name in own}
        _LOGGING.update(own)
        self._handlers, handlers[:] = handlers[:], self._handlers
        loggers.running = None if loggers.running is self else self


class _Attribute:
    """An attribute of every logger, of which each node has its own value."""

    def __init__(self, name: str, loggers: Loggers) -> None:
        self._name, self._loggers = name, loggers

    def __get__(self, logger: object, kind: type | None = None) -> Any:
        if logger is None:
            return self
        name, own = self._name, self._loggers.own()
        if name not in vars(logger):
            raise AttributeError(name)
        if own is None:
            return vars(logger)[name]
        if name == "_cache":  # a node keeps none, or `setLevel` would give it one for every logger
            return {}
        if (logger, name) not in own.attributes:
            own.attributes[logger, name] = _unconfigured(logger, name)
        return own.attributes[logger, name]

    def __set__(self, logger: object, value: Any) -> None:
        if (own := self._loggers.own()) is None:
            vars(logger)[self._name] = value
        else:
            vars(logger).setdefault(self._name, copy(value))  # for a logger that is being made
            own.attributes[logger, self._name] = value


def _unconfigured(logger: object, name: str) -> object:
    if name == "level":
        return logging.WARNING if logger is logging.root else logging.NOTSET
    if name == "handlers":  # a library keeps itself quiet with a NullHandler
        shared = [] if logger is logging.root else vars(logger)[name]
        return [handler for handler in shared if type(handler) is logging.NullHandler]
    return {"filters": [], "propagate": True, "disabled": False, "_disable": logging.NOTSET}[name]
