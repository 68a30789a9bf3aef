"""Authentication for the live page: a request needs the token, a loopback address, and no other
site as its origin."""

from __future__ import annotations

import re
from contextlib import suppress
from secrets import compare_digest
from typing import Any

from tornado.web import HTTPError, RequestHandler

REFUSAL = "Refused. Open the whole address that `ohmesh watch` printed.\n"
_LOOPBACK = re.compile(r"(?:127\.0\.0\.1|localhost|\[::1\])(?::([0-9]{1,5}))?")
"""The hosts that the server answers to. The port is the browser's, which a tunnel may change."""
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class AuthenticatedHandler(RequestHandler):
    """The base of every request handler, so that each refusal is the same, whatever was asked
    for."""

    @property
    def cookie_name(self) -> str:
        """It has the port that the browser asked for, because browsers keep cookies by host alone,
        and two clusters may be watched at once."""
        host = _LOOPBACK.fullmatch(self.request.headers.get("Host", "").lower())
        return f"ohmesh-{(host and host[1]) or 80}"

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        if not self._is_allowed():
            raise HTTPError(403)

    def _is_allowed(self) -> bool:
        headers, reading = self.request.headers, self.request.method in ("GET", "HEAD")
        host, origin = headers.get("Host", "").lower(), headers.get("Origin")
        if not _LOOPBACK.fullmatch(host):  # a site may point its own name at this machine
            return False
        if origin != f"http://{host}" and not (reading and origin is None):
            return False
        # A page on another port is sent our cookie too, and its <img> names no origin.
        foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if foreign and (self.request.path, headers.get("Sec-Fetch-Dest")) != ("/", "document"):
            return False
        offered = [self.get_cookie(self.cookie_name)]
        with suppress(HTTPError):  # it is not UTF-8
            offered.append(self.get_query_argument("token", None))
        token = self.settings["token"].encode()
        return any(compare_digest((each or "").encode(errors="replace"), token) for each in offered)

    def compute_etag(self) -> None:
        return None

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        if self._is_allowed():
            self.finish(f"{status_code} {self._reason}\n")
        else:
            self.set_status(403)
            self.finish(REFUSAL)

    def log_exception(self, typ: Any, value: BaseException | None, tb: Any) -> None:
        """Report a failed request without its address, which Tornado would print, token and all."""
        if not isinstance(value, HTTPError):
            self.settings["note"](f"Notice: a request failed: {value!r}")
