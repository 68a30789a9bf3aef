"""The live page's server, on the loopback alone.

A page asks for what has changed since its last frame, and asks again once it has drawn that. So
nothing queues up for a slow browser: it only skips frames.
"""

from __future__ import annotations

import asyncio
import json
import logging
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError

from ...inputs.errors import InputError
from ..cluster.interruption import Interruption, catching_signals
from ..cluster.operating.operator import Operator
from ..model.errors import ClusterError
from ..model.faults import ACTIONS
from ..text.formatting import printable
from .auth import AuthenticatedHandler
from .cluster_thread import ClusterThread
from .page import Page, page

FRESH_S = 1.0
"""A frame older than this is given to nobody: it may be from before a fault."""
WAIT_S = 4.0
"""How long a request waits for a new frame, before the page is told that there is none."""
MAX_REQUEST_BYTES = 16_384
IDLE_S = 30.0
BUSY = "The cluster cannot be seen just now: a command is at work on it, or the machine is busy."


class LatestFrame:
    """The latest frame, and for each part the number of the frame that last changed it."""

    def __init__(self) -> None:
        self._number, self._posted_at = 0, -inf
        self._parts: dict[str, tuple[int, str]] = {}
        self._posted = asyncio.Event()

    def post(self, parts: dict[str, str]) -> None:
        """Take a new frame's parts, and wake the requests that wait for one."""
        self._number, self._posted_at = self._number + 1, time.monotonic()
        for name, text in parts.items():
            if name not in self._parts or self._parts[name][1] != text:
                self._parts[name] = self._number, text
        self._posted.set()
        self._posted = asyncio.Event()

    async def since(self, number: int) -> str:
        """The JSON of the parts that changed after the frame of this number. It may wait for
        one."""
        if number >= self._number or time.monotonic() > self._posted_at + FRESH_S:
            try:
                await asyncio.wait_for(self._posted.wait(), WAIT_S)
            except TimeoutError:
                return json.dumps({"frame": number, "trouble": BUSY})
        parts = [
            f'"{name}":{text}'
            for name, (changed, text) in self._parts.items()
            if changed > number or name == "trouble"
        ]
        return f'{{"frame":{self._number},{",".join(parts)}}}'


class _PageHandler(AuthenticatedHandler):
    """GET /: the page itself, and the cookie that stands for the token from then on."""

    def get(self) -> None:
        drawn: Page = self.settings["page"]
        self.set_cookie(self.cookie_name, self.settings["token"], httponly=True, samesite="Lax")
        self.set_header("Content-Security-Policy", drawn.policy)
        self.finish(drawn.html)


class _StampedHandler(AuthenticatedHandler):
    """The base of the handlers that the page's script calls. It checks the page's stamp."""

    def prepare(self) -> None:
        """Refuse a tab left open from an earlier server on this port. It gets the new cookie, but
        must neither show nor change this cluster."""
        super().prepare()
        stamp = self.settings["page"].stamp
        if self.get_query_argument("stamp", stamp) != stamp:
            raise HTTPError(409)


class _FrameHandler(_StampedHandler):
    """GET /frame?after=N: what has changed since frame N, as a long poll."""

    async def get(self) -> None:
        try:
            number = int(self.get_query_argument("after", "0"))
        except ValueError:
            raise HTTPError(400) from None
        self.settings["thread"].want_frames()
        self.set_header("Content-Type", "application/json")
        self.finish(await self.settings["latest"].since(number))


class _ActionHandler(_StampedHandler):
    """POST /action: inject a fault, and answer with its notices or its refusal."""

    async def post(self) -> None:
        """The body is {"action": ..., "nodes": [their indices], "amount": a text, or null}."""
        names = dict(enumerate(self.settings["nodes"]))
        try:
            asked = json.loads(self.request.body)
            action, words = asked["action"], [names[k] for k in asked["nodes"]]
            amount = [] if asked.get("amount") is None else [str(asked["amount"])]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise HTTPError(400) from None
        if action not in ACTIONS or (amount and action not in ("link", "unlink", "slow")):
            raise HTTPError(400)
        try:
            notices = await asyncio.wrap_future(self.settings["thread"].act(action, words + amount))
        except (InputError, ClusterError, OSError) as error:
            self.finish({"refusal": printable(str(error))})
        else:
            self.finish({"notices": list(map(printable, notices))})


class _NotFoundHandler(AuthenticatedHandler):
    """Any other path: 404 with the token, and the usual refusal without."""

    def prepare(self) -> None:
        raise HTTPError(404)


def listen(port: int) -> socket.socket:
    """The page's socket, on this port of the loopback, or on a free one for 0."""
    if not 0 <= port <= 65535:
        raise InputError(f"there is no port {port}: give --port from 1 to 65535, or leave it out")
    try:
        (listener,) = bind_sockets(port, "127.0.0.1", socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}. Give another --port, or leave it out"
        ) from None
    return listener


def serve(
    operator: Operator, port: int, announce: Callable[[str], None], note: Callable[[str], None]
) -> None:
    """Serve the live page until Ctrl-C, SIGTERM or SIGHUP. `announce` is given the address once
    that works."""
    logging.getLogger("tornado.general").setLevel(logging.CRITICAL)  # of callers' bad requests
    with listen(port) as listener:
        drawn = page(operator)
        with catching_signals() as interruption:
            asyncio.run(_serve(operator, drawn, listener, interruption, announce, note))


async def _serve(
    operator: Operator,
    drawn: Page,
    listener: socket.socket,
    interruption: Interruption,
    announce: Callable[[str], None],
    note: Callable[[str], None],
) -> None:
    loop, latest = asyncio.get_running_loop(), LatestFrame()
    token = secrets.token_urlsafe(32)

    def publish(parts: dict[str, str]) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(latest.post, parts)

    thread = ClusterThread(operator, drawn.spots, publish, note)
    application = Application(
        [("/", _PageHandler), ("/frame", _FrameHandler), ("/action", _ActionHandler)],
        default_handler_class=_NotFoundHandler,
        log_function=lambda handler: None,
        token=token,
        latest=latest,
        thread=thread,
        nodes=operator.plan.graph.nodes,
        note=note,
        page=drawn,
    )
    server = HTTPServer(
        application,
        max_body_size=MAX_REQUEST_BYTES,
        idle_connection_timeout=IDLE_S,
        body_timeout=IDLE_S,
    )
    server.add_socket(listener)
    thread.start()
    try:
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}")
        while not interruption.asked:
            if not thread.is_alive():
                raise ClusterError("the watching has failed: run the command again")
            await asyncio.sleep(0.2)
    finally:
        thread.stop()
        server.stop()
        await server.close_all_connections()
        while thread.is_alive():  # an action is not left half done
            await asyncio.sleep(0.02)
        latest.post({})  # lets go of the requests that are waiting
        await asyncio.sleep(0.02)
