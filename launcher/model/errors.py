"""The error for a failure of the cluster or its folder. Bad input raises InputError instead."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...agents.protocol.settings import ConfigError
from ...inputs.errors import InputError


class ClusterError(RuntimeError):
    """The cluster or its folder failed. The message names the cause and the fix."""

    result: Any = None
    """If only saving has failed: the Result or the Comparison that was to be saved."""


@contextmanager
def carrying(result: object) -> Iterator[None]:
    """For a block that saves a result: its error has that, so a caller does not lose it."""
    try:
        yield
    except ClusterError as error:
        error.result = result
        raise


@contextmanager
def as_input_error() -> Iterator[None]:
    """For a block that uses the nodes' own checks on what a user has given."""
    try:
        yield
    except ConfigError as error:
        raise InputError(str(error)) from None
