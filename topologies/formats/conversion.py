"""What pandapower and PyPSA share. Each converts a copy, since its conversion writes to the object.

Neither is a dependency: one is imported only when it is handed an object of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ...inputs.errors import InputError


@contextmanager
def converting(library: str) -> Iterator[None]:
    """Turn whatever a library raises for an object that it cannot convert into a refusal."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{library} could not convert this grid ({type(error).__name__}: {error}); "
            "correct it so that its own DC power flow runs"
        ) from error
