import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nullwing.controller.ground.operator.view import line
from nullwing.controller.onboard.operator.status import status_message
from nullwing.controller.trial.learning.heard import SentStep
from nullwing.controller.trial.transmission.receptions import ReceptionWatch
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.scatter import Scatter
from nullwing.solver.planning.joint import Effort, find_plan
from tests.helpers import GOOD, low, tracked, with_legs
from tests.quick import QuickTrial

EXACT = {"position_m": 0, "chain_phase_deg": 0}
PROBES = [{"name": "near", "position_m": [12, 9]}, {"name": "far", "position_m": [-10, 11]}]
PROBED = low(receivers={"probe": PROBES})
CHANNEL = LineOfSight.of(PROBED)


@cache
def beam():
    plan = find_plan(PROBED, CHANNEL, effort=Effort(0, 1))
    pose = Pose(plan.waypoint_m, plan.attitude_rad)
    return tracked(PROBED, CHANNEL, plan, pose, accuracy=replace(GOOD, distortion=3e-4))


def step_at(time_s, sent):
    return SentStep(time_s, beam().pose, np.zeros(6), 1.0, sent)


def reading_of(*sent_s):
    return Reception(locked=True, power_db=0, noise_db=0, sent_s=sent_s)


def sending(**tables):
    return QuickTrial(flight={"duration_s": 20}, receivers={"probe": PROBES}, **tables).transmit()


def hears(quick, name, sinr_db, age_s=0.1, **keys):
    sent_s = [round(quick.now_s - age_s, 3)]
    reading = {"format": 2, "receiver": name, "locked": True, "power_db": 0, "noise_db": 0}
    message = reading | {"sinr_db": sinr_db, "sent_s": sent_s} | keys
    quick.world.receivers.cable.send(json.dumps(message).encode())
    return quick.run(0.02).log.topics["/reception"][-1]


@pytest.fixture
def quiet():
    """Its simulated receivers have fallen silent."""
    quick = sending()
    quick.world.receivers.due = lambda _: False
    quick.run(3).log.topics["/secrecy"].clear()
    return quick


def test_the_measured_rate_is_bobs_less_the_best_probes_for_the_same_frames(quiet):
    def rates():
        return [(m["measured_rate"], m["probe"], m["probes"]) for m in quiet.log.topics["/secrecy"]]

    assert hears(quiet, "bob", 30)["predicted_sinr_db"] > 20 and rates() == []
    hears(quiet, "near", 0), hears(quiet, "far", 10 * math.log10(3)), hears(quiet, "bench", 50)
    hears(quiet, "bob", 10 * math.log10(63))
    hears(quiet, "bob", -10)
    hears(quiet, "far", -20, age_s=1), hears(quiet, "bob", 10 * math.log10(63))
    assert rates() == [(pytest.approx(4), "far", 2), (0, "far", 2), (pytest.approx(5), "near", 1)]


@pytest.mark.parametrize(
    "unfit",
    [{"age_s": 2.5}, {"age_s": -1}, {"age_s": 0.11}, {"sent_s": []}, {"clipping": True}],
    ids=str,
)
def test_a_reading_of_other_frames_or_one_that_clips_measures_nothing(quiet, unfit):
    hears(quiet, "near", 0)
    logged = hears(quiet, "bob", 30, **unfit)
    assert (logged["predicted_sinr_db"] is None) != ("clipping" in unfit)
    assert quiet.log.topics["/secrecy"] == []


def test_a_probe_that_is_unsound_or_drops_out_never_raises_the_measured_rate(quiet):
    def measures(sinr_db, **keys):
        before = len(found := quiet.log.topics["/secrecy"])
        hears(quiet, "near", -9), hears(quiet, "far", sinr_db, **keys), hears(quiet, "bob", 30)
        return [(m["probe"], m["probes"]) for m in found[before:]]

    assert measures(0, sent_s=[]) == [("far", 2)]  # it cannot read the frames' times, but counts
    assert not measures(-20, clipping=True) and not measures(-20, unsound="low-level")
    assert not measures(None, sent_s=[], locked=False) and not measures(0, age_s=2.5)
    assert measures(-20) == [("near", 2)]
    assert measures(None, sent_s=[], locked=False) == [("near", 1)]


def test_the_prediction_is_for_the_frames_that_were_heard_however_late_the_reading(quiet):
    sent_s = [round(quiet.now_s - 0.1, 3)]
    prompt = hears(quiet, "near", 0, sent_s=sent_s)["predicted_sinr_db"]
    quiet.order("mute")
    assert hears(quiet.run(1), "near", 0, sent_s=sent_s)["predicted_sinr_db"] == prompt < 9


