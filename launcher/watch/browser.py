"""Opening the page in the user's browser, with the token on no command line."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree.ElementTree import tostring

from ..report.markup import tag

_OPEN = "import sys, webbrowser; sys.exit(not webbrowser.open(sys.argv[1]))"
_BY_HAND = "Notice: no browser could be opened. Copy the address into one."
_IF_UNSEEN = "If the browser shows no cluster, copy the address into it."
_FROM_WSL = "Notice: under WSL, copy the address into a browser on Windows."
_SNAPS = ("firefox", "chromium", "brave", "opera", "vivaldi")


@contextmanager
def opened_in_browser(address: str, note: Callable[[str], None]) -> Iterator[None]:
    """Open the address in the user's browser. Any user can read a command line, so the browser is
    given a private file that redirects to it."""
    if "microsoft" in platform.release().lower() and not os.environ.get("BROWSER"):
        note(_FROM_WSL)  # its browser is Windows's, which cannot open a path of Linux
        yield
        return
    note(_IF_UNSEEN)  # a browser that cannot read the file does not tell us
    with _private_folder() as private:
        path = Path(private, "open.html")
        head = tag("head", tag("meta", http_equiv="refresh", content=f"0;url={address}"))
        html = tag("html", head, tag("body", tag("a", "Watch the cluster", href=address)))
        path.touch(mode=0o600)
        path.write_text(f"<!doctype html>{tostring(html, 'unicode', method='html')}", "utf-8")
        threading.Thread(target=_open, args=(path, note), daemon=True).start()
        yield


def _private_folder() -> tempfile.TemporaryDirectory[str]:
    """A folder that the browser can read. A snap has a /tmp of its own, but sees all that is not
    hidden in the user's home."""
    with suppress(OSError, RuntimeError):
        if any((Path.home() / "snap" / name).is_dir() for name in _SNAPS):
            return tempfile.TemporaryDirectory(prefix="ohmesh-watch-", dir=Path.home())
    return tempfile.TemporaryDirectory(prefix="ohmesh-watch-")


def _open(path: Path, note: Callable[[str], None]) -> None:
    """Open a file from another process, so that a browser cannot print on our output or die of our
    Ctrl-C."""
    with suppress(OSError):
        if not subprocess.call(
            [sys.executable, "-I", "-c", _OPEN, path.as_uri()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={k: value for k, value in os.environ.items() if k != "TERM"},  # no text browser
            start_new_session=True,
        ):
            return
    note(_BY_HAND)
