"""Keys in other units: frequency for wavelength, and dBm for dBW."""

from typing import Any

from nullwing.config.errors import BadKeyError, Origins, blame
from nullwing.config.fields import as_number

LIGHT_M_PER_S = 299_792_458
LOWEST_HZ, HIGHEST_HZ = 30e6, 2.9e12
# Each other key, and the schema's key that it stands for.
UNIT_KEYS = {
    "frequency_hz": "wavelength_m",
    "max_power_dbm": "max_power_dbw",
    "full_power_dbm": "full_power_dbw",
    "max_antenna_power_dbm": "max_antenna_power_dbw",
    "noise_dbm": "noise_dbw",
}


def convert_units(table: dict[str, Any], path: str, known: list[str], origins: Origins) -> None:
    """Rewrites one table, whose schema has the keys `known`."""
    for given, usual in UNIT_KEYS.items():
        if given not in table or usual not in known:
            continue
        if usual in table:
            raise BadKeyError(f"{path}.{given}", f"cannot be given with {usual}; remove one")
        with blame(f"{path}.{given}"):
            value = as_number(table.pop(given))
            table[usual] = _wavelength_m(value) if usual == "wavelength_m" else round(value - 30, 9)
        origins[f"{path}.{usual}"] = f"{path}.{given}"


def _wavelength_m(frequency_hz: float) -> float:
    if not LOWEST_HZ <= frequency_hz <= HIGHEST_HZ:
        raise ValueError(
            f"write it in hertz, from 30e6 to 2.9e12, as in 28e9 (found {frequency_hz:g})"
        )
    return LIGHT_M_PER_S / frequency_hz
