"""Keeps the beam true as the vehicle leans and drifts."""

from typing import NamedTuple

import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.config.calibration import Calibration
from nullwing.config.scenario import Scenario
from nullwing.solver.bounds.guarantee import Guarantor, RateBounds
from nullwing.solver.model.channel import LineOfSight
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.knowledge import Knowledge
from nullwing.solver.model.plan import Plan
from nullwing.solver.tracking.beamformer import TIE
from nullwing.solver.tracking.fitter import Fit, Fitter

NEWTON_STEPS = 1


class Beam(NamedTuple):
    weights: Complexes  # for the radio, (S, N): on its steps, and corrected for its chains
    radiated: Complexes  # what they become, as far as the calibration knows
    pose: Pose  # as reported
    antennas_m: Floats
    known: Knowledge
    rates: RateBounds
    warm_start: Fit


class Tracker:
    """Does the same work on every step, and holds no state, so a refit can run on any thread."""

    def __init__(
        self, scenario: Scenario, channel: LineOfSight, calibration: Calibration | None = None
    ) -> None:
        self._guarantor = Guarantor(scenario, channel)
        self._fitter = Fitter(scenario, channel, calibration.chains if calibration else None)
        self._beamformer = self._fitter.beamformer

    def start(self, plan: Plan, known: Knowledge) -> Beam:
        """The plan's own weights, plainly rounded, with their guarantee at its pose."""
        pose, antennas_m = Pose(plan.waypoint_m, plan.attitude_rad), plan.antenna_positions_m
        weights = self._beamformer.plain(plan.weights / self._beamformer.chains)
        fit = self._fitter.start(pose, antennas_m, plan.weights)
        return self._best([weights], pose, antennas_m, known, fit)

    def refit(self, previous: Beam, pose: Pose, antennas_m: Floats, known: Knowledge) -> Beam:
        """New weights for `pose` and an (N, 2) layout in m, unless those in use guarantee more.

        One Newton step improves the last unrounded weights, and then their best rounding is chosen.
        """
        view = self._fitter.viewer.view(pose, antennas_m, known, previous.warm_start.even_streams)
        fit = self._fitter.improve(view, previous.warm_start, NEWTON_STEPS)
        commands = self._fitter.commands(view, fit)
        weights = self._beamformer.best(commands, view.audience, view.to_bob)
        return self._best([previous.weights, weights], pose, antennas_m, known, fit)

    def hold(self, beam: Beam, pose: Pose, antennas_m: Floats, known: Knowledge) -> Beam:
        """The same weights, with their guarantee at `pose` and an (N, 2) layout in metres."""
        return self._best([beam.weights], pose, antennas_m, known, beam.warm_start)

    def _best(
        self, choices: list[Complexes], pose: Pose, antennas_m: Floats, known: Knowledge, fit: Fit
    ) -> Beam:
        radiated = np.array(choices) * self._beamformer.chains
        rates = self._guarantor.rates(pose, antennas_m, radiated, known)
        scores = [each.bob - each.eve - n * TIE for n, each in enumerate(rates)]
        best = scores.index(max(scores))
        return Beam(choices[best], radiated[best], pose, antennas_m, known, rates[best], fit)
