"""A plan and its link budget in words, for the terminal and the page."""

import math
from collections.abc import Iterator

from nullwing.config.budget import free_space_db
from nullwing.config.scenario import Scenario
from nullwing.solver.model.plan import Plan
from nullwing.solver.motion.survey_route import SurveyRoute

PLAUSIBLE_GAIN_DB = 20.0  # of two antennas together, if each is to cover the site
Line = tuple[str, str]


def plan_lines(
    scenario: Scenario, plan: Plan, survey: SurveyRoute | None, notes: list[str]
) -> Iterator[Line]:
    """Each line's label and text."""
    x_m, y_m, z_m = plan.waypoint_m
    powers_w = (abs(plan.weights) ** 2).sum(axis=1)
    yield (
        "Secrecy rate",
        f"{plan.secrecy_rate:.3f} bit/s/Hz, proven over every region for an ideal rig",
    )
    yield "Against", adversary(scenario)
    yield "Upper bound", f"{plan.upper_bound:.3f} bit/s/Hz, which no plan can beat"
    if plan.history is not None:
        yield "The paper's method", plan.history.describe()
    yield "Waypoint", f"({x_m:.1f}, {y_m:.1f}, {z_m:.1f}) m, heading {plan.heading_deg:g}°"
    yield "Power", f"{powers_w[0]:.3g} W signal, {powers_w[1:].sum():.3g} W artificial noise"
    yield from _budget(scenario, plan)
    for index, (x_mm, y_mm) in enumerate(plan.antenna_positions_m * 1000):
        yield f"Antenna {index}", f"({x_mm:.2f}, {y_mm:.2f}) mm"
    if survey is not None:
        yield "Survey", survey.describe()
        for index, (x_m, y_m, z_m) in enumerate(survey.stops_m):
            yield f"Stop {index}", f"({x_m:.1f}, {y_m:.1f}, {z_m:.1f}) m"
    yield from (("Note", note) for note in notes)


def adversary(scenario: Scenario) -> str:
    """The Eves that the rates hold against."""
    eves = scenario.eve
    count, gain_db = max(e.antennas for e in eves), max(e.gain_db for e in eves)
    most = "at most " * (len({(e.antennas, e.gain_db) for e in eves}) > 1)
    antennas = "one antenna" if count == 1 else f"{count} antennas"
    gain = f", {gain_db:+g} dB over Bob's" if gain_db else " like Bob's"
    legs = ", unless a leg says otherwise" * bool(scenario.leg)
    return f"Eves inside the regions, with {most}{antennas}{gain}{legs}"


def _budget(scenario: Scenario, plan: Plan) -> Iterator[Line]:
    channel, radio, bob = scenario.channel, scenario.radio, scenario.bob
    noise_dbw, exponent = scenario.path_of(bob)
    distance_m = math.dist(plan.waypoint_m, (*bob.position_m, bob.height_m))
    gain_db = channel.reference_gain_db - free_space_db(radio.wavelength_m)
    loss_db = 10 * exponent * math.log10(distance_m) - free_space_db(radio.wavelength_m)
    snr_db = radio.max_power_dbw + gain_db - loss_db - noise_dbw
    gains = "antennas less losses, as reference_gain_db implies"
    if channel.transmit_gain_dbi is not None:
        gains = (
            f"antennas of {channel.transmit_gain_dbi:g} and {channel.receive_gain_dbi:g} dBi, "
            f"less {channel.losses_db or 0:g} dB of losses"
        )
    noise = "noise at Bob"
    if channel.bandwidth_hz is not None and bob.noise_dbw is None:
        noise += f", in {channel.bandwidth_hz / 1e6:g} MHz"
        noise += f" with a noise figure of {channel.noise_figure_db:g} dB"
    yield "Link budget", f"{radio.max_power_dbw + 30:+7.1f} dBm sent"
    yield "", f"{gain_db:+7.1f} dB  {gains}"
    yield "", f"{-loss_db:+7.1f} dB  over {distance_m:.0f} m at {radio.frequency_hz / 1e9:.3g} GHz"
    yield "", f"{noise_dbw + 30:+7.1f} dBm {noise}"
    yield "", f"{snr_db:+7.1f} dB  SNR at Bob, were it all sent from one antenna"
    if channel.transmit_gain_dbi is None and gain_db > PLAUSIBLE_GAIN_DB:
        yield (
            "Note",
            f"channel.reference_gain_db is {gain_db:.0f} dB above free space. A real rig will get "
            "far less; for one, give transmit_gain_dbi and receive_gain_dbi in its place",
        )
