"""A receiver's reading of our frames, with the step that sent them."""

from dataclasses import dataclass

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.receivers import Reception
from nullwing.solver.model.channel import LineOfSight, Sight, bob_site, sites_of, with_bob_at
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.regions import region_of
from nullwing.solver.tracking.tracker import Beam


@dataclass(frozen=True)
class SentStep:
    time_s: float
    pose: Pose  # as reported
    pilots_w: float
    beam: Beam | None  # None for pilots alone


@dataclass(frozen=True)
class Heard:
    time_s: float
    reception: Reception
    step: SentStep | None  # the middle one of those that it heard
    predicted_sinr_db: float | None


def receiver_sites(scenario: Scenario) -> dict[str, Floats]:
    probes = {p.name: sites_of(scenario, p, p.position_m) for p in scenario.receivers.probe}
    return {BOB: bob_site(scenario)} | probes


def usable_channel(reception: Reception) -> Complexes | None:
    if reception.channel is None or reception.clipping:
        return None
    channel = np.asarray(np.array(reception.channel) @ [1, 1j])
    return channel if np.abs(channel).min() > 1e-40 else None


def expected_at(
    channel: LineOfSight, beam: Beam, site: Floats, is_bob: bool
) -> tuple[Sight, Complexes]:
    """How a (1, 6) site looked when the beam was made, and the (N,) fields expected there."""
    site = with_bob_at(site, beam.known.bob_m if is_bob else None)
    seen = channel.sight(beam.known.corrected(beam.pose), site)
    (fields,) = beam.known.fields(channel.array, seen.directions, beam.antennas_m)
    return seen, fields * beam.known.bob.factors if is_bob else fields


def probes_in_regions(scenario: Scenario) -> set[str]:
    """The names of those that the guarantee covers."""
    return {
        probe.name
        for probe in scenario.receivers.probe
        for eve in scenario.eve
        if region_of(eve).distance_m(np.array([probe.position_m]))[0] < 1e-9
        and scenario.path_of(probe)[0] >= scenario.path_of(eve)[0]
    }
