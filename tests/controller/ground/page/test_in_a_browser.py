"""The page's faults, in a real browser. The vehicle's server is real, and its link is keyed."""

import re
import socket
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from benchmarks.audit import LOW, fly
from nullwing.config.keys import load_keys, make_keys
from nullwing.config.load import load_scenario
from nullwing.controller.formats.operator_messages import Reply
from nullwing.controller.formats.operator_orders import Order
from nullwing.controller.ground.operator.client import Client
from nullwing.controller.onboard.operator.link import ServerLink
from nullwing.sim.serve import free_address
from tests.browser import drag, layer, on_screen, page_served, photograph, tab
from tests.helpers import Script, eventually, low

PLAN, FLIGHT = "#plan .map", "#flight .map"
PROBES = {"probe": [{"name": "gate", "position_m": [12, 9]}]}
LEGS = '[[leg]]\nname = "all"\n[[leg]]\nname = "one"\neve.count = 1\n'


@pytest.fixture(scope="module")
def on_air(tmp_path_factory):
    script = Script()
    scenario = low(flight={"duration_s": 1}, receivers=PROBES)
    fly(scenario, tmp_path_factory.mktemp("log") / "t.mcap", operator=script)
    return [status for status in script.telemetry if status["transmitting"]][-1]


class Vehicle:
    """In the control loop's place, it publishes `status` and takes every order."""

    def __init__(self, folder, status):
        make_keys(folder / "keys")
        self.address, self.status, self.orders = free_address(2), dict(status), []
        self.words = "--link", self.address, "--keys", "keys/operator.json"
        self.client = Client(self.address, load_keys(folder / "keys/operator.json", "operator"), 30)
        self.silent = self.slow = self._stopped = False
        scenario = low(operator={"link": self.address}, receivers=PROBES)
        self._link = ServerLink(scenario, load_keys(folder / "keys/vehicle.json", "vehicle"))
        self._thread = threading.Thread(target=self._loop)
        self._thread.start()

    def close(self):
        self._stopped = True
        self._thread.join()
        self._link.close()

    def _loop(self):
        began_s = time.monotonic()
        while not self._stopped:
            for order in map(
                Order.model_validate_json, () if self.slow else self._link.read_each()
            ):
                self.orders.append(order)
                self.status["moves"] += bool(order.eve or order.bob)
                self._link.answer(Reply(id=order.id, ok=True, text="Done"))
            if not self.silent:
                self._link.publish(self.status | {"time_s": time.monotonic() - began_s})
            time.sleep(0.2)


@contextmanager
def watching(folder, status):
    with (
        closing(Vehicle(folder, status)) as vehicle,
        page_served(folder, *vehicle.words) as address,
        tab() as page,
    ):
        page.goto(f"{address}#flight-view")
        eventually(lambda: page.locator("#flight .map canvas").count())
        expect(page.locator("#headline")).to_contain_text("ON THE AIR")
        eventually(lambda: layer(page, FLIGHT, "regions")["xs"])
        yield vehicle, page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_orders_go_once_whole_and_against_the_places_that_were_seen(tmp_path, on_air):
    with watching(tmp_path, on_air) as (vehicle, page):
        press(page, "Abort…")
        press(page, "MUTE")
        expect(page.locator("#answer")).to_contain_text("mute: acknowledged")
        press(page, "Keep flying")

        vehicle.slow = True
        page.get_by_label("Note").fill("first")
        page.get_by_text("Add note").dblclick()
        page.get_by_label("Note").press_sequentially("second")
        expect(page.locator("#answer")).to_contain_text("Trying again")
        vehicle.slow = False
        expect(page.locator("#answer")).to_contain_text("note: acknowledged")
        assert page.get_by_label("Note").input_value() == "second"

        press(page, "Move regions or Bob")
        drag(page, FLIGHT, (0, 0), (-4, -3))
        drag(page, FLIGHT, (12, 9), (0, 0))
        expect(page.locator("#move-cautions")).to_contain_text("“gate” now stands in no region")
        page.get_by_text("Send to the vehicle").dblclick()
        expect(page.locator("#answer")).to_contain_text("places: acknowledged")
        eventually(lambda: max(layer(page, FLIGHT, "regions")["xs"][0]) < 2)
        assert [order.command for order in vehicle.orders] == ["mute", "note", "places"]
        assert vehicle.orders[-1].bob.position_m == pytest.approx((-4, -3), abs=0.3)
        assert vehicle.orders[-1].eve[1] == low().eve[1]

        expect(page.get_by_text("Move regions or Bob")).to_be_visible()
        eventually(lambda: layer(page, FLIGHT, "in_force")["xs"] == [])
        press(page, "Move regions or Bob")
        drag(page, FLIGHT, (-10, 11), (-8, 6))
        assert vehicle.client.ask("eves", eve=[{"center_m": [300, 5], "radius_m": 4}]).ok
        expect(page.locator("#move-cautions")).to_contain_text("changed since you began")
        press(page, "Send to the vehicle")
        expect(page.locator("#answer")).to_contain_text("changed since you looked")
        assert len(vehicle.orders) == 4
        press(page, "Cancel the move")
        shown = "(map) => map.chart.showsAll && map.chart.plot.x_range.end > 300"
        eventually(lambda: page.locator(FLIGHT).evaluate(shown))


