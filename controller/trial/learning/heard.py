"""A receiver's reading of our frames, with the step that sent them."""

from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.channel import LineOfSight, bob_site, sites_of
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.regions import region_of
from nullwing.solver.tracking.tracker import Beam


class SentStep(NamedTuple):
    time_s: float
    pose: Pose  # as reported
    pilots_w: float
    beam: Beam | None  # None for pilots alone


class Expected(NamedTuple):
    """Of one receiver."""

    direction: Floats
    fields: Complexes  # (N,)
    noise_w: float  # with its path loss undone


class Heard(NamedTuple):
    time_s: float
    reception: Reception
    step: SentStep | None  # the middle one of those that it heard
    expected: Expected | None = None  # by that step's beam, if it had one
    predicted_sinr_db: float | None = None


def receiver_sites(scenario: Scenario) -> dict[str, Floats]:
    probes = {p.name: sites_of(scenario, p, p.position_m) for p in scenario.receivers.probe}
    return {BOB: bob_site(scenario)} | probes


def usable_channel(reception: Reception) -> Complexes | None:
    if reception.channel is None or reception.clipping:
        return None
    channel = [complex(*parts) for parts in reception.channel]
    return np.array(channel) if min(map(abs, channel)) > 1e-40 else None


def expected_at(channel: LineOfSight, beam: Beam, site: Floats, is_bob: bool) -> Expected:
    """What was expected at a (1, 6) site when the beam was made."""
    seen, fields = beam.known.expected(channel, beam.pose, beam.antennas_m, site, is_bob)
    return Expected(seen.directions[0], fields[0], float(seen.noise_w()[0]))


def probes_in_regions(scenario: Scenario) -> set[str]:
    """The names of those that the guarantee covers."""
    return {
        probe.name
        for probe in scenario.receivers.probe
        for eve in scenario.eve
        if region_of(eve).distance_m(np.array([probe.position_m]))[0] < 1e-9
        and scenario.path_of(probe)[0] >= scenario.path_of(eve)[0]
    }
