import pytest

from tests.drivers.mavlink.scripted import (
    ready,
)
from tests.helpers import Bench, low


@pytest.mark.parametrize(("generation", "name"), [("oldest", "RTL_ALT"), ("newest", "RTL_ALT_M")])
def test_a_length_is_read_under_either_name_and_an_absent_option_is_soon_given_up(generation, name):
    bench = Bench(low(sim={"generation": generation})).run(0.3)
    parameters = bench.autopilot.session.parameters
    assert not parameters.complete
    parameters.want(["RTL_ALT"], optional=["FENCE_ALT_MAX_TP"])
    waited_s = bench.time_until(lambda: parameters.complete)
    assert waited_s == pytest.approx(0.95 if generation == "oldest" else 0.08, abs=0.06)
    assert (parameters.name_of("RTL_ALT"), parameters.length_m("RTL_ALT")) == (name, 5)
    assert ("FENCE_ALT_MAX_TP" in parameters.values) == (generation == "newest")


def test_a_change_is_heard_at_once_or_if_that_is_lost_found_by_asking():
    bench = ready()
    parameters = bench.autopilot.session.parameters
    parameters.want(["FS_OPTIONS", "RTL_ALT"], ["FENCE_ALT_MAX_TP"])
    bench.run(1).world.autopilot.set_parameter("FS_OPTIONS", 4)
    assert bench.run(0.04).autopilot.session.parameters.values["FS_OPTIONS"] == 4
    bench.stack.parameters |= {"FS_OPTIONS": 0, "FENCE_ALT_MAX_TP": 3}
    bench.run(0.8)
    assert (parameters.values["FS_OPTIONS"], parameters.values["FENCE_ALT_MAX_TP"]) == (0, 3)