def test_it_never_looks_calm_when_it_does_not_know_or_the_trial_failed(tmp_path, on_air):
    with watching(tmp_path, on_air) as (vehicle, page):
        vehicle.silent = True
        expect(page.locator("#headline")).to_contain_text(re.compile("NO TELEMETRY for [2-9]"))
        vehicle.silent = False
        eventually(lambda: layer(page, "#rates", "silences")["start"])
        for width in (1024, 768):
            page.set_viewport_size({"width": width, "height": 768 if width > 800 else 1024})
            press(page, "Move regions or Bob")
            page.wait_for_timeout(500)
            assert not page.evaluate(CLIPPED)
            legend = """({ chart }) => chart.view.owner.find_one(chart.part("legend")).bbox.right
                <= chart.view.bbox.width"""
            assert page.locator("#rates").evaluate(legend)
            press(page, "Cancel the move")
        photograph(page, "silence")
        cause = "A preflight check failed. battery: 20%: charge it"
        over = {"state": "done", "transmitting": False, "muted_by": "the trial is ending"}
        vehicle.status |= over | {"outcome": {"kind": "aborted", "cause": cause}}
        expect(page.locator("#headline.bad")).to_contain_text(f"Trial ABORTED. {cause}")
        assert not page.evaluate(CLIPPED)


CLIPPED = """[...document.querySelectorAll("#headline, #tiles *, .tools, .tools button")]
    .filter((e) => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 4
        || e.getBoundingClientRect().right > innerWidth).map((e) => e.textContent).join()"""


def test_after_a_restart_with_a_new_secret_it_says_to_open_the_new_address(tmp_path):
    def served():
        return page_served(tmp_path, LOW, listen=f"0.0.0.0:{port}")

    port = free_address().rpartition(":")[2]
    with tab() as page, ExitStack() as first:
        address = first.enter_context(served()).replace(socket.gethostname(), "127.0.0.1")
        page.goto(f"{address}#flight-view")
        expect(page.locator("#headline.warn")).to_contain_text("not known")
        first.close()
        with served():
            expect(page.locator("#headline")).to_contain_text("Open the new address")


def test_the_editor_loses_nothing_and_its_map_is_saved_for_a_paper(tmp_path):
    probe = '[[receivers.probe]]\nname = "gate"\nposition_m = [12.0, 9.0]\n'
    (tmp_path / "site.toml").write_text(LOW.read_text() + probe + LEGS)
    with page_served(tmp_path, "site.toml") as address, tab() as page:
        page.goto(address)
        page.get_by_label("Leg").select_option("one")
        expect(page.locator("#plan-lines")).to_contain_text("regions of its own")
        with page.expect_download() as saved:
            press(page, "Save picture")
        text = "".join(ElementTree.parse(saved.value.path()).getroot().itertext())
        assert "Eve regions" in text and "gate" in text and "vehicle" not in text

        drag(page, PLAN, (12, 9), (12, 4))
        expect(page.locator("#cautions")).to_contain_text(re.compile("“gate”(.|\n)*“one”"))
        drag(page, PLAN, (12, 9), (12, 4))
        expect(page.locator("#cautions")).not_to_contain_text("“gate”")
        press(page, "Add probe")
        page.mouse.click(*on_screen(page, PLAN, -10, 11))
        page.locator("#plan").get_by_label("Height in metres").fill("2,5")
        page.mouse.click(*on_screen(page, PLAN, 0, 13))
        press(page, "Draw keep-out")
        for corner_m in ((-12, -10), (-9, -10), (-9, -7)):
            page.mouse.click(*on_screen(page, PLAN, *corner_m))
        page.get_by_label("Config").select_option("")
        press(page, "Keep them")
        page.locator("#new-name").fill("new")
        press(page, "Save as a new file")
        expect(page.locator("#saved")).to_contain_text("not finished")
        page.locator("#plan").get_by_text("Finish", exact=True).click()
        page.set_viewport_size({"width": 1024, "height": 768})
        assert not page.evaluate(CLIPPED)
        photograph(page, "editor")
        press(page, "Save as a new file")
        expect(page.locator("#saved")).to_contain_text("Saved new.toml")
        expect(page.get_by_label("Leg")).to_have_value("one")
    new = load_scenario(tmp_path / "new.toml")
    assert len(new.fence.keep_out_m) == len(new.receivers.probe) == 2
    assert new.receivers.probe[1].height_m == 2.5
    assert new.receivers.probe[0].position_m == pytest.approx((12, 4), abs=0.3)
