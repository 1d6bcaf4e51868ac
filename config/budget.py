"""`[channel]` as a link budget: antenna gains, losses, bandwidth and noise figure."""

import math
from typing import Any

from nullwing.config.errors import BadKeyError, blame
from nullwing.config.fields import as_number

THERMAL_DBW_PER_HZ = 10 * math.log10(1.380649e-23 * 290)
# Each key that can be worked out, and those that it follows from. Only `losses_db` is optional.
WORKED_OUT = {
    "reference_gain_db": ("transmit_gain_dbi", "receive_gain_dbi", "losses_db"),
    "noise_dbw": ("bandwidth_hz", "noise_figure_db"),
}


def free_space_db(wavelength_m: float) -> float:
    """The gain over the first metre, between isotropic antennas: (λ/4π)²."""
    return 20 * math.log10(wavelength_m / (4 * math.pi))


def work_out_budget(tables: dict[str, Any]) -> None:
    """A saved scenario has both forms, so both are accepted if they agree. Raises `BadKeyError`."""
    channel, radio = tables.get("channel"), tables.get("radio")
    if not isinstance(channel, dict) or not isinstance(radio, dict):
        return
    if given := _numbers(channel, "reference_gain_db"):
        with blame("radio.wavelength_m"):
            if radio.get("wavelength_m") is None:
                raise ValueError("missing; add it, or frequency_hz")
            if (wavelength_m := as_number(radio["wavelength_m"])) <= 0:
                raise ValueError("should be above 0")
        transmit_dbi, receive_dbi, losses_db = given
        gain_db = free_space_db(wavelength_m) + transmit_dbi + receive_dbi - losses_db
        _settle(channel, "reference_gain_db", gain_db, (-150, 30))
        channel.setdefault("path_loss_exponent", 2.0)
    if given := _numbers(channel, "noise_dbw"):
        bandwidth_hz, figure_db = given
        if bandwidth_hz < 1e3:
            fix = f"write it in hertz, as in 1e6 (found {bandwidth_hz:g})"
            raise BadKeyError("channel.bandwidth_hz", fix)
        noise_dbw = THERMAL_DBW_PER_HZ + 10 * math.log10(bandwidth_hz) + figure_db
        _settle(channel, "noise_dbw", noise_dbw, (-200, 0))


def forget_worked_out(channel: dict[str, Any], about_to_set: str = "") -> None:
    """Before a saved scenario is changed: the budget decides again, unless it is overruled."""
    for key, sources in WORKED_OUT.items():
        if any(channel.get(source) is not None for source in sources) or about_to_set in sources:
            for stale in sources if about_to_set == key else (key,):
                channel.pop(stale, None)


def _numbers(channel: dict[str, Any], key: str) -> list[float]:
    given = [source for source in WORKED_OUT[key] if channel.get(source) is not None]
    numbers = []
    for source in WORKED_OUT[key] if given else ():
        with blame(f"channel.{source}"):
            if source not in (*given, "losses_db"):
                raise ValueError(f"missing; {given[0]} needs it")
            numbers.append(as_number(channel[source]) if source in given else 0.0)
    return numbers


def _settle(channel: dict[str, Any], key: str, value: float, limits: tuple[int, int]) -> None:
    first = WORKED_OUT[key][0]
    if not limits[0] <= value <= limits[1]:
        fix = f"this budget gives a {key} of {value:.0f}; check that each figure is in dB"
        raise BadKeyError(f"channel.{first}", fix)
    with blame(f"channel.{key}"):
        if abs(as_number(channel.setdefault(key, round(value, 4))) - value) > 0.01:
            raise ValueError(f"disagrees with the budget's {value:.2f}; remove it, or {first}")