def test_watch_shows_what_is_measured_until_it_is_old():
    def shown():
        return line(status_message(quick.now_s, quick.trial, quick.rig, quick.reporter))

    quick = sending().run(1)
    assert "| Measured: " in shown() and "| At near: SINR " in shown() and "(predicted" in shown()
    quick.world.receivers.cable.silent = True
    quick.run(1.1)
    assert "Measured" not in shown() and "At near" not in shown()


@pytest.mark.parametrize("readings", ["power", "channel"])
def test_a_power_meter_hears_the_pilots_too_and_the_prediction_allows_for_it(readings):
    heard = sending(sim={"readings": readings, "errors": EXACT}).run(3).log.topics["/reading"]
    bobs = [r["power_dbw"] - r["predicted_dbw"] for r in heard[-60:] if r["receiver"] == "bob"]
    assert abs(np.median(bobs)) < 0.3


def watching(scenario=PROBED, sent=beam):
    """It has sent at 4 s and at 5 s."""
    watch = ReceptionWatch(scenario, CHANNEL)
    for time_s in (4.0, 5.0):
        watch.note_sent(step_at(time_s, sent()))
    return watch


def measured(watch, **readings):
    for name, keys in ({"bob": {}} | readings).items():
        usual = {"locked": True, "power_db": 0, "noise_db": 0, "sinr_db": 9, "sent_s": [5.0]}
        watch.hear(5.1, name, Reception(**usual | keys))
    return (found := watch.measure()) and found.probes


def test_pilots_alone_measure_nothing_and_a_probe_that_clipped_earlier_voids_nothing():
    assert watching().recent_rate(5) is None
    assert measured(watching(), near={}, far={"sent_s": [4.0], "clipping": True}) == 1
    assert measured(watching(sent=lambda: None), near={}) is None


def test_a_new_leg_forgets_the_last_ones_frames_and_the_probes_of_regions_that_it_lacks():
    probes = [{"name": f"in{n}", "position_m": eve.center_m} for n, eve in enumerate(PROBED.eve)]
    scenario = with_legs(low(receivers={"probe": probes}), {"name": "a"})
    watch, step = watching(scenario), step_at(5.0, beam())
    assert measured(watch, in0={}, in1={}) == 2
    watch.adopt(scenario.model_copy(update={"eve": scenario.eve[:1]}))
    assert measured(watch) is None
    watch.note_sent(step)
    assert measured(watch) == 1


def test_a_reading_is_tied_to_each_step_whose_frames_it_heard_and_to_no_other():
    watch = ReceptionWatch(PROBED, CHANNEL)
    for count in range(10):
        watch.note_sent(step_at(5.0002 + 0.02 * count, None))
    found = watch.hear(5.3, "bob", reading_of(4.98, 5.02, 5.05, 5.06, 5.08, 5.2))
    assert [step.time_s for step in found.steps] == pytest.approx([5.0202, 5.0602, 5.0802])
    assert found.step is found.steps[1]


def test_bobs_prediction_counts_his_noise_and_the_distortion_and_follows_him():
    sent = beam()
    seen, (fields,) = sent.known.expected(CHANNEL, sent.pose, sent.antennas_m, bob_site(PROBED))
    signal_w, *leaks_w = np.abs(sent.radiated @ fields) ** 2
    distortion_w = 3e-4 * np.sum(np.abs(sent.radiated * fields) ** 2)
    sinr_db = 10 * math.log10(signal_w / (sum(leaks_w) + distortion_w + seen.noise_w()[0]))
    watch = watching()
    found = watch.hear(5.1, "bob", reading_of(5.0))
    assert found.predicted_sinr_db == pytest.approx(sinr_db, abs=0.01)
    assert watch.hear(7.1, "bob", reading_of(5.0)).step is None
    watch.adopt(low(bob={"position_m": [6, 0]}))
    watch.note_sent(found.step)
    assert watch.hear(5.1, "bob", reading_of(5.0)).predicted_sinr_db < sinr_db - 1


@pytest.mark.parametrize("key", ["scatter", "gains", "bob_m"])
def test_what_has_been_learnt_of_bob_alone_is_not_expected_of_a_probe(key):
    def predicted_db(name, sent):
        return watching(sent=lambda: sent).hear(5.1, name, reading_of(5.0)).predicted_sinr_db

    known = beam().known
    to_bob = CHANNEL.sight(beam().pose, bob_site(PROBED)).directions
    learnt = {
        "scatter": Scatter(to_bob, np.log([[1, 1j, -1, 1]])),
        "gains": np.append(0.1, known.gains[1:]),
        "bob_m": np.array([6.0, 0]),
    }
    changed = beam()._replace(known=known._replace(**{key: learnt[key]}))
    assert predicted_db("bob", changed) < predicted_db("bob", beam()) - 1
    assert predicted_db("near", changed) == predicted_db("near", beam())
