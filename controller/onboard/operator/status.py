"""The message that shows the operator the whole trial at a glance."""

import math
from typing import Any

import numpy as np

from nullwing.controller.formats.operator_messages import FORMAT
from nullwing.controller.trial.learning.heard import Heard
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.rig import Rig
from nullwing.controller.trial.trial import Trial
from nullwing.drivers.stages import BoardStatus
from nullwing.solver.tracking.tracker import Beam

TELEMETRY_S = 0.2


def status_message(now_s: float, trial: Trial, rig: Rig, reporter: Reporter) -> dict[str, Any]:
    """What is not known is None, or not finite; either is null in JSON."""
    reported, session = rig.autopilot.telemetry, rig.autopilot.session
    plan, site, stages = trial.current.plan, trial.current.scenario.site, rig.stages.status
    beam, receptions = trial.transmission.on_air, trial.transmission.receptions
    fix = trial.learner.whereabouts.latest
    return {
        "format": FORMAT,
        "time_s": now_s,
        "state": trial.state.label,
        "transmitting": beam is not None,
        "muted_by": trial.muted_by,
        "outcome": trial.outcome and dict(zip(("kind", "cause"), trial.outcome, strict=True)),
        "guaranteed_rate": float(trial.transmission.guaranteed_rate),
        "basis": beam and beam.known.basis.value,
        "planned_rate": plan and float(plan.rate_at_attitude),
        "measured_rate": receptions.recent_rate(now_s) if beam else None,
        "probe_gaps": trial.probe_gaps.of(trial.current.scenario) or None,
        "receivers": {name: _receiver(heard) for name, heard in receptions.recent(now_s).items()},
        "remaining_s": trial.remaining_s,
        "waypoint_m": plan and plan.waypoint_m.tolist(),
        "leg": reporter.leg,
        "bob": trial.current.places.told_bob.model_dump(),
        "bob_m": fix and fix.position_m.tolist(),
        "moves": trial.current.places.orders_taken,
        "beam": beam and _beam(beam),
        "site": site and site.model_dump(),
        "vehicle": {
            "mode": session and session.firmware.mode_name(reported.custom_mode),
            "armed": reported.armed,
            "holder": trial.custody.who,
            "position_m": reported.position and reported.position.value.tolist(),
            "attitude_deg": reported.attitude and [*map(math.degrees, reported.attitude.value)],
            "battery_percent": reported.battery_percent,
            "satellites": reported.satellites,
        },
        "stages": {
            "boards": [_board_state(board) for board in stages.boards],
            "antenna_positions_m": None
            if stages.positions_m is None
            else stages.positions_m.tolist(),
        },
        "links": {
            "heartbeat_age_s": now_s - reported.heartbeat_s,
            "pose_age_s": reported.pose_age_s(now_s),
            "round_trip_s": session and session.sync.round_trip_s,
            "packet_loss": session and session.loss.share(now_s),
            "radio_problem": rig.radio.problem,
            "radio_confirms": rig.radio.confirmed,
            "readings": rig.receivers.accepted,
            "refused_readings": rig.receivers.refused,
            "log_problem": reporter.log.problem,
        },
        "faults": trial.faults.in_force,
        "events": list(reporter.recent_events),
    }


def _beam(beam: Beam) -> dict[str, Any]:
    """All that a laptop needs to map what is on the air, through the array as learnt."""
    known = beam.known
    pose, weights = known.corrected(beam.pose), beam.radiated @ known.excitation.T
    return {
        "position_m": pose.position_m.tolist(),
        "attitude_deg": np.degrees(pose.attitude_rad).tolist(),
        "sources_m": (beam.antennas_m + known.slips_m).round(7).tolist(),
        "weights": np.stack([weights.real, weights.imag], axis=2).round(10).tolist(),
    }


def _receiver(heard: Heard) -> dict[str, Any]:
    reception = heard.reception
    return {
        "locked": reception.locked,
        "clipping": reception.clipping,
        "unsound": reception.flaw,
        "sinr_db": reception.sinr_db,
        "predicted_sinr_db": heard.predicted_sinr_db,
        "bit_error_rate": reception.bit_errors / reception.bits if reception.bits else None,
    }


def _board_state(board: BoardStatus) -> str:
    if board.failure is not None:
        return "failed"
    if board.link_problem or not board.greeted:
        return "absent"
    if board.busy:
        return "moving"
    if not board.homed:
        return "unhomed"
    return "still" if board.confirmed else "unconfirmed"
