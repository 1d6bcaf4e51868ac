"""A receiver's reading of our frames, with the step that sent them."""

import math
from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.calibration import Calibration
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.receivers import Reception
from nullwing.solver.learning.soundings import Sounding
from nullwing.solver.model.channel import bob_site, sites_of
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.priors import power
from nullwing.solver.model.regions import region_of
from nullwing.solver.tracking.tracker import Beam

SAME_HEIGHT_M = 2.0  # a tripod in a region on the ground is in it


class SentStep(NamedTuple):
    time_s: float
    pose: Pose  # as reported
    jumps: Floats  # (6,): the sum of the variances of all the estimate's jumps until then
    pilots_w: float
    beam: Beam | None  # None for pilots alone
    withheld: Beam | None = None  # by the gate, so that pilots went alone
    surveying: bool = False


class Heard(NamedTuple):
    time_s: float
    reception: Reception
    steps: tuple[SentStep, ...]  # whose frames it heard, as far as it says
    predicted_sinr_db: float | None = None

    @property
    def step(self) -> SentStep | None:
        """The middle one."""
        return self.steps[len(self.steps) // 2] if self.steps else None


def receiver_sites(scenario: Scenario) -> dict[str, Floats]:
    probes = {p.name: sites_of(scenario, p, p.position_m) for p in scenario.receivers.probe}
    return {BOB: bob_site(scenario)} | probes


def teachers(scenario: Scenario) -> dict[str, Floats]:
    """The sites of the receivers that the filter learns from. Bob is first."""
    sites = receiver_sites(scenario)
    return {name: sites[name] for name in (BOB, *scenario.receivers.teaching)}


def sounding_of(heard: Heard, row: int, calibration: Calibration | None) -> Sounding | None:
    """For the filter: at the mean time and pose of its frames, since its channel is their mean."""
    steps, channel = heard.steps, usable_channel(heard.reception)
    if not steps or channel is None or steps[0].jumps.tolist() != steps[-1].jumps.tolist():
        return None
    channel = channel / calibration.chains if calibration else channel
    poses = np.array([np.concatenate(step.pose) for step in steps])
    poses[:, 5] = poses[0, 5] + (poses[:, 5] - poses[0, 5] + math.pi) % math.tau - math.pi
    mean = poses.mean(axis=0)
    return Sounding(
        time_s=sum(step.time_s for step in steps) / len(steps),
        receiver=row,
        pose=Pose(mean[:3], mean[3:]),
        jumps=steps[0].jumps,
        channel=channel,
        pilots_w=sum(step.pilots_w for step in steps) / len(steps),
        floor=power(heard.reception.noise_db),
        surveying=steps[0].surveying,
    )


def usable_channel(reception: Reception) -> Complexes | None:
    if reception.channel is None or reception.clipping:
        return None
    channel = [complex(*parts) for parts in reception.channel]
    return np.array(channel) if min(map(abs, channel)) > 1e-40 else None


def probes_in_regions(scenario: Scenario) -> set[str]:
    """The names of those that the guarantee covers."""
    return {
        probe.name
        for probe in scenario.receivers.probe
        for eve in scenario.eve
        if region_of(eve).distance_m(np.array([probe.position_m]))[0] < 1e-9
        and abs(probe.height_m - eve.height_m) <= SAME_HEIGHT_M
        and scenario.path_of(probe)[0] >= scenario.path_of(eve)[0]
    }
