"""How quick the page is: python -m benchmarks.page [REPORT.html ...]

It sends a simulated trial's telemetry again in real time, over a real link, and watches a browser
paint it. Given reports, it times their opening instead.
"""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from nullwing.config.load import load_scenario, with_changes
from nullwing.controller.onboard.operator.link import ServerLink
from nullwing.controller.onboard.operator.status import TELEMETRY_S
from nullwing.sim.serve import free_address
from tests.browser import page_served, painted, tab
from tests.harness.audit import fly
from tests.helpers import Script, eventually

# A frame's callback runs before it is painted, so what it saw is dated by the next one.
WATCH = """() => {
    let seen;
    window.shown = [];
    const look = () => {
        if (seen) shown.push([Date.now() / 1000, ...seen]);
        seen = [flight.rates.plot.x_range.end, document.body.classList.contains("stale")];
        requestAnimationFrame(look);
    };
    look();
}"""


def open_report(path):
    times_s = []
    for _ in range(3):
        with tab() as page:
            start_s = time.perf_counter()
            page.goto(path.resolve().as_uri())
            page.wait_for_selector(".explorer.ready")
            painted(page)
            times_s.append(time.perf_counter() - start_s)
    print(f"{path.name}: {path.stat().st_size / 1e6:.1f} MB, drawn in {np.median(times_s):.1f} s")


def watch_a_trial(folder):
    scenario, script, link = load_scenario(None), Script(), free_address(2)
    scenario = with_changes(scenario, "benchmark", operator={"link": link})
    fly(scenario, folder / "trial.mcap", operator=script)
    last = max(n for n, status in enumerate(script.telemetry) if status["transmitting"])
    statuses, sent_s = script.telemetry[last - 400 : last - 10], {}
    with (
        closing(ServerLink(scenario, None)) as vehicle,
        page_served(folder, "--link", link) as address,
        tab() as page,
    ):
        eventually(lambda: vehicle.read_each() or vehicle.problem is None)
        page.goto(f"{address}#flight-view")
        eventually(lambda: page.evaluate("() => Boolean(flight.editor)"))
        page.evaluate(WATCH)
        start_s = time.time()
        for n, status in enumerate(statuses):
            time.sleep(max(start_s + n * TELEMETRY_S - time.time(), 0))
            vehicle.publish(status)
            sent_s[round(status["time_s"], 2)] = time.time()
        time.sleep(2)
        painted_s, newest, stale = np.array(page.evaluate("() => shown")).T
    end_s = max(sent_s.values())
    on_air = (painted_s > end_s - 45) & (painted_s < end_s)
    # Each picture is at its oldest just before the next replaces it.
    ages_s = painted_s[on_air] - [sent_s[round(t, 2)] for t in np.roll(newest, 1)[on_air]]
    middle_s, high_s, worst_s = np.percentile(ages_s, [50, 99, 100])
    print(f"Behind by {middle_s:.2f} s (median), {high_s:.2f} s (99%) and {worst_s:.2f} s (worst)")
    print(f"Marked stale in {stale[on_air].mean():.1%} of frames while the link was sound")
    print(f"Stale {painted_s[(stale > 0) & (painted_s > end_s)][0] - end_s:.2f} s after the last")


def main():
    for name in sys.argv[1:]:
        open_report(Path(name))
    if len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as folder:
            watch_a_trial(Path(folder))


if __name__ == "__main__":
    main()
