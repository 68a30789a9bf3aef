"""The live page in headless Chromium: how soon it shows a kill, and what it costs a solve."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from statistics import median
from typing import Any, NamedTuple

from ohmesh.launcher import Cluster

SWITCHES = (
    "--headless=new",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900",
)
# Gives the Unix time at which the browser has drawn something that the selector matches.
WHEN_DRAWN = """
const selector = arguments[0];
window.drawn = new Promise((done) => {
  const look = () => {
    if (!document.querySelector(selector)) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => done(Date.now() / 1000)));
  };
  const observer = new MutationObserver(look);
  observer.observe(document.body, { subtree: true, childList: true, attributes: true });
  look();
});
"""
CLICK_KILL = """
const list = document.querySelector("select");
list.value = arguments[0];
list.dispatchEvent(new Event("change"));
document.querySelector("[data-action=kill]").click();
"""
KILLS = 10


def _browser() -> Any:
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser") or ""
    for switch in SWITCHES:
        options.add_argument(switch)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def _drawn_at(browser: Any) -> float:
    return float(browser.execute_async_script("window.drawn.then(arguments[0])"))


def _await_calm(browser: Any) -> None:
    browser.execute_script(WHEN_DRAWN, "body:not(:has(.node.dead)) #verdict.converged")
    _drawn_at(browser)


@contextmanager
def _open_page(browser: Any, folder: str) -> Iterator[None]:
    command = [sys.executable, "-m", "ohmesh", "watch", folder, "--no-browser"]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            browser.get(server.stdout.readline().strip())
            _await_calm(browser)
            yield
        finally:
            browser.get("about:blank")
            server.terminate()


def _kills(browser: Any, nodes: int) -> None:
    times: dict[str, list[float]] = {"kill -9": [], "a click on Kill": []}
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(f"small-world:{nodes},{3 * nodes}", method="cg", out=folder) as cluster,
        _open_page(browser, folder),
    ):
        for node, row in enumerate(cluster.status()[:KILLS]):
            browser.execute_script(WHEN_DRAWN, f".node.dead[data-node='{node}']")
            began = time.time()
            if node % 2:
                browser.execute_script(CLICK_KILL, node)
            else:
                os.kill(row["pid"], signal.SIGKILL)
            times[list(times)[node % 2]].append(_drawn_at(browser) - began)
            cluster.restart(node)
            _await_calm(browser)
    for how, taken in times.items():
        print(
            f"{nodes} nodes, from {how} until it is drawn: median {median(taken):.2f} s, "
            f"worst {max(taken):.2f} s (target ≤ 0.5)"
        )


class Solve(NamedTuple):
    seconds: float
    messages: int


def _pairs(browser: Any, nodes: int, rate: str, budget_s: float) -> Iterator[tuple[Solve, Solve]]:
    """With a page open, and unwatched. Without repair, a new weight makes the nodes solve again."""
    end = time.monotonic() + budget_s
    options: dict[str, Any] = {"rate": rate, "no_repair": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(f"small-world:{nodes},{3 * nodes}", out=folder, **options) as cluster,
    ):
        totals = [cluster.result().messages]

        def solve(weight: float) -> Solve:
            time.sleep(1.0)  # for the browser to finish opening or closing the page
            cluster.link(0, 1, weight)
            result = cluster.result()
            totals.append(result.messages)
            sent = sum(totals[-1][kind] - totals[-2][kind] for kind in ("method", "overhead"))
            return Solve(result.faults[-1]["certified_after"], sent)

        round_s = 0.0
        while not round_s or time.monotonic() + round_s < end:
            began = time.monotonic()
            first = solve(2)  # without, with, with, without: each weight both ways
            with _open_page(browser, folder):
                second, third = solve(1), solve(2)
            yield from ((third, first), (second, solve(1)))
            round_s = time.monotonic() - began


def _slowing(browser: Any, nodes: int, rate: str, budget_s: float) -> None:
    """Each epoch draws other timers, so single solves differ widely even on a quiet machine."""
    pairs = list(_pairs(browser, nodes, rate, budget_s))
    ratios = [watched.seconds / alone.seconds for watched, alone in pairs]
    levelled = [r * b.messages / a.messages for r, (a, b) in zip(ratios, pairs, strict=True)]
    watched_s, alone_s = (median(pair[k].seconds for pair in pairs) for k in (0, 1))
    print(
        f"{nodes} nodes at --rate {rate} solve in {watched_s:.2f} s with a page open and "
        f"{alone_s:.2f} s unwatched: ratio {median(ratios):.2f} (target ≤ 1.1), from "
        f"{min(ratios):.2f} to {max(ratios):.2f} in {len(pairs)} alternating pairs; "
        f"{median(levelled):.2f} for each message",
        flush=True,
    )


def watch(nodes: int = 100, budget_s: float = 240.0) -> None:
    """From a kill until the live page shows it; and a solve with an open page, over one without."""
    if not find_spec("selenium") or not shutil.which("chromedriver"):
        print("skipped: it needs selenium, Chromium and chromedriver")
        return
    with _browser() as browser:
        browser.set_script_timeout(120)
        _kills(browser, nodes)
        for rate in ("max", "auto"):
            _slowing(browser, nodes, rate, budget_s)
