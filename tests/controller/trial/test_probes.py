from nullwing.controller.trial.probes import LiveProbeGaps
from tests.helpers import low


def test_what_the_probes_miss_follows_the_regions():
    gaps = LiveProbeGaps()
    scenario = low(receivers={"probe": [{"name": "gate", "position_m": [12, 9]}]})
    assert gaps.of(scenario) == "no probe measures in eve[1]"
    assert gaps.of(scenario.model_copy(update={"eve": scenario.eve[:1]})) == ""
    assert gaps.of(scenario.model_copy(update={"eve": scenario.eve[1:]})).endswith("covers gate")
    assert "no secrecy rate is measured" in gaps.of(low())
