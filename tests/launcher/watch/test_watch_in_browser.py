"""The live page in headless Chromium, against real processes."""

import json
import os
import signal

import networkx as nx
import pytest
from browser import chromium
from ohmesh.launcher.watch import browser
from selenium.webdriver import ActionChains, Keys
from truth import ROOT, wait_until
from watchers import command, recorded_faults, watched

pytestmark = pytest.mark.system

NAMES = [
    "</script><script>window.ran = 1</script>",
    '<img src="x.png" onerror="window.ran = 1">',
    "</title></option>&amp;\u202e",
    "__proto__",
]


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def shows(self, selector, text):
        wait_until(lambda: text in " ".join(self.texts(selector)), f"{selector} shows {text}")

    def places(self):
        script = (
            "return [...document.querySelectorAll('.node')].map(e => e.attributes.transform.value)"
        )
        return self.driver.execute_script(script)

    def resistance(self):
        value, _, worth = self.texts("#facts dd")[-1].partition(" (")
        return float(value) if worth.startswith("certified") else None

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()


@pytest.fixture(scope="module")
def page():
    with chromium(logs=["browser"]) as driver:
        yield Page(driver)


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    """In place of the suite's check: the browser outlives a test, and forks whenever it likes."""


def test_a_click_kills_a_cut_vertex_and_another_brings_it_back(page, tmp_path):
    with watched(tmp_path, "barbell:4") as watcher:
        page.driver.get_log("browser")
        page.driver.get(watcher.address)
        page.shows("#verdict", "1 component, certified")
        assert watcher.token not in page.driver.current_url
        places = page.places()

        page.find("[data-node='3'] .body").click()
        page.find("[data-action=kill]").click()
        page.shows("#verdict", "2 components, certified")
        assert page.texts("#components [data-state=certified] td:nth-child(2)") == ["4", "3"]
        assert page.find("[data-node='3'] .cross").is_displayed()
        assert len(page.texts(".edge.certified")) == 6 + 3
        page.shows("#last-fault", "kill 3; noticed after")
        page.shows("#last-fault", "right again after")
        assert page.texts("#error .fault-name") == ["kill 3"]
        page.find("[data-action=pause]").click()
        page.shows("#outcome", "is dead: restart it instead")

        page.find("[data-action=restart]").click()
        page.shows("#verdict", "1 component, certified")
        assert len(page.texts(".edge.certified")) == 13 and page.places() == places

        ActionChains(page.driver).move_to_element(page.find("#drawing")).click().perform()
        page.shows("#selected", "Edge 3 – 4")
        wait_until(lambda: page.resistance() == pytest.approx(1, rel=2e-6), "it is certified")
        page.find("[data-for=edge] input").send_keys(Keys.BACKSPACE, "4", Keys.ENTER)
        wait_until(lambda: page.resistance() == pytest.approx(0.25, rel=2e-6), "it is again")
        page.shows("#outcome", "Done: reweigh.")

        assert command("unlink", tmp_path, 3, 4) == 0  # as from another terminal
        page.shows("#verdict", "2 components, certified")
        page.shows("#facts", "(stale")
        page.find("[data-for=edge] input").send_keys("0")
        page.find("button[data-action=link]").click()
        wait_until(lambda: page.resistance() == pytest.approx(1 / 40, rel=2e-6), "it is linked")
        assert command("link", tmp_path, 3, 4, 5) == 0
        box = page.find("[data-for=edge] input")
        wait_until(lambda: box.get_property("value") == "5", "the box follows")
        pid = json.loads((tmp_path / ".cluster/processes.json").read_text())["nodes"]["7"][0]
        os.kill(pid, signal.SIGKILL)
        page.shows("#faults", "7 diednot ordered through ohmesh")
        page.shows("#events", "lost its link to 7")
        assert page.driver.get_log("browser") == []

        assert command("down", tmp_path) == 0
        page.shows("#trouble", "The cluster has gone")
        assert not page.find("#verdict").is_displayed()
        assert watcher.stop()[0] == ""
        page.shows("#trouble", "The server has gone")

    left_open = page.driver.current_window_handle
    own = ("path:2", "--algorithm", ROOT / "examples/kaczmarz.py")
    with watched(tmp_path / "next", *own, port=watcher.port) as watcher:
        page.driver.switch_to.new_window("window")
        page.driver.get(watcher.address)
        page.driver.close()
        page.driver.switch_to.window(left_open)
        page.shows("h1", "Algorithm kaczmarz.py")
        page.shows("#verdict", "2 of 2 nodes running")
        assert len(page.places()) == 2


