"""Users' code in the launcher's process, kept apart as if each node had a process of its own."""

from .shared_process import ONE_AT_A_TIME, Guest, SharedProcess, run_apart

__all__ = ["ONE_AT_A_TIME", "Guest", "SharedProcess", "run_apart"]
