"""The pilot wins: from the autopilot's bytes in, to what we may still send."""

import numpy as np

from nullwing.controller.trial.vehicle.custody import Custody
from nullwing.controller.trial.vehicle.holder import Holder, HolderEvent
from nullwing.drivers.mavlink.firmware import Mode
from tests.helpers import Bench, both
from tests.quick import quick


class Held(Bench):
    def __init__(self, firmware, *events):
        super().__init__(quick(firmware))
        self.custody = Custody(self.autopilot)
        self.run(1)
        for event in events:
            self.custody.tell(HolderEvent[event])

    def step(self):
        self.custody.listen(self.rig.next_step_s())
        self.custody.speak()


@both
def test_nothing_is_commanded_after_a_takeover_even_if_the_pilot_switches_back(firmware):
    bench = Held(firmware, "RESERVE")
    bench.autopilot.set_mode(Mode.COMPANION)
    assert bench.run(0.5).custody.holder is Holder.RESERVED
    for mode in ("pilot", "companion"):
        bench.stack.set_mode(mode)
        bench.run(0.2)
    bench.world.autopilot.orders.clear()
    bench.autopilot.set_mode(Mode.RETURN)
    bench.autopilot.arm()
    bench.autopilot.aim_at(np.array([0.0, 0, 10]), 0)
    bench.run(2)
    assert bench.custody.taken_over_by in ("LOITER", "POSITION")
    assert not bench.world.autopilot.orders


def test_a_vehicle_that_we_have_not_claimed_is_the_pilots_to_switch():
    bench = Held("ardupilot")
    bench.stack.set_mode("pilot")
    assert (bench.run(0.3).custody.holder, bench.custody.taken_over_by) == (Holder.PILOT, None)


def test_a_takeover_is_reported_at_once_but_after_a_silence_it_waits_for_news_of_a_reboot():
    for silent_s, waits_s in ((0, 0), (2, 0.4)):
        bench = Held("ardupilot", "RESERVE")
        bench.strike("autopilot-silence", silent_s)
        bench.run(silent_s).stack.set_mode("pilot")
        custody = bench.custody
        bench.until(lambda custody=custody: custody.holder.released, 0.2)
        assert (custody.taken_over_by is None) == bool(waits_s)
        assert bench.run(waits_s + 0.02).custody.taken_over_by == "LOITER"


def test_a_reboot_releases_the_vehicle_and_is_no_takeover():
    bench = Held("ardupilot", "RESERVE")
    bench.autopilot.set_mode(Mode.COMPANION)
    bench.run(0.5).stack.reboot()
    for _ in range(200):
        assert bench.run(0.02).custody.taken_over_by is None
    assert bench.custody.holder.released


def test_the_mode_that_px4_goes_back_to_as_it_disarms_is_no_takeover():
    bench = Held("px4")
    assert bench.stack.arm()
    for event in (HolderEvent.RESERVE, HolderEvent.LAUNCH):
        bench.run(0.3).custody.tell(event)
    bench.stack.disarm()
    bench.stack.set_mode("pilot")
    assert (bench.run(0.3).custody.holder, bench.custody.taken_over_by) == (Holder.NOBODY, None)
