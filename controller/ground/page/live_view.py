"""One message of telemetry, as the page shows it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from nullwing.config.scenario import Scenario
from nullwing.controller.formats.terminal import BASES
from nullwing.controller.ground.charts.antenna_map import antenna_layers
from nullwing.controller.ground.charts.site_map import points, sinr_layer
from nullwing.controller.ground.operator.view import StatusMessage, status_rows
from nullwing.controller.ground.pictures.ground_sinr import square_round
from nullwing.controller.trial.faults import FAULTS
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Solution

MAX_PIXELS, MAX_TERMS = 160, 800_000  # a map of many antennas is coarser, and no slower
SLOW_LINK_S = 0.15
_IN_TILES = "State", "Leg", "Radio", "Measured", "Held by"
_OUTCOMES = {
    "complete": ("Trial complete", ""),
    "incomplete": ("Trial over, with GAPS", "warn"),
    "aborted": ("Trial ABORTED", "bad"),
}


def status_view(status: StatusMessage, scenario: Scenario | None) -> dict[str, Any]:
    """Each tone is "", "good", "warn" or "bad". Without a scenario there is no map."""
    vehicle, bob_m = status["vehicle"], status["bob_m"]
    waypoint_m = [status["waypoint_m"][:2]] if status["waypoint_m"] else []
    layers: dict[str, Any] = {"waypoint": points(waypoint_m), "sinr": None}
    layers |= {"bob": points([bob_m])} if bob_m else {}
    if scenario is not None and (said := status["beam"]):
        pose = Pose(np.array(said["position_m"]), np.radians(said["attitude_deg"]))
        beam = Solution(pose, np.array(said["sources_m"]), np.array(said["weights"]) @ [1, 1j])
        square = square_round(scenario, np.array([*waypoint_m, *filter(None, [bob_m])]))
        pixels = min(MAX_PIXELS, int((MAX_TERMS / len(beam.antennas_m)) ** 0.5))
        layers["sinr"] = sinr_layer(scenario, beam, square, pixels)
    antennas_m = status["stages"]["antenna_positions_m"] or np.empty((0, 2))
    return {
        "over": status["state"] == "done" and vehicle["holder"] != "nobody",
        "headline": _headline(status),
        "tiles": list(_tiles(status, scenario)),
        "rows": [
            (label, text, "bad" if "red" in style else "warn" if "yellow" in style else "")
            for label, text, style in status_rows(status)
            if label not in _IN_TILES
        ],
        "layers": layers,
        "vehicle": [
            *(vehicle["position_m"] or [None] * 2)[:2],
            (vehicle["attitude_deg"] or [0] * 3)[2],
        ],
        "antennas": scenario and antenna_layers(scenario.array, antennas_m),
    }


def _headline(status: StatusMessage) -> tuple[str, str]:
    if status["vehicle"]["holder"] == "nobody":
        return "NOBODY holds the vehicle: tell the pilot to TAKE OVER NOW", "bad"
    if outcome := status["outcome"]:
        words, tone = _OUTCOMES[outcome["kind"]]
        ending = "" if status["state"] == "done" else " The radio is muted."
        return f"{words}. {outcome['cause'].rstrip('.')}.{ending}", tone
    muting = [name for name, level in status["faults"].items() if level != "warn"]
    if not status["transmitting"]:
        by_fault = status["muted_by"].startswith("a fault")
        return f"MUTED: {_meanings(muting) if by_fault else status['muted_by']}", "warn"
    basis = BASES[status["basis"]]
    if status["faults"]:
        return f"ON THE AIR, {basis}. {_meanings(status['faults'])}", "warn"
    return f"ON THE AIR, {basis}", "good"


def _meanings(faults: Iterable[str]) -> str:
    return ". ".join(FAULTS[name].meaning if name in FAULTS else name for name in faults)


def _tiles(status: StatusMessage, scenario: Scenario | None) -> Iterator[tuple[str, str, str]]:
    vehicle, links, measured = status["vehicle"], status["links"], status["measured_rate"]
    guaranteed = f"{status['guaranteed_rate']:.2f}" if status["transmitting"] else "none"
    yield "Guaranteed, bit/s/Hz", guaranteed, ""
    yield "Measured, bit/s/Hz", "none" if measured is None else f"{measured:.2f}", ""
    left_s = status["remaining_s"]
    yield "State" + (f", {left_s:.0f} s to send" if left_s else ""), status["state"], ""
    if leg := status["leg"]:
        yield "Leg", leg, ""
    holder = vehicle["holder"]
    yield "Held by", holder, "bad" * (holder == "nobody")
    percent = vehicle["battery_percent"]
    low = scenario is not None and (percent or 0) <= scenario.safety.return_battery_percent + 10
    yield "Battery", "?" if percent is None else f"{percent:.0f}%", "warn" * low
    pose_s, loss = links["pose_age_s"], links["packet_loss"] or 0
    weak = pose_s is None or pose_s > SLOW_LINK_S or loss > 0.1
    yield "Autopilot link", "silent" if (pose_s or 9) > 1 else f"{loss:.0%} lost", "warn" * weak
    yield "Faults", ", ".join(status["faults"]) or "none", "bad" * bool(status["faults"])
