"""The back end `process`. This file loads on Windows too, so that it can refuse in plain words."""

from __future__ import annotations

from ...model.plan import Plan
from ...model.run_folder import RunFolder
from ..base import Backend, Clock, refuse_windows
from ..socket_channel import SocketChannel


class Processes(Backend):
    """`--backend process`: a fork server's children, reached over the loopback."""

    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        refuse_windows("process")
        from .runtime import ProcessRuntime

        self.clock, self.channel = Clock(), SocketChannel(folder)
        self.runtime = ProcessRuntime(plan, folder, self.clock)

    @classmethod
    def check(cls, plan: Plan, lasting: bool) -> None:
        refuse_windows("process")
        from .runtime import check_resources

        check_resources(plan)