def test_a_click_takes_out_one_circuit_and_overloads_the_other(page, tmp_path):
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1 1; 2 1 150 0 0 0 1 1 0 0 1 1 1];\n"
        "mpc.gen = [1 150 0 0 0 1 100 1 200 0];\n"
        "mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1; 2 1 0 0.1 0 100 0 0 0 0 1];\n"
    )
    with watched(tmp_path / "live", tmp_path / "case.m", "--job", "solve") as watcher:
        page.driver.get("about:blank")
        page.driver.get_log("browser")
        page.driver.get(watcher.address)
        page.shows("#verdict", "1 component, certified")
        ActionChains(page.driver).move_to_element(page.find("#drawing")).click().perform()
        page.shows("#facts", "Row 275 MW from 1 to 2, loaded to 75%")
        assert page.find("#drawing .arrow path").is_displayed()
        assert page.texts("#removable button") == ["Unlink row 1", "Unlink row 2"]
        page.find("#removable button").click()
        page.shows("#facts", "Row 1out of serviceRow 2150 MW from 1 to 2, overloaded to 150%")
        page.shows("#drawing .loading", "150%")
        page.shows("#last-fault", "unlink 1, 2 (row 1)")
        assert page.texts("#removable button") == ["Unlink row 2"]
        assert page.driver.get_log("browser") == []
        page.driver.get("about:blank")

    assert command("report", tmp_path / "live") == 0
    page.driver.get((tmp_path / "live/report.html").as_uri())
    assert page.texts("#circuits .alarm td:first-child") == ["2"]
    page.find("#drawing [data-node='0'] circle").click()
    assert page.texts("#circuits .picked, #edges .picked") == ["Only 1 ✕"] * 2
    assert page.texts("#circuits td:first-child") == ["2", "1"] and page.texts(".arrow.near")


def test_by_keyboard_on_a_narrow_page_with_names_that_look_like_markup(page, tmp_path, monkeypatch):
    graph = nx.path_graph(NAMES)
    nx.set_node_attributes(graph, {name: (k, 0) for k, name in enumerate(NAMES)}, "pos")
    (tmp_path / "graph.json").write_text(json.dumps(nx.node_link_data(graph)))
    redirects = []
    monkeypatch.setattr(browser, "_open", lambda path, note: redirects.append(path))
    with watched(tmp_path / "live", tmp_path / "graph.json", "--job", "gossip") as watcher:
        page.driver.get("about:blank")
        page.driver.get_log("browser")
        with browser.opened_in_browser(watcher.address, print):
            page.driver.get(wait_until(lambda: redirects, "the file is there")[0].as_uri())
            page.shows("#verdict", "1 component, certified")
        page.driver.set_window_size(500, 900)
        page.driver.refresh()  # with the cookie alone
        page.shows("#verdict", "1 component, certified")
        (value,) = set(page.texts(".node text + text"))
        assert float(value) == pytest.approx(50, abs=3)

        page.press(*[Keys.TAB] * 4, Keys.RIGHT, Keys.RIGHT)
        assert page.texts("#selected") == [f"Node {NAMES[1]}"]
        page.press("e", "e", Keys.ENTER, Keys.ENTER)
        page.shows("#faults", f"cut {NAMES[1]}, </title></option>&amp;\\u202e")
        assert [fault[1:3] for fault in recorded_faults(tmp_path / "live")] == [["cut", NAMES[1:3]]]
        page.press(Keys.TAB, Keys.ENTER)
        page.shows("#last-fault", "heal")
        assert not page.texts("img") and not page.driver.execute_script("return window.ran")
        assert page.driver.execute_script("return document.body.scrollWidth <= innerWidth")
        assert page.driver.get_log("browser") == []
