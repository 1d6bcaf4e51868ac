"""The report's pictures of places and directions: the site, and the array as learnt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from nullwing.config.problem import Bob, Eve
from nullwing.config.scenario import Scenario
from nullwing.controller.formats.plan_file import plan_from_json
from nullwing.controller.ground.logs.reader import LogMessage, LogReader
from nullwing.controller.ground.logs.tables import Columns
from nullwing.controller.ground.pictures.array_plot import draw_learnt_array
from nullwing.controller.ground.pictures.ground_map import draw_ground
from nullwing.controller.ground.pictures.plan_plot import picture_of
from nullwing.solver.model.channel import LineOfSight, bob_site
from nullwing.solver.model.frames import Pose
from nullwing.solver.model.plan import Solution
from nullwing.solver.model.sampling import anchor_sites

MAX_TRACK_POINTS = 20_000
MAX_MAPS = 4


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    png: bytes


def site_maps(log: LogReader, vehicle: Columns, bob: Columns) -> Iterator[Chart]:
    """One for the last plan of each leg and each set of places."""
    scenario, plans = log.header.scenario, {}
    for topic, message in log.messages(("/plan", "/places")):
        if topic == "/places":
            scenario = _moved(scenario, message)
        else:
            plans[message.get("leg"), scenario.bob, scenario.eve] = scenario, message
    track_m = np.column_stack([vehicle["x_m"], vehicle["y_m"]])[vehicle["armed"] > 0]
    track_m = track_m[:: 1 + len(track_m) // MAX_TRACK_POINTS]
    walk_m = np.column_stack([bob["x_m"], bob["y_m"]])[:: 1 + len(bob["x_m"]) // MAX_TRACK_POINTS]
    most = min(max(MAX_MAPS, len(scenario.leg)), 2 * MAX_MAPS)
    for scenario, message in list(plans.values())[-most:]:
        plan = plan_from_json(message)
        pose = Pose(plan.waypoint_m, plan.attitude_rad)
        figure = Figure(figsize=(10, 7), layout="compressed")
        axes = figure.subplots()
        axes.plot(*track_m.T, color="black", lw=3)
        axes.plot(*track_m.T, color="white", lw=1.5, label="Track")
        if len(walk_m):
            axes.plot(*walk_m.T, ".", color="magenta", ms=2, label="Bob's fixes")
        beam = Solution(pose, plan.antenna_positions_m, plan.weights)
        image = draw_ground(
            axes,
            scenario,
            LineOfSight.of(scenario),
            beam,
            pixels=400,
            also_m=np.vstack([track_m, walk_m]),
        )
        figure.colorbar(image, ax=axes, label="SINR on the ground (dB)", extend="min")
        figure.legend(loc="outside lower center", ncols=6, facecolor="0.85", edgecolor="none")
        caption = "The SINR that the plan predicts, at the attitude that it was made for."
        title = f"The site, with the plan adopted at {message['time_s']:.1f} s"
        title += f", for {leg}" if (leg := message.get("leg")) else ""
        yield Chart(title, caption, picture_of(figure, "png", dpi=110))


def learnt_array(log: LogReader) -> Iterator[Chart]:
    """As it was last logged, unless nothing had been measured."""
    scenario, latest, found = log.header.scenario, dict[str, LogMessage](), None
    for topic, message in log.messages(
        ("/places", "/bob", "/vehicle", "/stages", "/survey", "/array")
    ):
        latest[topic] = message
        if topic == "/places":
            scenario = _moved(scenario, message)
        elif topic == "/bob":
            bob = scenario.bob.model_copy(update={"position_m": tuple(message["position_m"])})
            scenario = scenario.model_copy(update={"bob": bob})
        elif topic == "/stages":
            latest.pop("/survey", None)  # it was of another layout
        elif topic == "/array" and message["basis"] != "assumed" and "/vehicle" in latest:
            found = scenario, message, latest.get("/survey"), latest["/vehicle"]
    if found is None:
        return
    scenario, array, survey, vehicle = found
    shift_m, turn_deg = array["position_correction_m"], array["attitude_correction_deg"]
    pose = Pose(
        np.add(vehicle["position_m"], shift_m),
        np.radians(np.add(vehicle["attitude_deg"], turn_deg)),
    )
    channel = LineOfSight.of(scenario)
    seen = channel.sight(pose, np.vstack([bob_site(scenario), anchor_sites(scenario)]))
    caption = (
        "How each antenna differs from an ideal one, against how it does towards Bob. Each disc is "
        "the array's view: straight down at the centre and forward at the top, with rings at 30° "
        "and 60°. Away from the directions that were measured, it is a guess. The reported "
        f"heading is corrected by {turn_deg[2]:+.1f}°, and the height by {shift_m[2]:+.1f} m."
    )
    figure = draw_learnt_array(channel.array, array, survey, seen.directions)
    yield Chart(
        f"The array, as learnt by {array['time_s']:.1f} s",
        caption,
        picture_of(figure, "png", dpi=110),
    )


def _moved(scenario: Scenario, places: LogMessage) -> Scenario:
    bob, eves = Bob(**places["bob"]), tuple(Eve(**eve) for eve in places["eve"])
    return scenario.model_copy(update={"bob": bob, "eve": eves})
