"""The `ohmesh` command, which is also `python -m ohmesh`."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    # The work is many small products, which more threads only slow down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "agent" in argv[:1]:
        from ohmesh.agents.sockets import agent_command

        return agent_command.main(argv[1:])
    from ohmesh.launcher.commands import cli

    return cli.main(argv)


if __name__ == "__main__":
    sys.exit(main())
